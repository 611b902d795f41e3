"""Checks for the fields of the frozen settings that users write: a policy, its distances and its rules."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import Field, fields
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from msdcore.columns.literals import plain_value
from msdcore.errors import PolicyError, suggest

_LARGEST_COUNT = 2**62


class CheckedFields:
    """Field checks that also store the plain Python form, so that equal settings compare and save alike."""

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _refuse(self, name: str, expected: str) -> PolicyError:
        return PolicyError(f"{type(self).__name__}: {name} must be {expected}, not {getattr(self, name)!r}.")

    def _whole(self, name: str, low: int, high: int = _LARGEST_COUNT, *, optional: bool = False) -> None:
        value = getattr(self, name)
        if value is None and optional:
            return
        if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
            span = f"of at least {low}" if high == _LARGEST_COUNT else f"from {low} to {high:,}"
            raise self._refuse(name, f"a whole number {span}")
        self._store(name, int(value))

    def _number(
        self, name: str, expected: str, holds: Callable[[float], bool] = math.isfinite, *, optional: bool = False
    ) -> None:
        value = getattr(self, name)
        if value is None and optional:
            return
        if isinstance(value, bool) or not isinstance(value, Real | Decimal):
            raise self._refuse(name, expected)
        if not (math.isfinite(value) and holds(float(value))):
            raise self._refuse(name, expected)
        self._store(name, float(plain_value(value)))

    def _flag(self, name: str) -> None:
        if not isinstance(getattr(self, name), bool | np.bool_):
            raise self._refuse(name, "true or false")
        self._store(name, bool(getattr(self, name)))

    def _column(self, name: str) -> None:
        if not isinstance(getattr(self, name), str) or not getattr(self, name):
            raise self._refuse(name, "a column name")

    def _choice(self, name: str, what: str, known: Sequence[str]) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in known:
            raise PolicyError(f"Unknown {what} {value!r}. {suggest(value, known)}")

    def _label(self, name: str) -> None:
        self._store(name, value := plain_value(getattr(self, name)))
        if value is None or value != value or (isinstance(value, Iterable) and not isinstance(value, str | bytes)):
            raise self._refuse(name, "one value of the column (null belongs to no value)")

    def _default(self, field: Field[Any]) -> object:
        return field.default

    def given_fields(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))  # type: ignore[arg-type]
        return {field.name: value for field, value in values if value != self._default(field)}

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in self.given_fields().items()]
        return f"{type(self).__name__}({', '.join(shown)})"
