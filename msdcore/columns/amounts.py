"""Columns of numbers: scores, and the amounts that rules add up or compare."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from msdcore.columns.containers import as_column, to_arrow
from msdcore.columns.literals import plain_value
from msdcore.columns.values import is_arrow, is_null, is_number
from msdcore.errors import InputError

# Libraries pad short results with the extreme of their type, or near it. Beside one, all real scores scale alike.
_PADDING = 1e30
_PADDING_INTEGER = 2.0**63


def read_numbers(column: Any, name: str) -> np.ndarray:
    """A fresh float64 array of the exact values, with NaN for null."""
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "fiub":
        return column.astype(np.float64)
    return _as_floats(_one_dimension(as_column(column, name), name), name)


def read_amounts(column: Any, name: str) -> np.ndarray:
    """As `read_numbers`, but a narrow float is the number that it prints as: 4.15, and not 4.150000095."""
    if type(column) is np.ndarray and column.dtype == np.float64:
        return read_numbers(column, name)
    column = _one_dimension(as_column(column, name), name)
    if isinstance(column, list) and not set(map(type, column)) <= {int, float}:
        column = list(map(plain_value, column))
    elif not isinstance(column, list):
        column = as_printed(column)
    return _as_floats(column, name)


def as_printed(column: Any) -> Any:
    """A NumPy or Arrow array, with float32 or float16 widened to the shortest decimals that they stand for."""
    if isinstance(column, np.ndarray):
        bits = 8 * column.itemsize if column.dtype.kind == "f" else None
    else:
        bits = column.type.bit_width if pa.types.is_floating(column.type) else None
    if bits == 16:
        values = column.to_numpy(zero_copy_only=False) if is_arrow(column) else column
        return pa.array(values.astype(str).astype(np.float64), from_pandas=True)
    if bits == 32:
        return to_arrow(column).cast(pa.string()).cast(pa.float64())
    return column


def is_real_score(scores: np.ndarray) -> np.ndarray:
    """Which scores are neither null, NaN, infinite nor padding."""
    if len(scores) and scores.min() > -_PADDING_INTEGER and scores.max() < _PADDING_INTEGER:  # a NaN fails both
        return np.ones(len(scores), bool)
    sizes = np.abs(scores)
    return (sizes < _PADDING) & (sizes != _PADDING_INTEGER)


def first_unreal_score(scores: np.ndarray) -> int | None:
    if np.vdot(scores, scores) < _PADDING_INTEGER**2:  # the usual case, in one pass. A NaN fails it.
        return None
    is_real = is_real_score(scores)
    return None if is_real.all() else int(is_real.argmin())


def _one_dimension(column: Any, name: str) -> Any:
    if isinstance(column, np.ndarray) and column.ndim != 1:
        if column.ndim > 2 or 1 not in column.shape:
            raise InputError(f"{name} must hold one number for each item, but has shape {column.shape}.")
        return column.ravel()  # the one row of a search for one query, or a model's one column
    return column


def _as_floats(column: Any, name: str) -> np.ndarray:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return column.astype(np.float64)
    if is_arrow(column):
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string())  # Arrow's direct cast can be off in the last digit
        elif not (is_number(column.type) or pa.types.is_boolean(column.type)):
            return _as_floats(column.to_pylist(), name)
        column = column if pa.types.is_floating(column.type) else column.cast(pa.float64(), safe=False)
        return column.to_numpy(zero_copy_only=False).astype(np.float64)
    if set(map(type, column)) <= {int, float, np.float64, np.float32}:
        return np.array(column, np.float64)
    return np.array([_as_float(value, row, name) for row, value in enumerate(column)], np.float64)


def _as_float(value: Any, row: int, name: str) -> float:
    if isinstance(value, pa.Scalar) or (getattr(value, "ndim", None) == 0 and not isinstance(value, np.generic)):
        value = value.as_py() if isinstance(value, pa.Scalar) else value.item()
    if isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        return float(value)
    if is_null(value):
        return np.nan
    raise InputError(f"{name} must hold numbers, but row {row} holds {value!r}.")
