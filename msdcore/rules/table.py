"""The rules' columns for many items, and the sets of items that caps and quotas count within one group."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.values import Labels, read_flags, read_labels, read_numbers
from msdcore.compiling import kernel
from msdcore.errors import InputError
from msdcore.policy import Apart, Budget, Cap, Pin, Quota, Rule, Slots, rule_column

EVERY_VALUE, ABSENT_VALUE = -2, -3
RULE, COLUMN, CODE, LOWER, UPPER = range(5)
UNLIMITED = 2**62
# A sum may pass its limit by this share of its terms, so that 0.1 + 0.2 fits a budget of 0.3.
BUDGET_ROUNDING = 1e-13
# Likewise, a distance that equals an Apart limit but for rounding passes.
APART_ROUNDING = 1e-12


class RuleArrays(NamedTuple):
    """What the kernels need of the rules."""

    counted: np.ndarray  # for each cap or quota: RULE, COLUMN, CODE, LOWER, UPPER
    starts: np.ndarray  # for each label column, where each row's codes start
    codes: np.ndarray
    code_count: int
    pinned: np.ndarray
    amounts: np.ndarray  # budgets, one side a row, as amounts @ x <= limits
    limits: np.ndarray
    apart: float


class RuleTable(NamedTuple):
    rules: tuple[Rule, ...]
    arrays: RuleArrays
    labels: dict[str, Labels]
    pins: dict[int, np.ndarray]  # by place among the rules
    budget_rules: list[int]  # the place among the rules of each budget row


class Counts(NamedTuple):
    """Set s is `members[starts[s]:starts[s + 1]]`, and a list takes from `lower[s]` to `upper[s]` of them."""

    starts: np.ndarray
    members: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rule: np.ndarray
    code: np.ndarray


_NO_COUNTS, _NO_STARTS = np.empty((0, 5), np.int64), np.empty((0, 0), np.int64)
_NO_CODES, _NO_AMOUNTS, _NO_LIMITS = np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)


def read_rules(rules: Sequence[Rule], columns: Mapping[str, Any], row_count: int) -> tuple[RuleTable, np.ndarray]:
    """Read the rules' columns. Also returns which rows are unusable, for want of a finite amount under a budget."""
    labels: dict[str, Labels] = {}
    pins: dict[int, np.ndarray] = {}
    counted, amounts, limits, budget_rules, apart = [], [], [], [], 0.0
    bad, pinned = np.zeros(row_count, bool), np.zeros(row_count, bool)
    for place, rule in enumerate(rules):
        name = rule_column(rule) or ""
        if name:
            _check_length(columns[name], name, row_count)
        if isinstance(rule, Cap | Quota | Slots) and name not in labels:
            labels[name] = read_labels(columns[name], f"Column {name!r}")
        if isinstance(rule, Cap | Quota):
            limit = (0, rule.at_most) if isinstance(rule, Cap) else (rule.at_least, UNLIMITED)
            counted.append((place, list(labels).index(name), _code(rule, labels[name].values), *limit))
        elif isinstance(rule, Pin):
            pins[place] = read_flags(columns[name], f"Column {name!r}")
            pinned |= pins[place]
        elif isinstance(rule, Apart):
            apart = max(apart, rule.at_least * (1 - APART_ROUNDING))
        elif isinstance(rule, Budget):
            values = read_numbers(columns[name], f"Column {name!r}")
            bad |= ~np.isfinite(values)
            values[bad] = 0.0
            for sign, bound in ((1, rule.at_most), (-1, rule.at_least)):
                if bound is not None:
                    amounts.append(sign * values - BUDGET_ROUNDING * np.abs(values))
                    limits.append(sign * bound)
                    budget_rules.append(place)
    rows, bounds = (np.array(amounts), np.array(limits)) if amounts else (_NO_AMOUNTS, _NO_LIMITS)
    sets = np.array(counted) if counted else _NO_COUNTS
    starts, codes, code_count = _share_storage(list(labels.values()))
    arrays = RuleArrays(sets, starts, codes, code_count, pinned, rows, bounds, apart)
    return RuleTable(tuple(rules), arrays, labels, pins, budget_rules), bad


def _check_length(column: Any, name: str, row_count: int) -> None:
    if not hasattr(column, "__len__") or len(column) != row_count:
        found = f"{len(column)} values" if hasattr(column, "__len__") else "no length"
        raise InputError(f"Column {name!r} has {found}, but there are {row_count} items.")


def _code(rule: Cap | Quota, values: list[Any]) -> int:
    if rule.value is None:
        return EVERY_VALUE
    if rule.value in values:
        return values.index(rule.value)
    if values and all(isinstance(value, str) != isinstance(rule.value, str) for value in values):
        raise InputError(
            f"{rule} can never match: column {rule.by!r} holds values of another type, like {values[0]!r}."
        )
    return ABSENT_VALUE


def _share_storage(columns: list[Labels]) -> tuple[np.ndarray, np.ndarray, int]:
    if not columns:
        return _NO_STARTS, _NO_CODES, 0
    starts, shift = np.empty((len(columns), len(columns[0].starts)), np.int64), 0
    for place, column in enumerate(columns):
        np.add(column.starts, shift, out=starts[place])
        shift += len(column.codes)
    return starts, np.concatenate([column.codes for column in columns]), max(len(column.values) for column in columns)


@kernel
def gather_counts(table: RuleArrays, rows: np.ndarray, set_of: np.ndarray) -> Counts:
    """The counted sets among some rows, in order of first appearance. `set_of` is scratch: -1 for every code."""
    most = len(table.counted)
    for counted in table.counted:
        for row in rows:
            most += table.starts[counted[COLUMN], row + 1] - table.starts[counted[COLUMN], row]
    about, latest = np.empty((4, most), np.int64), np.empty(most, np.int64)
    entry_sets, entry_items = np.empty(most, np.int64), np.empty(most, np.int64)
    starts = np.zeros(most + 2, np.int64)
    sets = entries = 0
    for counted in table.counted:
        first, row_starts = sets, table.starts[counted[COLUMN]]
        if counted[CODE] != EVERY_VALUE:  # a quota has its set even when nothing is in it
            about[3, sets], latest[sets] = counted[CODE], -1
            sets += 1
        for item in range(len(rows)):
            for code in table.codes[row_starts[rows[item]] : row_starts[rows[item] + 1]]:
                if code < 0 or (counted[CODE] != EVERY_VALUE and code != counted[CODE]):
                    continue
                if counted[CODE] == EVERY_VALUE and set_of[code] < 0:
                    set_of[code], about[3, sets], latest[sets] = sets, code, -1
                    sets += 1
                owner = set_of[code] if counted[CODE] == EVERY_VALUE else first
                if latest[owner] != item:
                    latest[owner], entry_sets[entries], entry_items[entries] = item, owner, item
                    starts[owner + 2] += 1
                    entries += 1
        for owner in range(first, sets):
            about[0, owner], about[1, owner], about[2, owner] = counted[LOWER], counted[UPPER], counted[RULE]
            if about[3, owner] >= 0:
                set_of[about[3, owner]] = -1
    members = np.empty(entries, np.int64)
    for owner in range(sets):
        starts[owner + 2] += starts[owner + 1]
    for entry in range(entries):
        members[starts[entry_sets[entry] + 1]] = entry_items[entry]
        starts[entry_sets[entry] + 1] += 1
    return Counts(starts[: sets + 1], members, about[0, :sets], about[1, :sets], about[2, :sets], about[3, :sets])
