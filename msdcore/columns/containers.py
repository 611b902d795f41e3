"""The containers that users hold columns and tables in, reduced to NumPy arrays, Arrow arrays and lists.

Libraries are known by the interfaces that they offer, so none of them is imported.
"""

from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from msdcore.columns.literals import of_one_type, plain_value, storable
from msdcore.columns.printed_lists import parse_list
from msdcore.columns.values import (
    COLLECTIONS,
    ML_VECTOR,
    is_arrow,
    is_list_type,
    is_null,
    is_number,
    is_text,
    one_chunk,
)
from msdcore.errors import InputError

_ARROW_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)


def as_column(column: Any, name: str) -> Any:
    """A typed NumPy array of any shape, an Arrow array of plain types, or a list."""
    if type(column) is list or (type(column) is np.ndarray and column.dtype.kind in "fiub" and column.ndim):
        return column
    if type(column) is np.ndarray and column.dtype.kind in "OU" and column.ndim:
        return column.tolist()
    if is_arrow(column):
        return plain_arrow(column)
    if hasattr(type(column), "to_numpy") and isinstance(getattr(column, "dtype", None), np.dtype):
        return as_column(column.to_numpy(), name)
    if isinstance(column, np.ma.MaskedArray):
        return as_column(_masked(column), name)
    if hasattr(column, "detach"):
        column = _tensor_values(column)
    elif (exported := _exported(column)) is not None:
        return plain_arrow(exported)
    if hasattr(column, "__array__"):
        column = np.asarray(column)
        if column.dtype.name == "bfloat16":
            return column.astype(np.float32)
        if column.ndim:
            return column if column.dtype.kind in "fiubMm" else column.tolist()
    elif hasattr(column, "__len__") and not isinstance(column, str | bytes | Set | Mapping):
        return list(column)
    raise InputError(f"{name} must hold one value for each item, but is a {type(column).__name__}.")


def _masked(column: np.ma.MaskedArray) -> Any:
    if column.ndim > 1:
        return np.ma.filled(column.astype(np.float64), np.nan)
    return column.tolist() if column.dtype == object else pa.array(column.data, mask=np.ma.getmaskarray(column))


def _tensor_values(tensor: Any) -> np.ndarray:
    """NumPy takes no tensor that has gradients, is sparse, lies on another device or holds bfloat16."""
    tensor = tensor.detach().cpu()
    tensor = tensor if "strided" in str(getattr(tensor, "layout", "strided")) else tensor.to_dense()
    try:
        return tensor.numpy()
    except TypeError:
        return tensor.float().numpy()


def _exported(series: Any) -> Any:
    """A series as Arrow, unless NumPy or a list holds it as well."""
    dtype = getattr(series, "dtype", None)
    if isinstance(dtype, np.dtype) or str(dtype) == "Object":  # Polars would export its objects' addresses
        return None
    if hasattr(series, "to_arrow"):
        return series.to_arrow()
    values = getattr(series, "array", series)  # pandas
    if hasattr(values, "categories"):
        labels = as_column(values.categories, "The categories")
        is_typed = not isinstance(labels, list) or set(map(type, labels)) <= {str}
        return to_arrow(labels).take(pa.array(values.codes, mask=values.codes < 0)) if is_typed else None
    if hasattr(values, "__arrow_array__") or getattr(dtype, "tz", None) is not None:
        return None if str(dtype).startswith(("interval", "period")) else pa.array(values)
    if hasattr(series, "__arrow_c_array__"):
        return pa.array(series)
    return pa.chunked_array(series) if hasattr(series, "__arrow_c_stream__") and dtype is None else None


def plain_arrow(column: Any) -> pa.Array:
    """One array with no dictionary, view or extension type in it. UUIDs become text."""
    if getattr(column.type, "extension_name", None) == "arrow.uuid":
        return pa.array([cell and str(UUID(bytes=cell)) for cell in one_chunk(column).to_pylist()], pa.string())
    column = one_chunk(column)
    kind = column.type
    if pa.types.is_dictionary(kind):
        return plain_arrow(column.dictionary).take(column.indices)
    if is_list_type(kind) or "list_view" in str(kind).partition("<")[0]:
        entries = column.flatten()
        plain = plain_arrow(entries)
        if plain.type == entries.type and is_list_type(kind):
            return column
        return lists_of(plain, column.value_lengths().fill_null(0).to_numpy(), np.array(column.is_null()))
    if str(kind) in ("string_view", "binary_view"):
        return column.cast(pa.large_string() if str(kind) == "string_view" else pa.large_binary())
    return plain_arrow(pa.array(column.to_pylist(), kind.value_type)) if pa.types.is_run_end_encoded(kind) else column


def lists_of(entries: pa.Array, lengths: Any, missing: np.ndarray | None = None) -> pa.Array:
    """A list column, from all its elements and the length of each row."""
    offsets = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    mask = None if missing is None or not missing.any() else np.append(missing, False)
    if offsets[-1] >= 2**31:
        return pa.LargeListArray.from_arrays(pa.array(offsets, mask=mask), entries)
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32(), mask=mask), entries)


def as_table(frame: Any) -> Any:
    """A frame of any library as something that gives its columns by name; None if it is no frame."""
    if isinstance(frame, Mapping):
        return frame
    if isinstance(frame, np.ndarray):
        return frame.dtype.names and {name: frame[name] for name in frame.dtype.names}
    # Asking the class does not make a frame work these out.
    if hasattr(kind := type(frame), "__getitem__") and (hasattr(kind, "columns") or hasattr(kind, "column_names")):
        return frame
    is_series = hasattr(frame, "dtype") or is_arrow(frame)
    with suppress(pa.ArrowException):
        return pa.table(frame) if hasattr(frame, "__arrow_c_stream__") and not is_series else None
    return None


def column_names(table: Any) -> list[Any]:
    """The names in what `as_table` gave."""
    if isinstance(table, Mapping):
        return list(table)
    return list(table.column_names if hasattr(type(table), "column_names") else table.columns)


def members(cell: Any) -> Sequence[Any] | None:
    """The elements of a cell that holds several, or None."""
    if isinstance(cell, list | tuple):
        return cell
    if isinstance(cell, Set):
        return sorted(cell, key=repr)  # a set's own order differs between processes
    if isinstance(cell, str | bytes) or not (getattr(cell, "ndim", 0) or hasattr(cell, "to_arrow") or is_arrow(cell)):
        return None
    column = as_column(cell, "A cell")
    return column if isinstance(column, list) or not is_arrow(column) else list(column)


def to_arrow(column: Any, *, mixed: bool = True) -> pa.Array:
    """What `as_column` gave, as Arrow, with null for NaN. `mixed` lets values of several types become text."""
    if isinstance(column, np.ndarray) and column.ndim > 1:
        return lists_of(to_arrow(column.reshape(-1, *column.shape[2:])), np.full(len(column), column.shape[1]))
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "Mm" and np.datetime_data(column.dtype)[0] not in ("s", "ms", "us", "ns"):
            return pa.array(column.tolist())  # Arrow knows no months or hours
        return pa.array(column.astype(column.dtype.newbyteorder("="), copy=False), from_pandas=True)
    return column if is_arrow(column) else _cells_to_arrow(column, mixed)


def _cells_to_arrow(cells: list[Any], mixed: bool) -> pa.Array:
    kinds = set(map(type, cells)) - {type(None)}
    if (len(kinds) == 1 and kinds <= {str, int, float, bool, bytes}) or kinds == {str, float}:
        with suppress(*_ARROW_ERRORS):
            return one_chunk(pa.array(cells, from_pandas=True))
    is_rows = kinds == {np.ndarray} and len({getattr(cell, "dtype", None) for cell in cells}) == 1
    if is_rows or (list in kinds and kinds <= {list, float}):
        with suppress(*_ARROW_ERRORS):
            lists = one_chunk(pa.array(cells, from_pandas=True))
            if is_number(lists.type.value_type) or is_text(lists.type.value_type):
                return lists
    if any(hasattr(kind, "toArray") or hasattr(kind, "tocsr") for kind in kinds):
        return _ml_vectors(cells)
    if any(issubclass(kind, Mapping) or hasattr(kind, "asDict") for kind in kinds):
        return _records(cells)
    if any(map(_may_hold_several, kinds)):
        rows = list(map(members, cells))
        if any(row is not None for row in rows):
            return _rows_to_arrow(cells, rows, mixed)
    present = [not is_null(cell) for cell in cells]
    given = [cell for cell, is_there in zip(cells, present, strict=True) if is_there]
    values = iter(of_one_type(given)[0] if mixed else map(storable, given))
    filled = [next(values) if is_there else None for is_there in present]
    try:
        return one_chunk(pa.array(filled))
    except OverflowError:
        return pa.array(filled, pa.uint64())


def _records(cells: list[Any]) -> pa.Array:
    """Dicts or Spark's rows, as structs."""
    rows = [cell.asDict() if hasattr(cell, "asDict") else {} if is_null(cell) else dict(cell) for cell in cells]
    names = list(dict.fromkeys(name for row in rows for name in row))
    fields = [_cells_to_arrow([row.get(name) for row in rows], mixed=False) for name in names]
    return pa.StructArray.from_arrays(fields, list(map(str, names)), mask=pa.array(list(map(is_null, cells))))


def _may_hold_several(kind: type) -> bool:
    is_scalar = issubclass(kind, str | bytes | np.generic)
    return issubclass(kind, COLLECTIONS) or (hasattr(kind, "__array__") and not is_scalar)


def _rows_to_arrow(cells: list[Any], rows: list[Any], mixed: bool) -> pa.Array:
    """Among lists, a lone value is a list of one."""
    missing = np.array([row is None and is_null(cell) for cell, row in zip(cells, rows, strict=True)], bool)
    for place in (place for place, row in enumerate(rows) if row is None):
        cell = cells[place]
        printed = parse_list(cell) if isinstance(cell, str) else None
        rows[place] = [] if missing[place] else [plain_value(cell)] if printed is None else printed
    filled = [row for row in rows if len(row)]
    if filled and all(isinstance(row, np.ndarray) and row.dtype == filled[0].dtype for row in filled):
        entries = to_arrow(np.concatenate(filled))
    else:
        entries = _cells_to_arrow([entry for row in filled for entry in row], mixed)
    return lists_of(entries, list(map(len, rows)), missing)


def _ml_vectors(cells: list[Any]) -> pa.Array:
    """Spark ML vectors, or SciPy's sparse rows, in the form that ML vectors have in Arrow."""

    def fields(cell: Any) -> dict[str, Any] | None:
        if hasattr(cell, "tocsr"):
            row = cell.reshape(1, -1).tocsr()
            return {"type": 0, "size": row.shape[1], "indices": row.indices, "values": row.data.astype(np.float64)}
        if hasattr(cell, "toArray") and hasattr(cell, "indices"):
            return {"type": 0, "size": cell.size, "indices": cell.indices, "values": cell.values}
        values = cell.toArray() if hasattr(cell, "toArray") else members(cell)
        return None if values is None else {"type": 1, "values": np.asarray(values, np.float64)}

    return pa.array(list(map(fields, cells)), ML_VECTOR)


def checked_arrow(column: Any, name: str, *, mixed: bool = True) -> pa.Array:
    """Any column as Arrow, or an error that starts with `name`."""
    column = as_column(column, name)
    try:
        return to_arrow(column, mixed=mixed)
    except _ARROW_ERRORS as error:
        raise InputError(f"{name} must hold values of one plain type: {error}") from None
