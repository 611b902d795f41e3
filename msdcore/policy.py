"""What users ask for: a `Policy`, its distances and its rules. Each is frozen and checked when it is made."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from msdcore.errors import PolicyError, suggest
from msdcore.limits import MAX_K, MAX_RULES

VECTOR_DISTANCES = ("cosine", "angular", "euclidean", "sqeuclidean", "manhattan", "minkowski")
SET_DISTANCES = ("jaccard", "dice", "russellrao")
DISTANCES = (*VECTOR_DISTANCES, "hamming", *SET_DISTANCES, "precomputed")
UNBOUNDED_DISTANCES = ("euclidean", "sqeuclidean", "manhattan", "minkowski", "precomputed")
TRANSFORMS = ("ratio", "log", "exp", "power")
_LARGEST_COUNT = 2**62


class _Checked:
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
        self._store(name, float(value))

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
        value = getattr(self, name)
        if isinstance(value, np.generic):
            self._store(name, value := value.item())
        if value is None or value != value or (isinstance(value, Iterable) and not isinstance(value, str | bytes)):
            raise self._refuse(name, "one value of the column (null belongs to no value)")

    def __repr__(self) -> str:
        settings = ((field, getattr(self, field.name)) for field in fields(self))  # type: ignore[arg-type]
        shown = [f"{field.name}={value!r}" for field, value in settings if value != field.default]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Distance(_Checked):
    """A distance of negative type on one column, or one term of a blend.

    The raw distance is divided by `scale`, then transformed, then weighted. `column=None` reads the features.
    `packed` marks rows of integers as bit sketches; `universe` is the number of tags that exist, for `hamming` and
    `russellrao` on lists of tags.
    """

    name: str = "cosine"
    _: KW_ONLY
    transform: str | None = None
    param: float | None = None
    p: float | None = None
    scale: float | None = None
    column: str | None = None
    weight: float = 1.0
    packed: bool = False
    universe: int | None = None

    def __post_init__(self) -> None:
        self._choice("name", "distance", DISTANCES)
        self._check_transform()
        if self.name == "minkowski":
            self._number("p", "from 1 to 2 (beyond that, minkowski is not of negative type)", lambda p: 1 <= p <= 2)
        elif self.p is not None:
            raise self._refuse("p", "left out, except for minkowski")
        self._number("scale", "a number above 0", lambda scale: scale > 0, optional=True)
        self._number("weight", "a number of at least 0", lambda weight: weight >= 0)
        if self.column is not None:
            self._column("column")
        self._flag("packed")
        if self.packed and self.name != "hamming":
            raise self._refuse("packed", "left out, except for hamming")
        self._whole("universe", 1, optional=True)
        if self.universe is not None and self.name not in ("hamming", "russellrao"):
            raise self._refuse("universe", "left out, except for hamming and russellrao")

    def _check_transform(self) -> None:
        if self.transform is not None:
            self._choice("transform", "transform", TRANSFORMS)
        if self.transform == "exp":
            self._number("param", "a number above 0 for the exp transform", lambda param: param > 0)
        elif self.transform == "power":
            self._number("param", "above 0 and at most 1 for the power transform", lambda param: 0 < param <= 1)
        elif self.param is not None:
            raise self._refuse("param", "left out, except for the exp and power transforms")


@dataclass(frozen=True, repr=False)
class Cap(_Checked):
    """At most `at_most` items for each value of the column `by`, or for one `value`."""

    by: str
    at_most: int
    value: Any = None
    soft: bool = False

    def __post_init__(self) -> None:
        self._column("by")
        self._whole("at_most", 0)
        if self.value is not None:
            self._label("value")
        self._flag("soft")


@dataclass(frozen=True, repr=False)
class Quota(_Checked):
    """At least `at_least` items with `value` in the column `by`."""

    by: str
    value: Any
    at_least: int
    soft: bool = False

    def __post_init__(self) -> None:
        self._column("by")
        self._label("value")
        self._whole("at_least", 0)
        self._flag("soft")


@dataclass(frozen=True, repr=False)
class Budget(_Checked):
    """Limits on the sum of the numeric column `of` over the list."""

    of: str
    at_most: float | None = None
    at_least: float | None = None

    def __post_init__(self) -> None:
        self._column("of")
        self._number("at_most", "a finite number", optional=True)
        self._number("at_least", "a finite number", optional=True)
        if self.at_most is None and self.at_least is None:
            raise PolicyError(f"Budget on {self.of!r} needs at_most, at_least or both.")
        if self.at_most is not None and self.at_least is not None and self.at_least > self.at_most:
            raise self._refuse("at_least", f"no more than at_most ({self.at_most})")


@dataclass(frozen=True, repr=False)
class Pin(_Checked):
    """Items with true in the column `where` are in the list, and count towards every other rule."""

    where: str

    def __post_init__(self) -> None:
        self._column("where")


@dataclass(frozen=True, repr=False)
class Apart(_Checked):
    """No two chosen items are closer than `at_least`, before any transform or scale."""

    at_least: float

    def __post_init__(self) -> None:
        self._number("at_least", "a number of at least 0", lambda distance: distance >= 0)


@dataclass(frozen=True, repr=False)
class Slots(_Checked):
    """Each chosen item fills a different slot out of those that its column `by` lists."""

    by: str

    def __post_init__(self) -> None:
        self._column("by")


@dataclass(frozen=True, repr=False)
class Matroid(_Checked):
    """Any matroid, as a function from a list of row positions to whether they may be chosen together."""

    is_independent: Callable[[list[int]], bool]

    def __post_init__(self) -> None:
        if not callable(self.is_independent):
            raise self._refuse("is_independent", "a function from a list of row positions to a bool")

    def __repr__(self) -> str:
        # A function's own repr holds its address, which would make notes differ between runs.
        return f"Matroid({getattr(self.is_independent, '__name__', type(self.is_independent).__name__)})"


Rule = Cap | Quota | Budget | Pin | Apart | Slots | Matroid


def rule_column(rule: Rule) -> str | None:
    """The column that a rule reads, if any."""
    if isinstance(rule, Cap | Quota | Slots):
        return rule.by
    if isinstance(rule, Budget):
        return rule.of
    return rule.where if isinstance(rule, Pin) else None


@dataclass(frozen=True, repr=False)
class Policy(_Checked):
    """How long a list is, how relevance trades against diversity, and which rules it obeys.

    `distance` is a name, a `Distance`, or a list of them for a weighted blend. `exact` searches on until the list is
    proven best or `max_nodes` is spent; `target_gap` does the same, and stops once the gap is that small.
    """

    k: int | None
    diversity: float = 0.3
    distance: str | Distance | Sequence[str | Distance] = "cosine"
    rules: Sequence[Rule] = ()
    score_scaling: str = "minmax"
    shortlist: int | None = None
    exact: bool = False
    max_nodes: int = 20_000
    seed: int = 0
    target_gap: float | None = None

    def __post_init__(self) -> None:
        self._whole("k", 1, MAX_K, optional=True)
        self._number("diversity", "a number from 0 to 1", lambda diversity: 0 <= diversity <= 1)
        self._check_distance()
        self._check_rules()
        self._choice("score_scaling", "score_scaling", ("minmax", "none"))
        self._whole("shortlist", 1, optional=True)
        self._flag("exact")
        self._whole("max_nodes", 0)
        self._whole("seed", 0)
        self._number("target_gap", "a share from 0 to 1, such as 0.001", lambda gap: 0 <= gap < 1, optional=True)

    def _check_distance(self) -> None:
        if isinstance(self.distance, list | tuple) and self.distance:
            self._store("distance", tuple(Distance(term) if isinstance(term, str) else term for term in self.distance))
        elif not isinstance(self.distance, str | Distance):
            raise self._refuse("distance", "a name, a Distance or a list of them")
        if not all(isinstance(term, Distance) for term in self.terms):
            raise self._refuse("distance", "a name, a Distance or a list of them")
        if not any(term.weight > 0 for term in self.terms):
            raise self._refuse("distance", "given a weight above 0")

    def _check_rules(self) -> None:
        if self.rules is None or isinstance(self.rules, Rule):
            self._store("rules", () if self.rules is None else (self.rules,))
        if isinstance(self.rules, Iterable):
            self._store("rules", tuple(self.rules))
        if not isinstance(self.rules, tuple) or not all(isinstance(rule, Rule) for rule in self.rules):
            raise self._refuse("rules", "a list of Cap, Quota, Budget, Pin, Apart, Slots or Matroid")
        if len(self.rules) > MAX_RULES:
            raise PolicyError(f"Policy has {len(self.rules):,} rules; the limit is {MAX_RULES:,}.")

    @cached_property
    def terms(self) -> tuple[Distance, ...]:
        """The distance as a blend, even of one term."""
        if isinstance(self.distance, str):
            return (Distance(self.distance),)
        if isinstance(self.distance, Distance):
            return (self.distance,)
        return tuple(self.distance)  # type: ignore[arg-type]

    @cached_property
    def rule_columns(self) -> tuple[str, ...]:
        """The columns that the rules read, each once."""
        return tuple(dict.fromkeys(column for column in map(rule_column, self.rules) if column is not None))


def has_matroid(policy: Policy) -> bool:
    return any(isinstance(rule, Matroid) for rule in policy.rules)


def has_matrix(policy: Policy) -> bool:
    return any(term.name == "precomputed" for term in policy.terms)
