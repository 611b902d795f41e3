import numpy as np
import pyarrow as pa
import pytest

from msdcore.batch.stream import GiantGroup, whole_groups


def numbered(sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return pa.table({"q0": pa.array(groups, mask=groups == 0), "row": np.arange(len(groups))})


@pytest.mark.parametrize("batch_rows", [1, 2, 7, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_groups_come_whole_and_giants_are_told_by_size_alone(batch_rows, seed):
    sizes = np.random.default_rng(seed).choice([1, 2, 5, 19, 20, 21, 25, 60], size=30)
    rows, giants, seen = numbered(sizes), [], []
    for part in whole_groups(rows.to_batches(batch_rows), ["q0"], giant_rows=20):
        tables = list(part) if isinstance(part, GiantGroup) else [part]
        assert max(table.num_rows for table in tables) <= 25
        seen += [number for table in tables for number in table["row"].to_pylist()]
        assert len(seen) in np.cumsum(sizes)
        if isinstance(part, GiantGroup):
            giants.append(sum(table.num_rows for table in tables))
    assert seen == list(range(rows.num_rows))
    assert giants == sizes[sizes > 20].tolist()


def test_a_giant_that_is_left_unread_is_skipped():
    parts = whole_groups(numbered([2, 50, 3]).to_batches(4), ["q0"], giant_rows=20)
    assert [part.num_rows for part in parts if not isinstance(part, GiantGroup)] == [2, 3]


def test_input_is_read_no_further_ahead_than_a_window():
    batches = iter(numbered([5] * 1000).to_batches(10))
    next(whole_groups(batches, ["q0"], giant_rows=80))
    assert len(list(batches)) == 498
