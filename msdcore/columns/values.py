"""Columns as users hold them (lists, NumPy, pandas, Arrow), read as numbers, flags or labels."""

from collections.abc import Sequence, Set
from decimal import Decimal
from itertools import chain, count
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.errors import InputError

COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)
_ARROW_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


class Labels(NamedTuple):
    """Row r holds `values[code]` for the codes in `codes[starts[r]:starts[r + 1]]`. Code -1 is null."""

    starts: np.ndarray
    codes: np.ndarray
    values: list[Any]
    missing: np.ndarray  # rows that are null as a whole


def is_arrow(column: Any) -> bool:
    return isinstance(column, pa.Array | pa.ChunkedArray)


def is_list_type(kind: pa.DataType) -> bool:
    return isinstance(kind, _ARROW_LISTS)


def is_null(value: Any) -> bool:
    try:
        return value is None or (not isinstance(value, COLLECTIONS) and bool(value != value))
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


def to_list(column: Any, name: str) -> list[Any]:
    if hasattr(column, "tolist") and getattr(column, "ndim", None) != 0:
        return column.tolist()
    if isinstance(column, str | bytes | Set | dict) or not hasattr(column, "__len__"):
        raise InputError(f"{name} must hold one value for each item, but is a {type(column).__name__}.")
    return list(column)


def read_numbers(column: Any, name: str) -> np.ndarray:
    """A fresh float64 array, with NaN for null."""
    if is_arrow(column):
        column = one_chunk(column)
        column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())  # Arrow's direct cast can be off in the last digit
        column = column.to_numpy(zero_copy_only=False)
    try:
        array = np.asarray(column)
    except ValueError:
        raise InputError(f"{name} must hold one number for each item.") from None
    if array.ndim != 1:
        raise InputError(f"{name} must hold one number for each item, but has shape {array.shape}.")
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    values = to_list(column, name)
    for row, value in enumerate(values):
        if not isinstance(value, Real | Decimal | np.bool_) and not is_null(value):
            raise InputError(f"{name} must hold numbers, but row {row} holds {value!r}.")
    return np.array([np.nan if is_null(value) else float(value) for value in values], np.float64)


def read_flags(column: Any, name: str) -> np.ndarray:
    """A boolean array, with false for null."""
    labels = read_labels(column, name)
    strange = [value for value in labels.values if value not in (True, False)]
    if strange or len(labels.codes) != len(labels.missing):
        raise InputError(f"{name} must hold true or false, but holds {repr(strange[0]) if strange else 'lists'}.")
    return np.array([*labels.values, False], bool)[labels.codes]


def read_labels(column: Any, name: str) -> Labels:
    """Number the values of a column that holds one value, or a collection of them, for each row."""
    if is_arrow(column):
        return _arrow_labels(one_chunk(column), name)
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind == "i" and len(column):
        lowest, highest = int(column[column.argmin()]), int(column[column.argmax()])
        if highest - lowest < len(column):  # they are codes already, though some values may go unused
            codes, values = column.astype(np.int64) - lowest, list(range(lowest, highest + 1))
            return Labels(np.arange(len(column) + 1), codes, values, codes < 0)
    rows = to_list(column, name)
    if not any(issubclass(kind, COLLECTIONS) for kind in set(map(type, rows))):
        codes, values = _number(rows, name)
        return Labels(np.arange(len(rows) + 1), codes, values, codes < 0)
    members = [_members(row) for row in rows]
    codes, values = _number(list(chain.from_iterable(members)), name)
    return Labels(np.cumsum([0, *map(len, members)]), codes, values, np.array(list(map(is_null, rows)), bool))


def _members(row: Any) -> Sequence[Any]:
    if isinstance(row, Set):
        return sorted(row, key=repr)  # a set's own order differs between processes
    if isinstance(row, np.ndarray):
        return row.tolist()
    return row if isinstance(row, list | tuple) else [row]


def _number(entries: list[Any], name: str) -> tuple[np.ndarray, list[Any]]:
    try:
        code_of = dict.fromkeys(entries, -1)
    except TypeError as error:
        raise InputError(f"{name} must hold plain values or lists of them ({error}).") from None
    values = [value for value in code_of if type(value) in (str, int) or not is_null(value)]
    code_of.update(zip(values, count()))
    return np.fromiter(map(code_of.__getitem__, entries), np.int64, len(entries)), values


def _arrow_labels(column: Any, name: str) -> Labels:
    starts, entries = list_parts(column)
    if pa.types.is_nested(entries.type):
        raise InputError(f"{name} must hold plain values or lists of them, but its type is {column.type}.")
    if not pa.types.is_dictionary(entries.type):
        entries = entries.dictionary_encode()
    recode, values = _number(entries.dictionary.to_pylist(), name)
    codes = np.append(recode, -1)[entries.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
    return Labels(starts, codes, values, null_rows(column) if is_list_type(column.type) else codes < 0)
