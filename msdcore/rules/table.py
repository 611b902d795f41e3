"""A policy's rules over the rows of one table, turned into arrays once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.amounts import read_amounts
from msdcore.columns.labels import Labels, check_value, read_flags, read_labels, warn_of_separator
from msdcore.core.matroids.counts import RuleArrays
from msdcore.errors import InputError, RowError
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule

_READERS: dict[ColumnKind, Callable[[Any, str], Any]] = {
    ColumnKind.LABELS: read_labels,
    ColumnKind.NUMBERS: read_amounts,
    ColumnKind.FLAGS: read_flags,
}
_NO_COUNTS, _NO_STARTS = np.empty((0, 5), np.int64), np.empty((0, 0), np.int64)
_NO_CODES, _NO_AMOUNTS, _NO_LIMITS = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)


class RuleTable(NamedTuple):
    rules: tuple[Rule, ...]
    constraints: Constraints
    arrays: RuleArrays
    budget_rules: list[int]  # the place among the rules of each row of `arrays.amounts`


def read_rules(
    rules: Sequence[Rule], columns: Mapping[str, Any], row_count: int, *, review: bool = False
) -> tuple[RuleTable, np.ndarray]:
    """Read the rules' columns. Also returns which rows are unusable: an amount is not finite, or a list is broken.

    `review` is for columns that are whole, and not one batch of many: see `review_labels`. It refuses a broken list.
    """
    constraints = Constraints(row_count)
    read: dict[tuple[str | None, ColumnKind], Any] = {}
    for constraints.place, rule in enumerate(rules):
        name, kind = rule.column, rule.reads
        values = read.get((name, kind))
        if name is not None and values is None:
            values = read[name, kind] = _READERS[kind](columns[name], f"Column {name!r}")
            found = len(values.missing if kind is ColumnKind.LABELS else values)
            if found != row_count:
                raise InputError(f"Column {name!r} has {found} values, but there are {row_count} items.")
            if kind is ColumnKind.LABELS and values.broken:
                row, fault = next(iter(values.broken.items()))
                if review:
                    raise RowError(f"Column {name!r}, row {row}: {fault}", row)
                constraints.unusable[list(values.broken)] = True
            if kind is ColumnKind.LABELS and review:
                review_labels(rules, name, values)
        try:
            rule.constrain(constraints, values)
        except InputError as error:
            raise rule.mismatch(error) from None
    places = [place for place, _, _ in constraints.sums]
    return RuleTable(tuple(rules), constraints, _arrays(constraints), places), constraints.unusable


def review_labels(rules: Sequence[Rule], name: str, labels: Labels, *, is_whole: bool = True) -> None:
    """Warn, once for a whole input, of what would make a rule on this column do less than its author expects."""
    if labels.separator is not None:
        warn_of_separator(labels, f"Column {name!r}")
    for rule in rules:
        if rule.named_value is not None and rule.column == name:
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
        limits = np.array([limit for _, _, limit in constraints.sums], float)
    columns = {id(labels): labels for labels in constraints.labels.values()}  # rules on one column share it
    if constraints.counted:
        column_of = {place: list(columns).index(id(labels)) for place, labels in constraints.labels.items()}
        counted = np.array([(place, column_of[place], *rest) for place, *rest in constraints.counted])
    apart = max(constraints.min_distances.values()) if constraints.min_distances else 0.0
    return RuleArrays(counted, *_share_storage(list(columns.values())), pinned, amounts, limits, apart)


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
