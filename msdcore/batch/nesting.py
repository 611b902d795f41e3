"""Candidates that come one row a query: as an array of structs, as arrays side by side, or as a map."""

from enum import Enum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.columns.arrow import lengths_of
from msdcore.columns.values import is_list_type, is_number, one_chunk

_ALS_SCORE = "rating"


class Shape(Enum):
    STRUCTS = "an array of structs"
    ARRAYS = "arrays side by side"
    MAP = "a map from item to score"


class Nesting(NamedTuple):
    """`column` has one element for each candidate. `inner` names each column that is nested, and where it is found.

    That is a field of the struct, a column of arrays, or the map's "key" or "value".
    """

    shape: Shape
    column: str
    inner: dict[str, str]

    def is_outer(self, name: str) -> bool:
        """Whether a column has one value for the whole query."""
        return name != self.column and name not in self.inner


def find_nesting(schema: pa.Schema, columns: Columns) -> Nesting | None:
    """None if there is one row for each candidate."""
    types = {field.name: field.type for field in schema if field.name not in columns.queries}
    maps = [name for name, kind in types.items() if pa.types.is_map(kind) and _holds_scores(kind)]
    arrays = {name: kind.value_type for name, kind in types.items() if is_list_type(kind)}
    structs = {name: [field.name for field in kind] for name, kind in arrays.items() if pa.types.is_struct(kind)}
    if columns.item in arrays and columns.item not in structs:
        return Nesting(Shape.ARRAYS, columns.item, {name: name for name in arrays})
    if columns.item in types and columns.item not in maps:
        return None
    holding = [name for name, fields in structs.items() if columns.item in fields] or ([] if maps else list(structs))
    if len(holding) == 1:
        inner = {name: name for name in structs[holding[0]]}
        if columns.score == "score" and "score" not in [*inner, *types] and _ALS_SCORE in inner:
            inner["score"] = _ALS_SCORE
        return Nesting(Shape.STRUCTS, holding[0], inner)
    maps = [name for name in maps if name in (columns.item, columns.score)] or maps
    if len(maps) == 1:
        return Nesting(Shape.MAP, maps[0], {columns.item: "key", columns.score or "score": "value"})
    return None


def _holds_scores(kind: pa.MapType) -> bool:
    return is_number(kind.item_type) or pa.types.is_null(kind.item_type)


def unnest(table: pa.Table, columns: Columns) -> tuple[pa.Table, np.ndarray | None]:
    """One row for each candidate. If they were nested, also which rows only stand for a query that has none.

    Where arrays side by side differ in length, nobody knows which value is whose, so those of that query are null.
    """
    nesting = find_nesting(table.schema, columns)
    if nesting is None:
        return table, None
    nested = one_chunk(table[nesting.column])
    if nesting.shape is Shape.MAP:
        entry = pa.struct({"key": nested.type.key_type, "value": nested.type.item_type})
        entries = pa.StructArray.from_arrays([nested.keys, nested.items], fields=list(entry))
        nested = pa.ListArray.from_arrays(nested.offsets, entries)
    lengths = lengths_of(nested)
    counts = np.maximum(lengths, 1)
    owners = np.repeat(np.arange(len(lengths)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    is_placeholder = lengths[owners] == 0

    def spread(lists: pa.Array) -> pa.Array:
        own = lengths_of(lists)
        absent = is_placeholder | (own != lengths)[owners]
        return lists.flatten().take(pa.array((np.cumsum(own) - own)[owners] + places, mask=absent))

    if nesting.shape is Shape.ARRAYS:
        inner = {name: spread(one_chunk(table[name])) for name in nesting.inner}
    else:
        fields = dict(zip((field.name for field in nested.type.value_type), spread(nested).flatten(), strict=True))
        inner = {name: fields[field] for name, field in nesting.inner.items()}
    rows = table.select([place for place, name in enumerate(table.column_names) if nesting.is_outer(name)]).take(owners)
    return pa.Table.from_arrays([*rows.columns, *inner.values()], [*rows.column_names, *inner]), is_placeholder
