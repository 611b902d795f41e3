"""A pin's column of numbers is read alike through every front door."""

import numpy as np
import pyarrow as pa
import pytest

from msdcore import InputError, Pin, Policy
from tests.columns.front_doors import PLANS, by_pandas, by_select, items_of, spark_lists

POLICY, SCORES, FEATURES = Policy(k=2, diversity=0, rules=[Pin("pinned")]), [4.0, 3.0, 2.0, 1.0], np.eye(4)


@pytest.fixture(params=[by_select, by_pandas, *PLANS])
def chosen(request):
    if callable(request.param):
        return lambda flags: request.param(POLICY, SCORES, FEATURES, {"pinned": pa.array(flags)})
    spark = request.getfixturevalue("spark")
    rows = {"query_id": [0] * 4, "item_id": range(4), "score": SCORES, "features": FEATURES.tolist()}
    return lambda flags: items_of(spark_lists(spark, request.param, pa.table(rows | {"pinned": flags}), POLICY)[0])


def test_floats_with_gaps_are_flags(chosen):
    assert chosen([0.0, None, np.nan, 1.0]) == [0, 3]


@pytest.mark.parametrize("stray", [2, 0.5])
def test_any_other_number_is_refused(chosen, stray):
    with pytest.raises(InputError, match=f"true or false, but holds {stray}"):
        chosen([0, 0, stray, 1])
