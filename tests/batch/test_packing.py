import numpy as np
import pyarrow as pa
import pytest

from msdcore.batch import packing
from msdcore.batch.items import ItemIndex
from msdcore.batch.packing import pack, unpack
from tests.spark.cases import shuffled

GROUPS, NUMBERS = np.repeat([0, 1, 2, 3], [30, 250, 1, 19]), np.arange(300)
INDEX = ItemIndex(pa.array([f"item {number:03}" for number in NUMBERS]))
ROWS = pa.table(
    {
        "q0": pa.array(GROUPS.astype(str), mask=GROUPS == 0),
        "item": INDEX.ids,
        "score": NUMBERS / 7,
        "r0": [None if number % 7 == 0 else ["tag"] * (number % 3) for number in NUMBERS],
        "role": (NUMBERS % 3).astype(np.int8),
    }
)


def packed(rows):
    return pa.Table.from_batches(pack(rows.to_batches(7), ["q0"], INDEX)).combine_chunks()


def unpacked(rows):
    return pa.Table.from_batches(unpack(rows.to_batches(), ["q0"], INDEX))


@pytest.mark.parametrize("rows", [ROWS, shuffled(ROWS)], ids=["clustered", "shuffled"])
def test_packed_rows_are_few_and_bounded_and_unpack_to_the_same(rows, monkeypatch):
    monkeypatch.setattr(packing, "_WINDOW_ROWS", 100)
    monkeypatch.setattr(packing, "_UNPACKED_ROWS", 100)
    folded = packed(rows)
    assert folded.num_rows <= 12
    assert max(map(len, folded["r0"])) <= 100
    found = unpacked(folded)
    assert max(map(len, found.to_batches())) < 200
    assert found.sort_by("item").select(ROWS.column_names) == ROWS
    assert found.sort_by("item")["place"].to_pylist() == NUMBERS.tolist()


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()], ids=str)
def test_blank_rows_and_slices_unpack_to_the_rows_they_hold(kind):
    folded = packed(ROWS)
    folded = folded.cast(pa.schema([f.with_type(kind) if f.type == pa.binary() else f for f in folded.schema]))
    spaced = folded.take(pa.array([0, None, 1, None, None, 2, 3, None])).slice(1)
    assert unpacked(spaced).select(ROWS.column_names) == ROWS.slice(30)
    assert sum(map(len, unpack(spaced.slice(2, 2).to_batches(), ["q0"], INDEX))) == 0


def test_an_unknown_item_and_a_null_score_stay_unusable():
    rows = pa.table({"q0": ["a"] * 3, "item": ["item 002", "other", None], "score": [None, 1.0, 2.0]})
    found = unpacked(packed(rows))
    assert found["item"].to_pylist() == ["item 002", None, None]
    assert found["place"].to_pylist() == [2, -1, -1]
    np.testing.assert_array_equal(found["score"], [np.nan, 1.0, 2.0])
