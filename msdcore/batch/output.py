"""The solver's lists as rows of the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from msdcore.columns.arrow import Column
from msdcore.columns.values import one_chunk
from msdcore.result import STATUSES


def lists_to_batch(
    schema: pa.Schema, keys: Sequence[Column], lists: Any, ids: Column, scores: np.ndarray | None, dropped: np.ndarray
) -> pa.RecordBatch:
    """One row for each group of `lists`, as `solve_groups` returns them, in a schema from `output_schema`.

    `keys` and `dropped` have one value a group; `ids` and `scores` have one for each entry of `lists.chosen`.
    """
    entry = schema.field("selection").type.value_type
    ranks = np.arange(len(ids)) - np.repeat(lists.offsets[:-1], np.diff(lists.offsets)) + 1
    fields = [one_chunk(ids), pa.array(ranks), pa.nulls(len(ids)) if scores is None else pa.array(scores)]
    if entry.num_fields > len(fields):
        fields.append(pa.array(lists.slots or [], entry.field("slot").type))
    entries = pa.StructArray.from_arrays(_cast(fields, entry), fields=list(entry))
    columns = [
        *map(one_chunk, keys),
        pa.ListArray.from_arrays(lists.offsets, entries),
        pa.array(STATUSES).take(lists.status),
        *(pa.array(figure, from_pandas=True) for figure in lists.figures.T),
        pa.array(lists.eligible),
        pa.array(dropped),
        pa.array(lists.notes, pa.string()),
    ]
    return pa.RecordBatch.from_arrays(_cast(columns, schema), schema=schema)


def _cast(arrays: Sequence[pa.Array], fields: pa.Schema | pa.StructType) -> list[pa.Array]:
    return [array.cast(field.type) for array, field in zip(arrays, fields, strict=True)]
