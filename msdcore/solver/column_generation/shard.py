"""A part of a catalog in memory, and one group's view of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.labels import Labels
from msdcore.distances.points import SPARSE, Points
from msdcore.distances.units import sparse_entries
from msdcore.rules.rule import Rule
from msdcore.rules.table import RuleTable, complete_rules, take_columns

NO_POSITIONS = np.empty(0, np.int64)


class Membership(NamedTuple):
    """Item `owners[e]` has the value whose code is `codes[e]`. No pair is there twice, and null is not there."""

    owners: np.ndarray
    codes: np.ndarray
    code_of: dict[Any, int]
    size: int

    def sums(self, amounts: Iterable[tuple[Any, float]]) -> np.ndarray:
        """For each item, the total over its values of these amounts."""
        by_code = np.zeros(len(self.code_of))
        for value, amount in amounts:
            if value in self.code_of:
                by_code[self.code_of[value]] += amount
        return np.bincount(self.owners, by_code[self.codes], self.size)

    def has(self, value: Any) -> np.ndarray:
        found = np.zeros(self.size, bool)
        found[self.owners[self.codes == self.code_of.get(value, -1)]] = True
        return found

    def within(self, values: Iterable[Any]) -> np.ndarray:
        """Which items have no value but these."""
        return self.sums((value, 1.0) for value in values) == np.bincount(self.owners, minlength=self.size)

    def first_codes(self) -> np.ndarray:
        first = np.full(self.size, -1)
        leads = np.diff(self.owners, prepend=-1) > 0
        first[self.owners[leads]] = self.codes[leads]
        return first


@dataclass(frozen=True)
class Shard:
    """Usable items in ascending order of id. Item i is row i of the points and row `rule_rows[i]` of the table.

    `random_keys` are numbers that look random and depend on the id alone, so a sample by them ignores the partitioning.
    """

    points: Points
    table: RuleTable
    rule_rows: np.ndarray
    random_keys: np.ndarray
    _remembered: dict[Any, Any] = field(default_factory=dict)
    _for_this_group: dict[Any, Any] = field(default_factory=dict, init=False)
    own_rules: frozenset[int] = frozenset()  # the places of the rules that hold for one group alone

    def __len__(self) -> int:
        return len(self.rule_rows)

    def take(self, positions: np.ndarray) -> "Shard":
        return Shard(
            take_points(self.points, positions), self.table, self.rule_rows[positions], self.random_keys[positions]
        )

    def for_group(self, rules: Sequence[Rule], seen: np.ndarray, scores: np.ndarray | None) -> "Shard":
        """The same items under one group's own rules and history. It shares what was worked out for every group."""
        columns = self.remember("columns", lambda: take_columns(self.table.columns, self.rule_rows))
        table = complete_rules(rules, columns, len(self), seen, scores)
        own = frozenset(place for place, rule in enumerate(self.table.rules) if rule.per_group or rule.column is None)
        return Shard(self.points, table, np.arange(len(self)), self.random_keys, self._remembered, own)

    def remember(self, key: Any, compute: Callable[[], Any], rule: int | None = None) -> Any:
        """What holds for every group that looks at this shard is worked out once. `rule` is the one it depends on."""
        known = self._for_this_group if rule in self.own_rules else self._remembered
        if key not in known:
            known[key] = compute()
        return known[key]

    @cached_property
    def pinned(self) -> np.ndarray:
        return np.flatnonzero(self.table.arrays.pinned[self.rule_rows])

    @cached_property
    def amounts(self) -> np.ndarray:
        """One row for each side of each budget."""
        amounts = self.table.arrays.amounts
        return amounts[:, self.rule_rows] if len(amounts) else amounts

    def membership(self, rule: int) -> Membership:
        """Of the labels that the rule at this place reads."""
        labels = self.table.constraints.labels[rule]
        return self.remember(
            ("membership", id(labels)),
            lambda: self._membership(labels),
            None if self.table.rules[rule].column else rule,
        )

    def _membership(self, labels: Labels) -> Membership:
        starts, all_codes, values = labels.starts, labels.codes, labels.values
        lengths = starts[self.rule_rows + 1] - starts[self.rule_rows]
        owners = np.repeat(np.arange(len(self)), lengths)
        codes = all_codes[np.arange(len(owners)) + (starts[self.rule_rows] - np.cumsum(lengths) + lengths)[owners]]
        kept = np.flatnonzero(codes >= 0)
        if lengths.max(initial=0) > 1:
            kept = kept[np.sort(np.unique(owners[kept] * len(values) + codes[kept], return_index=True)[1])]
        return Membership(owners[kept], codes[kept], {value: code for code, value in enumerate(values)}, len(self))


class ShardView(NamedTuple):
    """A shard as one group sees it. The items at `barred`, which ascend, are excluded or in its pool already.

    `scores` may each be off by `error`, where a quick product gave them; `rescore` then gives the true ones.
    """

    shard: Shard
    scores: np.ndarray | None
    barred: np.ndarray = NO_POSITIONS
    error: float = 0.0
    rescore: Callable[[np.ndarray], np.ndarray] | None = None

    def scores_at(self, positions: np.ndarray) -> np.ndarray:
        if self.scores is None:
            return np.zeros(len(positions))
        return self.scores[positions] if self.rescore is None else self.rescore(positions)

    def take(self, positions: np.ndarray) -> "ShardView":
        return ShardView(self.shard.take(positions), None if self.scores is None else self.scores_at(positions))

    def without(self, positions: np.ndarray) -> "ShardView":
        return self._replace(barred=union(self.barred, positions))

    def open_positions(self) -> np.ndarray:
        return np.delete(np.arange(len(self.shard)), self.barred)


def union(*positions: np.ndarray) -> np.ndarray:
    """As NumPy's own, whose hash table takes several times as long on a few hundred values."""
    ordered = np.sort(np.concatenate(positions))
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def take_points(points: Points, rows: np.ndarray) -> Points:
    return stack_points([(points, rows)])


def stack_points(parts: list[tuple[Points, np.ndarray | slice]]) -> Points:
    """Some rows out of each of several tables, as one table."""
    first, blocks = parts[0][0], [points.dense[rows] for points, rows in parts]
    dense = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    if not len(first.starts):
        return first._replace(dense=dense)
    pieces = [
        sparse_entries(points, term, np.arange(len(points.dense))[rows] if isinstance(rows, slice) else rows)
        for term in first.terms[first.terms["storage"] == SPARSE]
        for points, rows in parts
    ]
    starts, indices, values = zip(*pieces, strict=True)
    ends = np.cumsum(np.concatenate([[0], *map(np.diff, starts)]))
    by_term = ends[np.arange(len(first.starts))[:, None] * len(dense) + np.arange(len(dense) + 1)]
    return Points(first.terms, dense, by_term, np.concatenate(indices), np.concatenate(values))
