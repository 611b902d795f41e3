from math import nan

import pyarrow as pa
import pytest

from msdcore.spark.batch.arrays import differs, value_ranks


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
