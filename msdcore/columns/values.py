"""Tests for the kinds of types and values, and the parts of an Arrow column."""

from typing import Any

import numpy as np
import pyarrow as pa

COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)
ML_VECTOR = pa.struct(
    {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())}
)
_ARROW_COLUMNS = (pa.Array, pa.ChunkedArray)
_ARROW_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


def is_arrow(column: Any) -> bool:
    return isinstance(column, _ARROW_COLUMNS)


def is_list_type(kind: pa.DataType) -> bool:
    return isinstance(kind, _ARROW_LISTS) and not pa.types.is_map(kind)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def is_binary(kind: pa.DataType) -> bool:
    return pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind)


def is_ml_vector(kind: pa.DataType) -> bool:
    """Whether it is the struct in which Spark stores dense and sparse vectors."""
    return pa.types.is_struct(kind) and {"size", "indices", "values"} <= {field.name for field in kind}


def is_null(value: Any) -> bool:
    """Whether a cell is None, NaN, NaT or pandas.NA."""
    if value is None or getattr(value, "ndim", hasattr(value, "__len__")):
        return value is None
    try:
        return bool(value != value)
    except TypeError:  # pandas.NA
        return True


def one_chunk(column: Any) -> Any:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return column.storage if isinstance(column, pa.ExtensionArray) else column


def list_parts(column: Any) -> tuple[np.ndarray, Any]:
    """Where each row of an Arrow column starts, and all its elements. A null list is empty; a scalar is one."""
    if not is_list_type(column.type):
        return np.arange(len(column) + 1), column
    starts = np.zeros(len(column) + 1, np.int64)
    np.cumsum(column.value_lengths().fill_null(0).to_numpy(), out=starts[1:])
    return starts, column.flatten()


def null_rows(column: Any) -> np.ndarray:
    return column.is_null().to_numpy(zero_copy_only=False) if column.null_count else np.zeros(len(column), bool)
