"""Ids: the type in which those of several tables meet, and each table's ids in that type."""

import pyarrow as pa
import pyarrow.compute as pc

from msdcore.columns.arrow import Column
from msdcore.columns.values import is_binary, is_text

_TIME_UNITS = ("s", "ms", "us", "ns")


def shared_type(first: pa.DataType, second: pa.DataType) -> pa.DataType | None:
    """A type that holds the ids of both exactly, if any. Text never meets numbers: "007" and 7 may be two items."""
    both = (first, second)
    if first == second:
        return first
    if all(map(is_text, both)):
        return pa.large_string()
    if all(map(is_binary, both)):
        return pa.large_binary()
    if all(map(pa.types.is_floating, both)):
        return pa.float64()
    if all(map(pa.types.is_timestamp, both)) and (first.tz is None) == (second.tz is None):
        return max(both, key=lambda kind: _TIME_UNITS.index(kind.unit))
    # A table that has passed through JSON, or has had a missing value, holds its whole numbers as floats.
    if all((pa.types.is_integer(kind) and kind != pa.uint64()) or pa.types.is_floating(kind) for kind in both):
        return pa.int64()
    return pa.decimal128(38, 0) if all(map(_is_whole, both)) else None


def _is_whole(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0)


def exact_limit(kind: pa.DataType) -> float:
    """From this size on, a float stands for several integers, and so for no one id."""
    return 2.0 ** {16: 11, 32: 24, 64: 53}[kind.bit_width]


def read_ids(column: Column, shared: pa.DataType) -> Column:
    """The ids in the shared type. NaN is null, and so is a float that names no one integer where it must."""
    if not pa.types.is_floating(column.type):
        return column.cast(shared)
    limit, column = exact_limit(column.type), column.cast(pa.float64())
    if pa.types.is_floating(shared):
        return pc.if_else(pc.is_nan(column), None, column).cast(shared)
    is_whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), limit))
    return pc.if_else(is_whole, column, None).cast(pa.int64()).cast(shared)
