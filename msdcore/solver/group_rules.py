"""The rules of one group: a tree and side rows for each length, and the lazy constraints."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from msdcore.core.formulation import Formulation, formulate
from msdcore.core.matroids.counts import UNLIMITED, Counts, gather_counts, with_cuts
from msdcore.core.matroids.laminar import length_range, nest
from msdcore.core.matroids.oracles import Cut, Oracle
from msdcore.core.ordering.spacing import capped_for_length
from msdcore.core.side_rows import fill_usage
from msdcore.distances.space import Space
from msdcore.rules.constraints import LazyConstraint
from msdcore.rules.table import RuleTable
from msdcore.solver.keep.floor import with_floor_row
from msdcore.solver.ordering.constraint import Orderable

DROPPED = UNLIMITED  # as an amount of slack: the rule is left out


@dataclass
class GroupRules:
    """Rules go by their place in the policy. `slack` says how far each has been loosened."""

    table: RuleTable
    rows: np.ndarray
    longest: int
    base_counts: Counts
    all_lazy: dict[int, LazyConstraint]
    scores: np.ndarray  # pins that share a rank stand in their order
    cuts: dict[Cut, int] = field(default_factory=dict)  # with the rule behind each; variants share them
    slack: Mapping[int, int] = field(default_factory=dict)
    surplus: np.ndarray | None = None  # under `keep`: each item's relevance less the floor, for the last side row
    # By length and by the rules left out, since what is learned about orders holds for those alone. Variants share it.
    orderables: dict[tuple[int, frozenset[int]], Orderable] = field(default_factory=dict)
    _formulations: dict[tuple[int, int], Formulation | None] = field(default_factory=dict, init=False)

    @classmethod
    def gather(
        cls, table: RuleTable, rows: np.ndarray, space: Space, k: int | None, scores: np.ndarray
    ) -> "GroupRules":
        """Item i reads `rows[i]` of the table."""
        lazy = {place: make(rows, space) for place, make in table.constraints.lazy.items()}
        counts = gather_counts(table.arrays, rows, np.full(table.arrays.code_count, -1))
        return cls(table, rows, min(k or len(rows), len(rows)), counts, lazy, scores)

    def loosened(self, slack: Mapping[int, int]) -> "GroupRules":
        return replace(self, slack={**self.slack, **slack})

    def slack_of(self, items: np.ndarray) -> dict[int, int]:
        """By how much a list bends each soft rule that it bends."""
        counts = self.base_counts
        if not len(counts.lower) or not len(items):
            return {}
        taken = np.diff(np.concatenate([[0], np.cumsum(np.isin(counts.members, items))])[counts.starts])
        excess = np.maximum(counts.lower - taken, taken - counts.upper)
        return {int(place): int(excess[counts.rule == place].max()) for place in np.unique(counts.rule[excess > 0])}

    def holds(self, place: int) -> bool:
        return self.slack.get(place) != DROPPED

    @cached_property
    def lazy(self) -> dict[int, LazyConstraint]:
        return {place: rule for place, rule in self.all_lazy.items() if self.holds(place)}

    @cached_property
    def spacings(self) -> np.ndarray:
        return self.table.constraints.spacing_limits(self._left_out)

    def orderable(self, length: int) -> Orderable | None:
        """What the spacings and the placed pins ask of lists of this length. None with no spacing."""
        if not len(self.spacings):
            return None
        if (key := (length, self._left_out)) not in self.orderables:
            ranks = self.table.constraints.asked_ranks(self.rows, self._left_out)
            group = self.table.arrays, self.rows, self.base_counts, self.scores
            self.orderables[key] = Orderable(*group, self.spacings, ranks, length)
        return self.orderables[key]

    def asked_at(self, length: int) -> list[LazyConstraint | Orderable]:
        """The constraints that have to be asked about each list of this length."""
        orderable = self.orderable(length)
        return [*self.lazy.values(), *([] if orderable is None else [orderable])]

    @cached_property
    def oracles(self) -> list[Oracle]:
        return [rule for rule in self.lazy.values() if isinstance(rule, Oracle)]

    @cached_property
    def floor(self) -> np.ndarray:
        floor = np.zeros(len(self.rows))
        for place, pinned in self.table.constraints.pins.items():
            floor[pinned[self.rows] & self.holds(place)] = 1.0
        return floor

    def length_range(self) -> tuple[int, int]:
        """No list outside these lengths obeys the rules. Where all of them nest, each length within has one."""
        shortest, longest = length_range(nest(self._counts(), self.floor, self.longest)[0])
        return max(shortest, 1), min([longest, *(oracle.rank(self.longest) for oracle in self.oracles)])

    def formulation(self, length: int) -> Formulation | None:
        """None if the tree alone rules this length out."""
        orderable = self.orderable(length)
        key = (length, len(self.cuts) + (0 if orderable is None else len(orderable.known_cuts)))
        if key not in self._formulations:
            self._formulations = {key: self._formulate(length)}
        return self._formulations[key]

    def allows(self, x: np.ndarray) -> bool:
        """Whether the 0/1 point x obeys every rule."""
        items = np.flatnonzero(x)
        formulation = self.formulation(len(items))
        if (
            formulation is None
            or np.any(x < self.floor)
            or fill_usage(formulation.side, x, np.empty(len(formulation.side.limits))) > 0
        ):
            return False
        taken = np.diff(np.concatenate([[0], np.cumsum(x[formulation.counts.members])])[formulation.counts.starts])
        within = np.all((formulation.counts.lower <= taken) & (taken <= formulation.counts.upper))
        return bool(within) and all(rule.allows(items.tolist()) for rule in self.asked_at(len(items)))

    def add_cuts(self, x: np.ndarray, priority: np.ndarray) -> bool:
        """If x breaks a lazy constraint, learn counted sets that rule it out, and say so."""
        items = np.flatnonzero(x).tolist()
        found = {cut: place for place, rule in self.lazy.items() for cut in rule.cuts(items, priority)}
        self.cuts.update(found)
        orderable = self.orderable(len(items))
        learned = (orderable is not None and orderable.learn_from(items, priority)) or bool(found)
        if learned:
            self._formulations = {}
        return learned

    def counts_at(self, counts: Counts, length: int) -> Counts:
        """With the limits and the cuts that the spacings set for this length."""
        if (orderable := self.orderable(length)) is None:
            return counts
        return with_cuts(capped_for_length(counts, self.spacings, length), orderable.known_cuts)

    @cached_property
    def _left_out(self) -> frozenset[int]:
        """The spacings and the placed pins that do not hold."""
        constraints = self.table.constraints
        return frozenset(place for place in (*constraints.spacings, *constraints.ranks) if not self.holds(place))

    def _counts(self) -> Counts:
        counts = with_cuts(self.base_counts, self.cuts)
        if not self.slack:
            return counts
        slack = np.array([self.slack.get(place, 0) for place in range(len(self.table.rules))])[counts.rule]
        upper = np.minimum(counts.upper, UNLIMITED - slack) + slack
        return counts._replace(lower=np.maximum(counts.lower - slack, 0), upper=upper)

    def _formulate(self, length: int) -> Formulation | None:
        orderable = self.orderable(length)
        if orderable is not None and orderable.rules_out(np.flatnonzero(self.floor).tolist()):
            return None
        held = np.flatnonzero([self.holds(place) for place in self.table.budget_rules])
        arrays, amounts = self.table.arrays, np.empty((len(held), len(self.rows)))
        for place, row in enumerate(held):
            amounts[place] = arrays.amounts[row, self.rows]
        formulation = formulate(
            self.counts_at(self._counts(), length), amounts, arrays.limits[held], self.floor, length
        )
        formulation.sources[: len(held)] = held
        if self.surplus is not None:
            formulation = formulation._replace(side=with_floor_row(formulation.side, self.surplus))
        return formulation if length_range(formulation.tree)[1] >= length else None
