"""Every front door gives the page that `select` does."""

import numpy as np
import pandas as pd
import pytest

from msdcore import PerGroup, Pin, Policy, Spacing, select
from msdcore.spark import diversify, diversify_catalog, diversify_pandas, flatten
from tests.test_readme import ROOT, run_python_blocks

POLICY = Policy(7, rules=[Spacing("brand", window=3), Pin("sponsored", at=2)], order="spread", exact=True)
RANDOM = np.random.default_rng(0)
VECTORS, SCORES = RANDOM.normal(size=(300, 4)), RANDOM.random((6, 300))
CATALOG = pd.DataFrame({"item_id": np.arange(300), "features": VECTORS.tolist(), "brand": RANDOM.integers(4, size=300)})
CATALOG["sponsored"] = CATALOG.item_id == 5
CANDIDATES = pd.DataFrame(
    {"query_id": np.arange(6).repeat(300), "item_id": np.tile(np.arange(300), 6), "score": SCORES.ravel()}
)


def pages(rows):
    return rows.sort_values(["query_id", "rank"]).groupby("query_id").item_id.agg(list).tolist()


@pytest.fixture(scope="module")
def expected():
    return [select(VECTORS, POLICY, scores, CATALOG).indices.tolist() for scores in SCORES]


def test_pandas(expected):
    assert pages(flatten(diversify_pandas(CANDIDATES[::-1], CATALOG, POLICY))) == expected


def test_each_group_may_have_its_own_window_and_rank():
    groups = pd.DataFrame({"query_id": range(6), "window": [2, 3, 4] * 2, "at": [1, 1, 1, 5, 5, 5]})

    def policy(window, at):
        return Policy(7, rules=[Spacing("brand", window=window), Pin("sponsored", at=at)])

    lists = diversify_pandas(CANDIDATES, CATALOG, policy(PerGroup("window"), PerGroup("at")), groups=groups)
    own = (select(VECTORS, policy(window, at), SCORES[query], CATALOG) for query, window, at in groups.to_numpy())
    assert pages(flatten(lists)) == [result.indices.tolist() for result in own]


def test_spark_whatever_the_partitioning(spark, expected):
    candidates, catalog = spark.createDataFrame(CANDIDATES).repartition(3), spark.createDataFrame(CATALOG)
    assert pages(flatten(diversify(candidates, catalog, POLICY)).toPandas()) == expected
    scored = spark.createDataFrame(CATALOG.assign(score=SCORES[0])).repartition(3)
    (whole,) = diversify_catalog(scored, POLICY).collect()
    assert [entry["item_id"] for entry in whole["selection"]] == expected[0]


def test_the_snippet_of_the_manual_runs():
    run_python_blocks(ROOT / "docs" / "order.md", {})
