"""A policy's rules over the rows of one table, turned into arrays once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.values import Labels, read_flags, read_labels, read_numbers
from msdcore.core.matroids.counts import RuleArrays
from msdcore.errors import InputError
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule

_READERS = {ColumnKind.LABELS: read_labels, ColumnKind.NUMBERS: read_numbers, ColumnKind.FLAGS: read_flags}
_NO_COUNTS, _NO_STARTS = np.empty((0, 5), np.int64), np.empty((0, 0), np.int64)
_NO_CODES, _NO_AMOUNTS, _NO_LIMITS = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)


class RuleTable(NamedTuple):
    rules: tuple[Rule, ...]
    constraints: Constraints
    arrays: RuleArrays
    budget_rules: list[int]  # the place among the rules of each row of `arrays.amounts`


def read_rules(rules: Sequence[Rule], columns: Mapping[str, Any], row_count: int) -> tuple[RuleTable, np.ndarray]:
    """Read the rules' columns. Also returns which rows are unusable, for want of a finite amount under a budget."""
    constraints = Constraints(row_count)
    read: dict[tuple[str | None, ColumnKind], Any] = {}
    for place, rule in enumerate(rules):
        constraints.place, name = place, rule.column
        if name is not None and (name, rule.reads) not in read:
            _check_length(columns[name], name, row_count)
            read[name, rule.reads] = _READERS[rule.reads](columns[name], f"Column {name!r}")
        try:
            rule.constrain(constraints, read.get((name, rule.reads)))
        except InputError as error:
            raise InputError(f"{rule} can never match: {error}") from None
    places = [place for place, _, _ in constraints.sums]
    return RuleTable(tuple(rules), constraints, _arrays(constraints), places), constraints.unusable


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


def _check_length(column: Any, name: str, row_count: int) -> None:
    if not hasattr(column, "__len__") or len(column) != row_count:
        found = f"{len(column)} values" if hasattr(column, "__len__") else "no length"
        raise InputError(f"Column {name!r} has {found}, but there are {row_count} items.")


def _share_storage(columns: list[Labels]) -> tuple[np.ndarray, np.ndarray, int]:
    if not columns:
        return _NO_STARTS, _NO_CODES, 0
    starts, shift = np.empty((len(columns), len(columns[0].starts)), np.int64), 0
    for place, column in enumerate(columns):
        np.add(column.starts, shift, out=starts[place])
        shift += len(column.codes)
    return starts, np.concatenate([column.codes for column in columns]), max(len(column.values) for column in columns)
