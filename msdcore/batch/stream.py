"""Whole groups out of a stream of rows that is sorted by group and cut into batches anywhere."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from msdcore.columns.arrow import group_offsets

_LARGEST_WINDOW = 2**16


def windows(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[pa.Table]:
    """The same rows, `size` at a time, whatever the sizes of the batches."""
    held: list[pa.RecordBatch] = []
    room = size
    for batch in batches:
        while batch.num_rows >= room:
            yield pa.Table.from_batches([*held, batch.slice(0, room)])
            held, batch, room = [], batch.slice(room), size
        if batch.num_rows:
            held.append(batch)
            room -= batch.num_rows
    if held:
        yield pa.Table.from_batches(held)


class GiantGroup:
    """The rows of one group that is too large to hold, as tables that can be read once."""

    def __init__(self, start: pa.Table, following: Iterator[pa.Table], keys: Sequence[str]) -> None:
        self.first_row = start.take([0])
        self._rest = self.first_row.slice(0, 0)
        self._tables = self._read(start, following, keys)

    def __iter__(self) -> Iterator[pa.Table]:
        return self._tables

    def finish(self) -> pa.Table:
        """Skip what was left unread, and return the rows of later groups that were read ahead."""
        for _ in self._tables:
            pass
        return self._rest

    def _read(self, rows: pa.Table | None, following: Iterator[pa.Table], keys: Sequence[str]) -> Iterator[pa.Table]:
        while rows is not None:
            end = group_offsets(pa.concat_tables([self.first_row, rows]), keys)[1] - 1
            if end:
                yield rows.slice(0, end)
            if end < rows.num_rows:
                self._rest = rows.slice(end)
                return
            rows = next(following, None)


def whole_groups(
    batches: Iterable[pa.RecordBatch], keys: Sequence[str], giant_rows: int
) -> Iterator[pa.Table | GiantGroup]:
    """Tables of whole groups, and a `GiantGroup` for each group of more than `giant_rows` rows."""
    # A window is so much smaller than a giant that only the group carried over from earlier windows can be one.
    tables = windows(batches, min(max(1, giant_rows // 4), _LARGEST_WINDOW))
    carried: list[pa.Table] = []
    for table in tables:
        rows = pa.concat_tables([*carried, table])
        offsets = group_offsets(rows, keys)
        if offsets[1] > giant_rows:
            giant = GiantGroup(rows, tables, keys)
            yield giant
            carried = [giant.finish()]
            continue
        if offsets[-2]:
            yield rows.slice(0, offsets[-2])
        carried = [rows.slice(offsets[-2])]
    yield from (rows for rows in carried if rows.num_rows)
