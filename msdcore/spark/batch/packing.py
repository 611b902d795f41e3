"""Runs of one group's rows folded into single rows of arrays, and back.

Spark pays for each row that it shuffles, sorts and converts, so narrow rows travel packed. Unlike `collect_list`, this
never builds a row larger than one window, however large a group is.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from msdcore.columnar import one_chunk
from msdcore.spark.batch.arrays import group_offsets, lengths_of, sort_rows
from msdcore.spark.batch.stream import windows

_WINDOW_ROWS = 2**18
_SHORT_RUN = 8  # below this mean length, sorting a window costs less than shuffling its runs


def pack(batches: Iterable[pa.RecordBatch], keys: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """The keys as they are, and every other column as arrays. A group may come out as several rows."""
    for rows in windows(batches, _WINDOW_ROWS):
        offsets = group_offsets(rows, keys)
        if len(offsets) * _SHORT_RUN > rows.num_rows:
            rows = sort_rows(rows, keys)
            offsets = group_offsets(rows, keys)
        columns = {name: one_chunk(rows[name]) for name in rows.column_names}
        yield pa.record_batch(
            {
                name: column.take(offsets[:-1]) if name in keys else pa.ListArray.from_arrays(offsets, column)
                for name, column in columns.items()
            }
        )


def unpack(batches: Iterable[pa.RecordBatch], keys: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """The rows that `pack` folded, about a window at a time."""
    for batch in batches:
        names = batch.schema.names
        lengths = lengths_of(batch[next(name for name in names if name not in keys)])
        starts = np.flatnonzero(np.diff(np.cumsum(lengths) // _WINDOW_ROWS, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], batch.num_rows], strict=False):
            owners = np.repeat(np.arange(start, stop), lengths[start:stop])
            yield pa.record_batch(
                {
                    name: batch[name].take(owners) if name in keys else batch[name][start:stop].flatten()
                    for name in names
                }
            )
