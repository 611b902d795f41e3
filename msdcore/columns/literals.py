"""One value, such as a rule's, brought to the type of the column that it is compared with."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from msdcore.columns.printed_lists import parse_list
from msdcore.columns.values import is_binary, is_list_type, is_number, is_text
from msdcore.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], True) | dict.fromkeys(["false", "f", "no", "n", "0"], False)
_ARROW_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    Decimal: pa.decimal128(38, 18),
    str: pa.string(),
    bytes: pa.binary(),
    datetime: pa.timestamp("us"),
    date: pa.date32(),
    time: pa.time64("us"),
    timedelta: pa.duration("us"),
}
_PLAIN = tuple(_ARROW_TYPES)


def plain_value(value: Any) -> Any:
    """A scalar of NumPy, Arrow or a tensor library as Python's own. A narrow float is the number that it prints as."""
    if type(value) in _ARROW_TYPES:
        return value
    if isinstance(value, pa.Scalar):
        return _as_printed(value.as_py(), value.type) if pa.types.is_floating(value.type) else value.as_py()
    if hasattr(value, "detach") and getattr(value, "ndim", None) == 0:
        return _as_printed(value.item(), pa.float32()) if str(value.dtype).endswith("float32") else value.item()
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.float32 | np.float16):
        return float(str(value))
    if isinstance(value, np.datetime64 | np.timedelta64) and np.datetime_data(value.dtype)[0] == "ns":
        return value.astype(f"{value.dtype.kind}8[us]").item()  # in nanoseconds, `item` gives an integer
    return value.item() if isinstance(value, np.generic) else value


def _as_printed(number: float | None, kind: pa.DataType) -> float | None:
    """The shortest decimal that a float of this width holds in place of `number`."""
    if number is None or kind == pa.float64():
        return number
    with np.errstate(over="ignore"):
        return float(str(np.float32(number) if kind == pa.float32() else np.float16(number)))


def storable(value: Any) -> Any:
    """A value that Arrow can hold. A UUID, an interval or another object that prints as itself becomes that text."""
    value = plain_value(value.value if isinstance(value, Enum) else value)
    if value is None or isinstance(value, _PLAIN):
        return value
    if isinstance(value, Real):
        return float(value)
    return str(value) if type(value).__str__ is not object.__str__ or _is_record(value) else value


def _is_record(value: Any) -> bool:
    return hasattr(value, "__dataclass_fields__")


def of_one_type(values: Sequence[Any]) -> tuple[list[Any], pa.DataType]:
    """Python values, none of them null, brought to one type: beside a timestamp, a date is its midnight."""
    values = list(map(storable, values))
    kinds = {type_of(value) for value in values}
    if len(kinds) < 2:
        return values, next(iter(kinds), pa.null())
    if all(is_number(kind) or kind == pa.bool_() for kind in kinds):
        if pa.float64() in kinds:
            return list(map(float, values)), pa.float64()
        decimal = _ARROW_TYPES[Decimal]
        return (list(map(Decimal, values)), decimal) if decimal in kinds else (list(map(int, values)), pa.int64())
    if kinds == {pa.date32(), pa.timestamp("us")}:
        return [_as_moment(value, None) for value in values], pa.timestamp("us")
    return [_as_text(value) for value in values], pa.string()


def type_of(value: Any) -> pa.DataType:
    """The Arrow type of a plain value; null for any other object."""
    if isinstance(value, datetime) and value.tzinfo is not None:
        return pa.timestamp("us", "UTC")
    return next((kind for known, kind in _ARROW_TYPES.items() if isinstance(value, known)), pa.null())


def to_column_type(value: Any, kind: pa.DataType) -> Any:
    """`value` as a column of this type holds it, so that `==` and `<` against the column's labels are right.

    For a column of lists, the elements' type counts. Beside timestamps, a date is its midnight in the column's time
    zone. A fraction beside integers stays a fraction.

    Raises `InputError`, which names both types, where there is no such value or more than one.
    """
    kind = kind.value_type if is_list_type(kind) else kind
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if isinstance(value, UUID) and is_binary(kind):
        return value.bytes
    try:
        converted = _converted(storable(value), kind)
    except (ValueError, ArithmeticError):
        converted = None
    if converted is None:
        raise InputError(type_clash(value, kind))
    return converted


def type_clash(value: Any, kind: pa.DataType) -> str:
    name = "decimal" if pa.types.is_decimal(kind) else "string" if is_text(kind) else kind
    return f"the value {value!r} has type {type(value).__name__}, and the column holds another type, {name}."


def parse_number(text: str) -> int | Decimal | None:
    """The number that a text spells in the plain way, or None."""
    text = text.strip()
    if len(text) > 400 or not _NUMBER.fullmatch(text):
        return None
    return int(text) if text.lstrip("+-").isdigit() else Decimal(text)


def parse_flag(text: str) -> bool | None:
    return _FLAGS.get(text.strip().lower())


def _converted(value: Any, kind: pa.DataType) -> Any:
    if pa.types.is_null(kind):
        return value
    if is_text(kind):
        return _as_label(value)
    if is_number(kind):
        return _as_number(parse_number(value) if isinstance(value, str) else value, kind)
    if pa.types.is_boolean(kind):
        return parse_flag(value) if isinstance(value, str) else {0: False, 1: True}.get(value)
    if pa.types.is_timestamp(kind):
        return _as_moment(value, kind.tz)
    if pa.types.is_date(kind):
        moment = _as_moment(value, None)
        return moment.date() if moment is not None and moment.time() == time() else None
    if pa.types.is_time(kind) and isinstance(value, str):
        return time.fromisoformat(value)
    if is_binary(kind):
        return value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else None
    return value if isinstance(value, time if pa.types.is_time(kind) else timedelta) else None


def _as_label(value: Any) -> str | None:
    if not isinstance(value, str):
        return None if isinstance(value, bytes) else _as_text(value)
    elements = parse_list(value)  # a cell of "[REC]" is read as a list, so the value is too
    return value if elements is None else elements[0] if len(elements) == 1 else None


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _as_number(value: Any, kind: pa.DataType) -> Any:
    if not isinstance(value, int | float | Decimal):
        return None
    if pa.types.is_floating(kind):
        return _as_printed(float(value), kind)
    if pa.types.is_decimal(kind):
        return Decimal(repr(value)) if isinstance(value, float) else Decimal(value)
    return int(value) if math.isfinite(value) and value == int(value) else float(value)


def _as_moment(value: Any, zone: str | None) -> datetime | None:
    if isinstance(value, str):
        value = datetime.fromisoformat(value.strip())
    if not isinstance(value, date):
        return None
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    if zone is None:
        return moment if moment.tzinfo is None else None  # the column does not say where its clock is
    if moment.tzinfo is None:
        local = _zone(zone)
        # pytz's zones, which Arrow prefers where they are installed, need `localize` to find their offset.
        moment = local.localize(moment) if hasattr(local, "localize") else moment.replace(tzinfo=local)
    return moment


def _zone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"Z|(?:UTC|GMT|UT)?([-+])(\d\d?)(?::?(\d\d))?", name):  # as Spark allows them
        sign, hours, minutes = offset.groups("0")
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    try:
        return pa.lib.string_to_tzinfo(name)
    except (KeyError, pa.ArrowException):
        raise ValueError(name) from None
