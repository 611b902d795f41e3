"""Runs of one group's rows folded into single rows, and back.

Spark pays for each row and each array element that it shuffles, sorts and converts, but copies bytes whole. So narrow
rows travel packed: an item as its place in the catalog, and numbers as their bytes. Unlike `collect_list`, this never
builds a row larger than one window, however large a group is.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from msdcore.batch.items import ItemIndex
from msdcore.batch.layout import ITEM, PLACE, ROLE, SCORE, Role
from msdcore.batch.stream import windows
from msdcore.columns.arrow import cluster_rows, group_offsets, lengths_of
from msdcore.columns.values import one_chunk

AS_BYTES: dict[str, np.dtype] = {PLACE: np.dtype(np.int32), SCORE: np.dtype(np.float64), ROLE: np.dtype(np.int8)}
_WINDOW_ROWS = 2**19  # the more rows meet, the fewer pieces a scattered group travels in
_UNPACKED_ROWS = 2**16
_SHORT_RUN = 8  # below this mean length, clustering a window costs less than shuffling its runs


def pack(
    batches: Iterable[pa.RecordBatch], keys: Sequence[str], index: ItemIndex, ineligible: np.ndarray | None = None
) -> Iterator[pa.RecordBatch]:
    """The keys as they are, and every other column as bytes or an array. A group may come out as several rows.

    The items that are `ineligible` stay behind, but for one in each row, which keeps its group in the result.
    """
    for rows in windows(batches, _WINDOW_ROWS):
        places = index.rows_of(rows[ITEM]).astype(AS_BYTES[PLACE])
        rows = rows.set_column(rows.column_names.index(ITEM), PLACE, pa.array(places))
        offsets = group_offsets(rows, keys)
        if len(offsets) * _SHORT_RUN > rows.num_rows:
            rows = cluster_rows(rows, keys)
            offsets = group_offsets(rows, keys)
        if ineligible is not None:
            rows, offsets = _thinned(rows, offsets, ineligible)
        columns = {name: one_chunk(rows[name]) for name in rows.column_names}
        yield pa.RecordBatch.from_pydict(
            {
                name: column.take(offsets[:-1]) if name in keys else _folded(name, column, offsets, columns)
                for name, column in columns.items()
            }
        )


def unpack(batches: Iterable[pa.RecordBatch], keys: Sequence[str], index: ItemIndex) -> Iterator[pa.RecordBatch]:
    """The rows that `pack` folded, a few at a time. A null score is NaN now, and an unknown item null."""
    for batch in batches:
        lengths = lengths_of(batch[PLACE]) // AS_BYTES[PLACE].itemsize
        starts = np.flatnonzero(np.diff(np.cumsum(lengths) // _UNPACKED_ROWS, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], batch.num_rows], strict=False):
            owners = np.repeat(np.arange(start, stop), lengths[start:stop])
            columns = {
                name: batch[name].take(owners) if name in keys else _unfolded(name, batch[start:stop])
                for name in batch.schema.names
            }
            yield pa.RecordBatch.from_pydict({**columns, ITEM: index.ids_at(columns[PLACE].to_numpy())})


def _thinned(rows: pa.Table, offsets: np.ndarray, ineligible: np.ndarray) -> tuple[pa.Table, np.ndarray]:
    stays = ~np.append(ineligible, False)[rows[PLACE].to_numpy()]
    roles = rows[ROLE].to_numpy() if ROLE in rows.column_names else np.zeros(rows.num_rows, np.int8)
    offered = np.flatnonzero(roles == Role.CANDIDATE)
    firsts = np.searchsorted(offered, offsets[:-1])
    stays[offered[firsts[firsts < len(offered)]]] = stays[offsets[:-1]] = True
    kept = np.flatnonzero(stays)
    return rows.take(kept), np.searchsorted(kept, offsets)


def _is_of_groups(name: str) -> bool:
    """Such a column is null but in a group's one row of values, so only that entry travels."""
    return name.startswith("g")


def _folded(name: str, column: pa.Array, offsets: np.ndarray, columns: dict[str, pa.Array]) -> pa.Array:
    if _is_of_groups(name):
        own = np.flatnonzero(columns[ROLE].to_numpy() == Role.VALUES)
        column, offsets = column.take(own), np.searchsorted(own, offsets)
    if name not in AS_BYTES:
        return pa.ListArray.from_arrays(offsets, column)
    numbers = column.to_numpy(zero_copy_only=False)
    ends = (offsets * numbers.itemsize).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(ends) - 1, [None, pa.py_buffer(ends), pa.py_buffer(numbers)])


def _unfolded(name: str, batch: pa.RecordBatch) -> pa.Array:
    column = batch[name]
    if _is_of_groups(name):
        is_own = _unfolded(ROLE, batch).to_numpy() == Role.VALUES
        return column.flatten().take(pa.array(np.cumsum(is_own) - 1, mask=~is_own))
    if name not in AS_BYTES:
        return column.flatten()
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int64 if pa.types.is_large_binary(column.type) else np.int32)
    return pa.array(np.frombuffer(data[ends[column.offset] : ends[column.offset + len(column)]], AS_BYTES[name]))
