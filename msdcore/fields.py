"""Checks for the fields of the frozen settings that users write: a policy, its distances and its rules."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any, ClassVar, Self, get_args

import numpy as np

from msdcore.columns.literals import parse_flag, parse_number, plain_value
from msdcore.errors import PolicyError, suggest

_LARGEST_COUNT = 2**62


def _unquoted_value(text: Any, takes: set[Any]) -> Any:
    if not (isinstance(text, str) and takes & {bool, int, float} and str not in takes):
        return text
    value = parse_flag(text) if bool in takes else parse_number(text)
    return text if value is None else value


class CheckedFields:
    """Field checks that also store the plain Python form, so that equal settings compare and save alike."""

    @classmethod
    def from_settings(cls, settings: Any, where: str) -> Self:
        """Build one from a mapping of a config. Errors name `where` in place of the class."""
        cls.check_keys(settings, where)
        try:
            return cls(**cls._unquoted(settings))
        except PolicyError as error:
            raise PolicyError(f"{where}: {str(error).removeprefix(cls.__name__ + ': ')}") from None

    @classmethod
    def check_keys(cls: Any, settings: object, where: str) -> None:
        known = [field.name for field in fields(cls)]
        if not isinstance(settings, Mapping):
            raise PolicyError(f"{where} must be a mapping with keys from {', '.join(known)}, not {settings!r}.")
        for key in settings:
            if key not in known:
                raise PolicyError(f"{where}: unknown key {key!r}. {suggest(key, known)}")
        for field in fields(cls):
            if field.default is MISSING and field.name not in settings:
                raise PolicyError(f"{where}.{field.name} is required.")

    @classmethod
    def _unquoted(cls: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
        """A template writes `k: "10"`. Where a field takes numbers or flags and never text, such text is one."""
        read = dict(settings)
        for field in fields(cls):
            takes, given = set(get_args(field.type) or [field.type]), settings.get(field.name)
            if isinstance(given, Mapping) and "per_group" in given:
                if unknown := set(given) - {"per_group", "default"}:
                    raise PolicyError(f"{field.name} takes per_group and default, not {unknown.pop()!r}.")
                read[field.name] = PerGroup(given["per_group"], _unquoted_value(given.get("default"), takes))
            elif field.name in settings:
                read[field.name] = _unquoted_value(given, takes)
        return read

    # The fields that may hold an array, with a value for each group, because they go to the solver untouched.
    passed_on: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def per_group(self) -> dict[str, "PerGroup"]:
        """The fields that are read from `groups`."""
        return {name: value for name, value in vars(self).items() if isinstance(value, PerGroup)}

    def filled(self, values: Mapping[str, Any]) -> Self:
        """A copy with values, which the caller has checked, in place of every `PerGroup`."""
        if not values:
            return self
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **values, per_group={})
        return copy

    def _may_vary(self, name: str) -> bool:
        return False

    def _varies(self, name: str, check: Callable[..., None], *arguments: Any) -> bool:
        """Whether the field is read from `groups`. Its default is then checked in its place."""
        setting = getattr(self, name)
        if not (isinstance(setting, PerGroup) and self._may_vary(name)):
            return False
        if setting.default is not None:
            self._store(name, setting.default)
            check(name, *arguments)
            self._store(name, PerGroup(setting.column, getattr(self, name)))
        return True

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _refuse(self, name: str, expected: str) -> PolicyError:
        return PolicyError(f"{type(self).__name__}: {name} must be {expected}, not {getattr(self, name)!r}.")

    def _whole(self, name: str, low: int, high: int = _LARGEST_COUNT, *, optional: bool = False) -> None:
        value = getattr(self, name)
        if (value is None and optional) or self._varies(name, self._whole, low, high):
            return
        if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
            span = f"of at least {low}" if high == _LARGEST_COUNT else f"from {low} to {high:,}"
            raise self._refuse(name, f"a whole number {span}")
        self._store(name, int(value))

    def _number(
        self, name: str, expected: str, holds: Callable[[float], bool] = math.isfinite, *, optional: bool = False
    ) -> None:
        value = getattr(self, name)
        if (value is None and optional) or self._varies(name, self._number, expected, holds):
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
        if self._varies(name, self._label):
            return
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


@dataclass(frozen=True, repr=False)
class PerGroup(CheckedFields):
    """Stands for `k`, `diversity`, `keep`, or a rule's limit or value, and reads it for each group from `groups`.

    Parameters
    ----------
    column : str
        The column of `groups`.
    default : optional
        For a group that has no row there, or null. Without a default, such a group gets no list, and a note.
    """

    column: str
    default: Any = None

    def __post_init__(self) -> None:
        self._column("column")
        if isinstance(self.default, PerGroup):
            raise self._refuse("default", "a plain value")
