"""Runs of one group's rows folded into single rows, and back.

Spark pays for each row and each array element that it shuffles, sorts and converts, but copies bytes whole. So narrow
rows travel packed: an item as its place in the catalog, and numbers as their bytes. Unlike `collect_list`, this never
builds a row larger than one window, however large a group is.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from msdcore.batch.items import ItemIndex
from msdcore.batch.layout import ITEM, PLACE, ROLE, SCORE
from msdcore.batch.stream import windows
from msdcore.columns.arrow import cluster_rows, group_offsets, lengths_of
from msdcore.columns.values import one_chunk

AS_BYTES: dict[str, np.dtype] = {PLACE: np.dtype(np.int32), SCORE: np.dtype(np.float64), ROLE: np.dtype(np.int8)}
_WINDOW_ROWS = 2**19  # the more rows meet, the fewer pieces a scattered group travels in
_UNPACKED_ROWS = 2**16
_SHORT_RUN = 8  # below this mean length, clustering a window costs less than shuffling its runs


def pack(batches: Iterable[pa.RecordBatch], keys: Sequence[str], index: ItemIndex) -> Iterator[pa.RecordBatch]:
    """The keys as they are, and every other column as bytes or an array. A group may come out as several rows."""
    for rows in windows(batches, _WINDOW_ROWS):
        places = index.rows_of(rows[ITEM]).astype(AS_BYTES[PLACE])
        rows = rows.set_column(rows.column_names.index(ITEM), PLACE, pa.array(places))
        offsets = group_offsets(rows, keys)
        if len(offsets) * _SHORT_RUN > rows.num_rows:
            rows = cluster_rows(rows, keys)
            offsets = group_offsets(rows, keys)
        columns = {name: one_chunk(rows[name]) for name in rows.column_names}
        yield pa.RecordBatch.from_pydict(
            {
                name: column.take(offsets[:-1]) if name in keys else _folded(name, column, offsets)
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
                name: batch[name].take(owners) if name in keys else _unfolded(name, batch[name][start:stop])
                for name in batch.schema.names
            }
            yield pa.RecordBatch.from_pydict({**columns, ITEM: index.ids_at(columns[PLACE].to_numpy())})


def _folded(name: str, column: pa.Array, offsets: np.ndarray) -> pa.Array:
    if name not in AS_BYTES:
        return pa.ListArray.from_arrays(offsets, column)
    numbers = column.to_numpy(zero_copy_only=False)
    ends = (offsets * numbers.itemsize).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(ends) - 1, [None, pa.py_buffer(ends), pa.py_buffer(numbers)])


def _unfolded(name: str, column: pa.Array) -> pa.Array:
    if name not in AS_BYTES:
        return column.flatten()
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int64 if pa.types.is_large_binary(column.type) else np.int32)
    return pa.array(np.frombuffer(data[ends[column.offset] : ends[column.offset + len(column)]], AS_BYTES[name]))
