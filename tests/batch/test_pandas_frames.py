import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from msdcore import Apart, Budget, Cap, Distance, InputError, Pin, Policy, Quota, Slots
from msdcore.distances.distance import SET_DISTANCES
from msdcore.spark import diversify_pandas, flatten
from tests.spark.cases import assert_like_select, carrying, offers, on_pandas, shop, with_column

RANDOM = np.random.default_rng(0)
CATALOG = with_column(shop(), "bits", [RANDOM.bytes(5) for _ in range(40)])
CANDIDATES = offers(CATALOG, groups=4)
POLICY = Policy(k=4, rules=[Cap("brand", 2)])
DISTANCES = [
    *("cosine", "angular", "euclidean", "sqeuclidean", "manhattan", Distance("minkowski", p=1.5)),
    *(Distance(name, column="tags") for name in (*SET_DISTANCES, "hamming")),
    Distance("hamming", column="bits"),
    Distance("cosine", transform="exp", param=7.0),
]
RULES = [
    Cap("tags", 2),
    Cap("brand", 0, soft=True),
    Quota("brand", "brand 2", 3),
    Budget("price", 12, at_least=10),
    Pin("promoted"),
    Apart(0.7),
    Slots("slots"),
]
POLICIES = [
    *(Policy(k=4, diversity=0.6, distance=distance) for distance in DISTANCES),
    *(Policy(k=4, rules=[rule]) for rule in RULES),
    Policy(k=None, rules=[Budget("price", 15)]),
    Policy(k=4, shortlist=7),
    Policy(k=4, diversity=0.9, exact=True, score_scaling="none"),
]


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_every_distance_and_rule_is_alike_to_select(policy):
    lists = on_pandas(CANDIDATES, CATALOG, policy)
    assert_like_select(lists, CANDIDATES, CATALOG, policy)
    assert on_pandas(carrying(CANDIDATES, CATALOG, CATALOG.column_names[1:]), None, policy) == lists


def test_it_needs_neither_pyspark_nor_java():
    program = """
import sys, pandas
from msdcore import Policy
from msdcore.spark import diversify_pandas, flatten
rows = pandas.DataFrame({"query_id": 1, "item_id": [5, 6], "score": [1, 2], "features": [[1, 0], [0, 1]]})
print(flatten(diversify_pandas(rows, None, Policy(k=2)))["item_id"].tolist(), "pyspark" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[6, 5] False\n"


def test_frames_are_taken_as_pandas_users_hold_them():
    candidates, catalog = CANDIDATES.to_pandas(), CATALOG.to_pandas()
    expected = diversify_pandas(candidates, catalog, POLICY)
    catalog = catalog.astype({"brand": "category"}).assign(unused=object()).set_index("item_id")
    catalog["features"] = [Vectors.dense(row) for row in catalog["features"]]
    candidates = candidates.astype({"score": "Float64", "query_id": "category"}).sample(frac=1, random_state=0)
    before = candidates.copy()
    pd.testing.assert_frame_equal(diversify_pandas(candidates, catalog, POLICY), expected)
    pd.testing.assert_frame_equal(candidates, before)


def test_integer_ids_that_a_missing_value_made_float_still_join():
    candidates = CANDIDATES.to_pandas()
    candidates.loc[0, "item_id"] = np.nan
    lists = diversify_pandas(candidates, CATALOG.to_pandas(), POLICY)
    assert lists["dropped"].tolist() == [1, 0, 0, 0]
    assert flatten(lists)["item_id"].dtype == np.int64


def test_ids_of_mixed_types_are_refused():
    candidates = pd.DataFrame({"query_id": 1, "item_id": [1, "2"], "score": 1.0})
    with pytest.raises(InputError, match="'item_id' in the candidates must hold values of one plain type"):
        diversify_pandas(candidates, CATALOG.to_pandas(), POLICY)


def test_flatten_gives_one_row_a_chosen_item_and_keeps_its_columns_with_none():
    candidates, catalog = CANDIDATES.to_pandas(), CATALOG.to_pandas()
    lists = diversify_pandas(candidates, catalog, POLICY, exclude=candidates[candidates["query_id"] == 1])
    rows = flatten(lists)
    assert rows["query_id"].tolist() == [0] * 4 + [2] * 4 + [3] * 4
    assert rows.drop(columns="query_id").to_dict("records")[4:8] == lists["selection"][2]
    assert list(flatten(lists[1:2]).columns) == list(rows.columns) == ["query_id", "item_id", "rank", "score"]
