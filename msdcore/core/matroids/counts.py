"""The sets of items that caps and quotas count within one group."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel

EVERY_VALUE, ABSENT_VALUE = -2, -3
RULE, COLUMN, CODE, LOWER, UPPER = range(5)
UNLIMITED = 2**62
DIVERSITY, KEEP, FIRST_LIMIT = range(3)
NO_GROUP_VALUES = np.empty((0, 0))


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
    # Where they differ by group, a row for each: DIVERSITY, KEEP, and then all of `limits` and of `counted`.
    group_values: np.ndarray = NO_GROUP_VALUES


class Counts(NamedTuple):
    """Set s is `members[starts[s]:starts[s + 1]]`, and a list takes from `lower[s]` to `upper[s]` of them."""

    starts: np.ndarray
    members: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rule: np.ndarray
    code: np.ndarray


def with_cuts(counts: Counts, cuts: Mapping[tuple[tuple[int, ...], int], int]) -> Counts:
    """With one more set for each cut, which is its members and its limit. Each is mapped to its rule."""
    if not cuts:
        return counts
    members, uppers = zip(*cuts, strict=True)
    ends = counts.starts[-1] + np.cumsum(list(map(len, members)))
    flat = [item for cut in members for item in cut]
    added = (ends, flat, [0] * len(ends), uppers, list(cuts.values()), [ABSENT_VALUE] * len(ends))
    return Counts(*(np.append(old, new).astype(np.int64) for old, new in zip(counts, added, strict=True)))


@kernel
def load_group(table: RuleArrays, group: int, diversity: float) -> float:
    """Set `counted` and `limits` to the group's own, if it has any. Returns `diversity`, or for NaN the group's own."""
    if not len(table.group_values):
        return diversity
    own, first_count = table.group_values[group], FIRST_LIMIT + len(table.limits)
    for row in range(len(table.limits)):
        table.limits[row] = own[FIRST_LIMIT + row]
    for entry in range(table.counted.size):
        table.counted[entry // 5, entry % 5] = int(own[first_count + entry])
    return own[DIVERSITY] if np.isnan(diversity) else diversity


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
