import numpy as np
import pyarrow as pa
import pytest

from msdcore.spark.batch import packing
from msdcore.spark.batch.packing import pack, unpack
from tests.spark.cases import shuffled

GROUPS = np.repeat([0, 1, 2, 3], [30, 250, 1, 19])
ROWS = pa.table(
    {
        "q0": pa.array(GROUPS.astype(str), mask=GROUPS == 0),
        "item": np.arange(300),
        "r0": [None if number % 7 == 0 else ["tag"] * (number % 3) for number in range(300)],
    }
)


@pytest.mark.parametrize("rows", [ROWS, shuffled(ROWS)], ids=["clustered", "shuffled"])
def test_packed_rows_are_few_and_bounded_and_unpack_to_the_same(rows, monkeypatch):
    monkeypatch.setattr(packing, "_WINDOW_ROWS", 100)
    packed = pa.Table.from_batches(pack(rows.to_batches(7), ["q0"])).combine_chunks()
    assert packed.num_rows <= 12
    assert max(map(len, packed["item"])) <= 100
    batches = list(unpack(packed.to_batches(), ["q0"]))
    assert max(map(len, batches)) < 200
    assert pa.Table.from_batches(batches).sort_by("item") == ROWS
