"""A policy's rules over the rows of one table, turned into arrays once."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.columns.amounts import read_amounts
from msdcore.columns.labels import Labels, check_value, read_flags, read_labels, warn_of_separator
from msdcore.columns.ordered import Ordered, read_ordered
from msdcore.core.matroids.counts import NO_GROUP_VALUES, RuleArrays, load_group
from msdcore.errors import InputError, RowError
from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule

_READERS: dict[ColumnKind, Callable[[Any, str], Any]] = {
    ColumnKind.LABELS: read_labels,
    ColumnKind.NUMBERS: read_amounts,
    ColumnKind.FLAGS: read_flags,
    ColumnKind.ORDERED: read_ordered,
}
ReadColumns = dict[tuple[str | None, ColumnKind], Any]
_HISTORY = (None, ColumnKind.HISTORY)
_NO_COUNTS, _NO_STARTS = np.empty((0, 5), np.int64), np.empty((0, 0), np.int64)
_NO_CODES, _NO_AMOUNTS, _NO_LIMITS = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)


class RuleTable(NamedTuple):
    rules: tuple[Rule, ...]
    constraints: Constraints
    arrays: RuleArrays
    budget_rules: list[int]  # the place among the rules of each row of `arrays.amounts`
    columns: ReadColumns
    # False while a rule waits for a group's own values, history or scores. `complete_rules` then makes one to solve.
    is_complete: bool

    def with_group_values(self, groups: int, diversity: Any, keep: Any) -> "RuleTable":
        """For rules and settings that hold arrays, with a value for each of so many groups."""
        limits = [limit for _, _, limit in self.constraints.sums]
        counted = [
            (*fixed, *own[1:]) for fixed, own in zip(self.arrays.counted[:, :2], self.constraints.counted, strict=True)
        ]
        values = [diversity, np.nan if keep is None else keep, *limits, *chain.from_iterable(counted)]
        if not any(type(value) is np.ndarray for value in values):
            return self
        matrix = np.empty((groups, len(values)))
        for place, value in enumerate(values):
            matrix[:, place] = value
        return self._replace(arrays=self.arrays._replace(group_values=matrix))

    def of_group(self, group: int) -> "RuleTable":
        """The table with one group's own values, in its arrays and in the rules that its notes name."""
        arrays = self.arrays._replace(counted=self.arrays.counted.copy(), limits=self.arrays.limits.copy())
        load_group(arrays, group, 0.0)
        rules = tuple(
            rule.filled({name: value[group] for name, value in vars(rule).items() if type(value) is np.ndarray})
            for rule in self.rules
        )
        return self._replace(rules=rules, arrays=arrays._replace(group_values=NO_GROUP_VALUES))


def read_rules(
    rules: Sequence[Rule],
    columns: Mapping[str, Any],
    row_count: int,
    *,
    review: bool = False,
    seen: np.ndarray | None = None,
) -> tuple[RuleTable, np.ndarray]:
    """Read the rules' columns. Also returns which rows are unusable: an amount is not finite, or a list is broken.

    `review` is for columns that are whole, and not one batch of many: see `review_labels`. It refuses a broken list.
    `seen` flags the history, where the rows are one group's. A column that is not given is the score.
    """
    constraints = Constraints(row_count)
    read: ReadColumns = {} if seen is None else {_HISTORY: _history_labels(seen)}
    for rule in rules:
        name = rule.column
        if name is not None and name in columns and (name, rule.reads) not in read:
            values = read[name, rule.reads] = _READERS[rule.reads](columns[name], f"Column {name!r}")
            is_labels = type(values) is Labels
            found = len(values.missing if is_labels else values.numbers if type(values) is Ordered else values)
            if found != row_count:
                raise InputError(f"Column {name!r} has {found} values, but there are {row_count} items.")
            if is_labels and values.broken:
                row, fault = next(iter(values.broken.items()))
                if review:
                    raise RowError(f"Column {name!r}, row {row}: {fault}", row)
                constraints.unusable[list(values.broken)] = True
            if is_labels and review:
                review_labels(rules, name, values)
    return _constrain(rules, read, constraints), constraints.unusable


def complete_rules(
    rules: Sequence[Rule],
    columns: ReadColumns,
    row_count: int,
    seen: np.ndarray | None,
    scores: np.ndarray | None,
    owners: np.ndarray | None = None,
) -> RuleTable:
    """A table over rows that each belong to one group, for rules in which every `PerGroup` is filled."""
    read = columns | ({} if seen is None else {_HISTORY: _history_labels(seen)})
    for rule in rules if scores is not None else ():
        if rule.column is not None:
            read.setdefault((rule.column, rule.reads), Ordered(np.asarray(scores)))
    return _constrain(rules, read, Constraints(row_count, owners))


def take_columns(columns: ReadColumns, rows: np.ndarray) -> ReadColumns:
    return {key: column.take(rows) for key, column in columns.items()}


def _history_labels(seen: np.ndarray) -> Labels:
    return Labels(np.arange(len(seen) + 1), seen.astype(np.int64) - 1, [True], ~seen, pa.bool_())


def _constrain(rules: Sequence[Rule], read: ReadColumns, constraints: Constraints) -> RuleTable:
    is_complete = True
    for constraints.place, rule in enumerate(rules):
        values = read.get((rule.column, rule.reads))
        if rule.per_group or (values is None and (rule.column is not None or rule.reads is ColumnKind.HISTORY)):
            is_complete = False
            if values is not None and rule.reads is ColumnKind.NUMBERS:
                constraints.unusable |= ~np.isfinite(values)
            continue
        try:
            rule.constrain(constraints, values)
        except InputError as error:
            raise rule.mismatch(error) from None
    places = [place for place, _, _ in constraints.sums]
    return RuleTable(tuple(rules), constraints, _arrays(constraints), places, read, is_complete)


def review_labels(rules: Sequence[Rule], name: str, labels: Labels, *, is_whole: bool = True) -> None:
    """Warn, once for a whole input, of what would make a rule on this column do less than its author expects."""
    if labels.separator is not None:
        warn_of_separator(labels, f"Column {name!r}")
    for rule in rules:
        if rule.named_value is not None and rule.column == name and not isinstance(rule.named_value, PerGroup):
            try:
                check_value(labels, rule.named_value, rule, is_whole=is_whole)
            except InputError as error:
                raise rule.mismatch(error) from None


def _arrays(constraints: Constraints) -> RuleArrays:
    pinned, amounts, limits, counted = np.zeros(len(constraints.unusable), bool), _NO_AMOUNTS, _NO_LIMITS, _NO_COUNTS
    for flags in constraints.pins.values():
        pinned |= flags
    if constraints.sums:
        amounts = np.array([row for _, row, _ in constraints.sums])
        limits = np.array([_shared(limit) for _, _, limit in constraints.sums], float)
    columns = {id(labels): labels for labels in constraints.labels.values()}  # rules on one column share it
    if constraints.counted:
        column_of = {place: list(columns).index(id(labels)) for place, labels in constraints.labels.items()}
        counted = np.array([(place, column_of[place], *map(_shared, rest)) for place, *rest in constraints.counted])
    apart = max(constraints.min_distances.values()) if constraints.min_distances else 0.0
    return RuleArrays(counted, *_share_storage(list(columns.values())), pinned, amounts, limits, apart)


def _shared(value: Any) -> Any:
    """Where each group has its own, `load_group` fills it in."""
    return 0 if type(value) is np.ndarray else value


def _share_storage(columns: list[Labels]) -> tuple[np.ndarray, np.ndarray, int]:
    if not columns:
        return _NO_STARTS, _NO_CODES, 0
    if len(columns) == 1:
        return columns[0].starts[None], columns[0].codes, len(columns[0].values)
    starts, shift = np.empty((len(columns), len(columns[0].starts)), np.int64), 0
    for place, column in enumerate(columns):
        np.add(column.starts, shift, out=starts[place])
        shift += len(column.codes)
    return starts, np.concatenate([column.codes for column in columns]), max(len(column.values) for column in columns)
