from math import nan

import numpy as np
import pyarrow as pa
import pytest

from msdcore.columns.arrow import cluster_rows, differs, group_offsets, value_ranks


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, None],
        [1.0, nan, None],
        ["", "a", None],
        [[], [1.0], [nan], [None], [1.0, 2.0], [1.0, 3.0], None],
        [{"size": 1, "values": [1]}, {"size": 1, "values": [2]}, {"size": None, "values": None}, None],
    ],
)
def test_a_value_differs_from_all_but_itself(values):
    places = range(len(values))
    first, second = zip(*((left, right) for left in places for right in places), strict=True)
    column = pa.array(values)
    found = differs(column.take(list(first)), column.take(list(second)))
    assert found.tolist() == [left != right for left, right in zip(first, second, strict=True)]


def test_ranks_follow_the_order_of_values():
    assert value_ranks(pa.chunked_array([["b", None], ["é", "a", "b"]])).tolist() == [1, -1, 2, 0, 1]


@pytest.mark.parametrize("keys", [["a"], ["b"], ["a", "b", "c"]], ids="".join)
def test_clustered_rows_have_one_run_for_each_key(keys):
    a, b, c = np.random.default_rng(0).integers(4, size=(3, 500))
    rows = pa.table({"a": pa.array(a, mask=a == 0), "b": b.astype(str), "c": c / 2, "row": np.arange(500)})
    clustered = cluster_rows(pa.concat_tables([rows[:100], rows[100:]]), keys)
    assert len(group_offsets(clustered, keys)) - 1 == rows.group_by(keys).aggregate([]).num_rows
    assert clustered.sort_by("row") == rows
