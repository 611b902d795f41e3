"""The kinds of constraint that the solver knows. A rule is written in terms of these."""

from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from msdcore.columns.labels import Labels
from msdcore.columns.literals import to_column_type
from msdcore.columns.ordered import Ordered
from msdcore.core.matroids.counts import ABSENT_VALUE, EVERY_VALUE, UNLIMITED
from msdcore.core.matroids.oracles import Cut
from msdcore.distances.space import Space
from msdcore.rules.condition import Condition

# A sum may pass its limit by this share of its terms, so that 0.1 + 0.2 fits a budget of 0.3.
_SUM_ROUNDING = 1e-13


class LazyConstraint(Protocol):
    """Left out of the relaxation until a list breaks it. Every subset of a list that it allows is allowed too."""

    def allows(self, items: Iterable[int]) -> bool: ...

    def admits(self, chosen: set[int], item: int) -> bool:
        """Whether `item` may join an allowed list."""

    def cuts(self, items: Sequence[int], priority: np.ndarray, /) -> list[Cut]:
        """Inequalities that every allowed list keeps and `items` breaks; none if it is allowed."""


# Makes one group's constraint, from the group's rows among the rule's values and its distances. It must be picklable.
LazyFactory = Callable[[np.ndarray, Space], LazyConstraint]


class Constraints:
    """What the rules have added, over all the rows of a table. Each entry goes by its rule's place in the policy.

    A value or a limit of `cap`, `quota`, `limit_sum` and `admit` may be an array, with an entry for each group. Row r
    then belongs to group `owners[r]`.
    """

    def __init__(self, row_count: int, owners: np.ndarray | None = None) -> None:
        self.owners = owners
        self.ineligible: np.ndarray | None = None
        self.place = 0  # of the rule that is adding
        self.unusable = np.zeros(row_count, bool)
        self.labels: dict[int, Labels] = {}
        self.counted: list[tuple[int, Any, Any, Any]] = []  # place, code, lower, upper
        self.named_values: dict[int, Any] = {}
        self.pins: dict[int, np.ndarray] = {}
        self.sums: list[tuple[int, np.ndarray, Any]] = []  # place, amounts, limit: amounts @ x <= limit
        self.lazy: dict[int, LazyFactory] = {}
        self.min_distances: dict[int, float] = {}
        self.matchings: list[int] = []
        self.spacings: dict[int, tuple[int, int]] = {}  # at_most, window
        self.ranks: dict[int, int] = {}  # of the pins that have one

    def admit(self, condition: Condition, column: Labels | Ordered) -> None:
        """Only the rows that meet the condition are eligible."""
        fails = ~condition.holds(column, self.owners)
        if isinstance(column, Labels) and column.broken:
            fails[list(column.broken)] = False  # nobody knows, so they are dropped and counted
        self.ineligible = fails if self.ineligible is None else self.ineligible | fails

    def open_rows(self) -> np.ndarray:
        """Which rows are usable and eligible."""
        return ~self.unusable if self.ineligible is None else ~(self.unusable | self.ineligible)

    def cap(self, labels: Labels, at_most: Any, value: Any = None) -> None:
        """At most so many items have `value`, or with None each value. A rule adds one cap or one quota at most."""
        self._count(labels, value, 0, at_most)

    def quota(self, labels: Labels, at_least: Any, value: Any) -> None:
        """At least so many items have `value`."""
        self._count(labels, value, at_least, UNLIMITED)

    def limit_sum(self, amounts: np.ndarray, at_most: Any = None, at_least: Any = None) -> None:
        """Limit the sum of `amounts` over the list. A row with no finite amount is unusable."""
        finite = np.isfinite(amounts)
        self.unusable |= ~finite
        amounts = np.where(finite, amounts, 0.0)
        for sign, limit in ((1, at_most), (-1, at_least)):
            if limit is not None:
                self.sums.append((self.place, sign * amounts - _SUM_ROUNDING * np.abs(amounts), sign * limit))

    def require(self, flags: np.ndarray, at: int | None = None) -> None:
        """The flagged items are in the list; with `at`, at the ranks from that one on."""
        self.pins[self.place] = flags
        if at is not None:
            self.ranks[self.place] = at

    def space(self, labels: Labels, at_most: int, window: int) -> None:
        """Among any `window` places in a row, at most so many items share a value. It counts as the rule's one cap."""
        self._count(labels, None, 0, UNLIMITED)  # the limit on each value depends on the list's length
        self.spacings[self.place] = at_most, window

    def add_lazy(
        self, factory: LazyFactory, *, min_distance: float | None = None, matches: Labels | None = None
    ) -> None:
        """Add a constraint that is asked about each list.

        If it is a least distance between items, say so: the compiled loop can check that itself. If it matches items
        to labels, say so: a catalog's items can then be priced under it.
        """
        self.lazy[self.place] = factory
        if min_distance is not None:
            self.min_distances[self.place] = min_distance
        if matches is not None:
            self.labels[self.place] = matches
            self.matchings.append(self.place)

    def spacing_limits(self, without: Container[int] = ()) -> np.ndarray:
        """One row for each spacing, but for the rules at these places: its place, `at_most` and `window`."""
        held = [(place, *limits) for place, limits in self.spacings.items() if place not in without]
        return np.array(held, np.int64).reshape(-1, 3)

    def asked_ranks(self, rows: np.ndarray, without: Container[int] = ()) -> np.ndarray:
        """The rank that each of these rows is pinned at, or 0. Of two ranks, the earlier holds."""
        asked = np.zeros(len(rows), np.int64)
        for place in sorted(self.ranks, key=self.ranks.__getitem__, reverse=True):
            if place not in without:
                asked[self.pins[place][rows]] = self.ranks[place]
        return asked

    def _count(self, labels: Labels, value: Any, lower: Any, upper: Any) -> None:
        self.labels[self.place] = labels
        if type(value) is np.ndarray:
            self.counted.append((self.place, labels.codes_of(value, absent=ABSENT_VALUE), lower, upper))
            return
        code = EVERY_VALUE if value is None else labels.code_of(value)
        self.counted.append((self.place, ABSENT_VALUE if code is None else code, lower, upper))
        if value is not None:  # in the column's type, by which other tables of the same column know it
            self.named_values[self.place] = to_column_type(value, labels.kind) if code is None else labels.values[code]
