"""A policy's rules over the rows of one table, turned into arrays once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.amounts import read_amounts
from msdcore.columns.labels import Labels, check_value, read_flags, read_labels, refuse_broken, warn_of_separator
from msdcore.core.matroids.counts import RuleArrays
from msdcore.errors import InputError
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
        name = rule.column
        if name is not None and (name, rule.reads) not in read:
            values = read[name, rule.reads] = _READERS[rule.reads](columns[name], f"Column {name!r}")
            _check_length(values, name, row_count)
            if isinstance(values, Labels) and review:
                refuse_broken(values, f"Column {name!r}")
                review_labels(rules, name, values)
            elif isinstance(values, Labels) and values.broken:
                constraints.unusable[list(values.broken)] = True
        try:
            rule.constrain(constraints, read.get((name, rule.reads)))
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
        _, amounts, limits = map(np.array, zip(*constraints.sums, strict=True))
    columns = {id(labels): labels for labels in constraints.labels.values()}  # rules on one column share it
    if constraints.counted:
        column_of = {place: list(columns).index(id(labels)) for place, labels in constraints.labels.items()}
        counted = np.array([(place, column_of[place], *rest) for place, *rest in constraints.counted])
    apart = max(constraints.min_distances.values(), default=0.0)
    return RuleArrays(counted, *_share_storage(list(columns.values())), pinned, amounts, limits.astype(float), apart)


def _check_length(values: Labels | np.ndarray, name: str, row_count: int) -> None:
    found = len(values.missing if isinstance(values, Labels) else values)
    if found != row_count:
        raise InputError(f"Column {name!r} has {found} values, but there are {row_count} items.")


def _share_storage(columns: list[Labels]) -> tuple[np.ndarray, np.ndarray, int]:
    if not columns:
        return _NO_STARTS, _NO_CODES, 0
    starts, shift = np.empty((len(columns), len(columns[0].starts)), np.int64), 0
    for place, column in enumerate(columns):
        np.add(column.starts, shift, out=starts[place])
        shift += len(column.codes)
    return starts, np.concatenate([column.codes for column in columns]), max(len(column.values) for column in columns)
