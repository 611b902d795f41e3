"""`Exposure`: limits across all the lists of a run. `msdcore.batch.allocation` obeys them, by prices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from msdcore.columns.literals import parse_number
from msdcore.errors import InputError, PolicyError
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import RULE_KINDS, ColumnKind, Rule

_A_LIMIT = 'a number of at least 0, a share such as "3%", or the name of a catalog column'


@dataclass(frozen=True, repr=False)
class Exposure(Rule):
    """Limits on how often each item is listed, over all the groups of one call or run.

    Parameters
    ----------
    at_most, at_least : float or str, optional
        A number; the name of a catalog column, in which null means no limit; or a share such as "3%", which is of the
        groups for an item and of all places for a value. `at_most` is never exceeded. A missed `at_least` is stated.
    by : str, optional
        Limit each value of this column, and not each item. An array column counts an item under each of its values.
    value : optional
        The one value of `by` that is limited.
    of : str, optional
        A listing counts as this column, such as a cost or a chance of a sale, and not as 1. It must not be negative.
    """

    at_most: float | str | None = None
    at_least: float | str | None = None
    by: str | None = None
    value: Any = None
    of: str | None = None

    def __post_init__(self) -> None:
        if self.at_most is None and self.at_least is None:
            raise PolicyError("Exposure needs at_most, at_least or both.")
        for name in ("by", "of"):
            if getattr(self, name) is not None:
                self._column(name)
        if self.value is not None:
            self._label("value")
            if self.by is None:
                raise PolicyError(f"Exposure: value={self.value!r} needs by, the column that holds it.")
        self._limit("at_most")
        self._limit("at_least")
        shares = _share(self.at_least), _share(self.at_most)
        for low, high in (shares, (self.at_least, self.at_most)):
            if isinstance(low, int | float | Fraction) and isinstance(high, int | float | Fraction) and low > high:
                raise self._refuse("at_least", f"no more than at_most ({self.at_most})")

    def _may_vary(self, name: str) -> bool:
        return False

    def _limit(self, name: str) -> None:
        given = getattr(self, name)
        if isinstance(given, str) and (number := parse_number(given)) is not None:  # as a template writes it
            self._store(name, number)
        elif isinstance(given, str):
            share = _share(given)
            if not given or (given.rstrip().endswith("%") and (share is None or not 0 <= share <= 1)):
                raise self._refuse(name, _A_LIMIT)
            return
        self._number(name, _A_LIMIT, lambda limit: limit >= 0, optional=True)
        if given is not None and getattr(self, name).is_integer():
            self._store(name, int(getattr(self, name)))

    @property
    def limit_columns(self) -> tuple[str, ...]:
        """The columns that hold its limits."""
        given = (self.at_most, self.at_least)
        return tuple(dict.fromkeys(limit for limit in given if isinstance(limit, str) and _share(limit) is None))

    def fixed_limit(self, name: str, groups: int, places: int) -> float:
        """`at_most` or `at_least` as a number, in a run of this size. It is NaN for a column, or for no limit."""
        given = getattr(self, name)
        if (share := _share(given)) is None:
            return math.nan if given is None or isinstance(given, str) else float(given)
        amount = share * (groups if self.by is None else places)
        return float(amount if self.of else math.floor(amount) if name == "at_most" else math.ceil(amount))

    def constrain(self, constraints: Constraints, values: Any) -> None:
        raise PolicyError(f"{self} limits all the lists of a run together, and one list cannot obey it. Use allocate.")


@dataclass(frozen=True, repr=False)
class ListingAmount(Rule):
    """What one list sees of `Exposure(of=...)`: a row with no finite amount is unusable."""

    of: str

    reads = ColumnKind.NUMBERS

    @property
    def column(self) -> str:
        return self.of

    def constrain(self, constraints: Constraints, values: np.ndarray) -> None:
        if (values < 0).any():
            raise InputError(f"a listing cannot count as less than 0, and the column holds {np.nanmin(values):g}.")
        constraints.unusable |= ~np.isfinite(values)

    def mismatch(self, error: InputError) -> InputError:
        return InputError(f"{self} cannot use column {self.of!r}: {error}")

    def __repr__(self) -> str:
        return f"Exposure(of={self.of!r})"


del RULE_KINDS["listingamount"]  # no config names it


def split_exposure(rules: Sequence[Rule]) -> tuple[tuple[Rule, ...], tuple[Exposure, ...]]:
    """The rules that each list obeys alone, and those that hold across lists."""
    across = tuple(rule for rule in rules if isinstance(rule, Exposure))
    amounts = dict.fromkeys(ListingAmount(rule.of) for rule in across if rule.of is not None)
    return (*(rule for rule in rules if not isinstance(rule, Exposure)), *amounts), across


def _share(limit: object) -> Fraction | None:
    is_share = isinstance(limit, str) and limit.rstrip().endswith("%")
    number = parse_number(str(limit).rstrip()[:-1]) if is_share else None
    return None if number is None else Fraction(number) / 100
