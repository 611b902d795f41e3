"""Backtracking search for an order that obeys every spacing, around places that are fixed.

Each remaining use of a value has a deadline: its place when all of them are packed against the end of the list. A
branch ends when more uses are due by some place than the places up to it can hold.
"""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.heap import heapify, pop_best
from msdcore.core.matroids.counts import RULE, Counts
from msdcore.core.ordering.pins import FREE
from msdcore.core.ordering.spacing import AT_MOST, WINDOW

FOUND, IMPOSSIBLE, UNDECIDED = range(3)
MAX_BACKTRACKS = 50_000
_BACKTRACKS_A_TRIAL = 500
_SPACING = 0  # with AT_MOST and WINDOW, the columns of `Conflicts.limits`
_REMEMBER_AFTER, _REMEMBERED = 32, 16381
_MOST_IN_A_MASK, _BITS_AN_ITEM = 62, 6


class Conflicts(NamedTuple):
    """The values that a list has too many of to ignore. Item i has `values[starts[i]:starts[i + 1]]`."""

    starts: np.ndarray
    values: np.ndarray
    limits: np.ndarray  # one row a value
    sizes: np.ndarray  # how many items have each value
    kind: np.ndarray  # for each item, the first that has the same values
    spacings: int


class Schedule(NamedTuple):
    """A partial order. The next use of value v is due at `deadlines[cursor[v] - 1]`."""

    holds: np.ndarray  # whether each value is at each place
    deadlines: np.ndarray
    cursor: np.ndarray
    due: np.ndarray  # for each spacing and place, how many uses have that deadline
    widest: np.ndarray  # for each spacing, the most values that one item has


@kernel
def find_conflicts(counts: Counts, spacings: np.ndarray, length: int) -> Conflicts:
    """For a list of this length. Items that are in no set, such as those not chosen yet, fit anywhere."""
    owners, limits = np.empty(len(counts.rule), np.int64), np.empty((len(counts.rule), 3), np.int64)
    starts, sizes, count = np.zeros(length + 2, np.int64), np.empty(len(owners), np.int64), 0
    for spacing in range(len(spacings)):
        at_most, window = spacings[spacing, AT_MOST], min(spacings[spacing, WINDOW], length)
        for owner in range(len(owners)):
            size = counts.starts[owner + 1] - counts.starts[owner]
            if counts.rule[owner] == spacings[spacing, RULE] and at_most < min(size, window):
                limits[count, _SPACING], limits[count, AT_MOST], limits[count, WINDOW] = spacing, at_most, window
                owners[count], sizes[count] = owner, size
                count += 1
                for item in counts.members[counts.starts[owner] : counts.starts[owner + 1]]:
                    starts[item + 2] += 1
    for item in range(length):
        starts[item + 2] += starts[item + 1]
    values, kind = np.empty(starts[-1], np.int64), np.zeros(length, np.int64)
    # Each value splits every kind in two. A kind made for this value has a number of at least `fresh`.
    split, kinds = np.zeros(len(values) + 1, np.int64), 1
    for value in range(count):
        fresh = kinds
        for item in counts.members[counts.starts[owners[value]] : counts.starts[owners[value] + 1]]:
            values[starts[item + 1]] = value
            starts[item + 1] += 1
            if split[kind[item]] < fresh:
                split[kind[item]], kinds = kinds, kinds + 1
            kind[item] = split[kind[item]]
    for item in range(length - 1, -1, -1):
        split[kind[item]] = item
    for item in range(length):
        kind[item] = split[kind[item]]
    return Conflicts(starts[: length + 1], values, limits[:count], sizes[:count], kind, len(spacings))


@kernel
def any_order(conflicts: Conflicts, fixed: np.ndarray, max_backtracks: int) -> tuple[int, np.ndarray]:
    """Whether there is an order, and if FOUND, one. Items whose values take most room are tried first."""
    room, heap, hardest = np.zeros(len(fixed)), np.arange(len(fixed)), np.empty(len(fixed), np.int64)
    for item in range(len(fixed)):
        for value in conflicts.values[conflicts.starts[item] : conflicts.starts[item + 1]]:
            limits = conflicts.limits[value]
            room[item] += (conflicts.sizes[value] * limits[WINDOW] / max(limits[AT_MOST], 1)) ** 2
    heapify(room, heap)
    for place in range(len(fixed)):
        hardest[place] = pop_best(room, heap[: len(heap) - place])
    return first_order(conflicts, fixed, hardest, max_backtracks)


@kernel
def nearest_order(
    conflicts: Conflicts, fixed: np.ndarray, asked: np.ndarray, max_backtracks: int
) -> tuple[int, np.ndarray]:
    """Give each place in turn the earliest item of `asked` that leaves the rest an order.

    It finds an order whenever `any_order` does. Past the limit, an item may come later than need be.
    """
    verdict, order = first_order(conflicts, fixed, asked, max_backtracks)
    if verdict != UNDECIDED:
        return verdict, order
    verdict, order = any_order(conflicts, fixed, MAX_BACKTRACKS)
    settled, used, trials = fixed.copy(), np.zeros(len(fixed), np.bool_), MAX_BACKTRACKS // _BACKTRACKS_A_TRIAL * 4
    for item in fixed:
        used[item] |= item != FREE
    for place in range(len(fixed) if verdict == FOUND else 0):
        for item in asked:
            if item == order[place] or fixed[place] != FREE or trials == 0:
                break
            if not used[item]:
                settled[place], trials = item, trials - 1
                trial, other = any_order(conflicts, settled, _BACKTRACKS_A_TRIAL)
                if trial == FOUND:
                    order = other
                    break
        settled[place], used[order[place]] = order[place], True
    return verdict, order


@kernel
def first_order(
    conflicts: Conflicts, fixed: np.ndarray, asked: np.ndarray, max_backtracks: int
) -> tuple[int, np.ndarray]:
    """The order that comes first when orders are compared place by place, by where their items stand in `asked`."""
    length, order = len(fixed), fixed.copy()
    used, places, free = np.zeros(length + 1, np.bool_), np.empty(length, np.int64), 0
    for place in range(length):
        used[fixed[place]], places[free] = True, place  # FREE marks the spare entry
        free += fixed[place] == FREE
    schedule = _empty_schedule(conflicts, length)
    if not _set_deadlines(conflicts, schedule, fixed, used) or not _is_on_time(schedule, fixed, -1):
        return IMPOSSIBLE, order
    # Items of one kind can trade places, so each waits for the one before it. The first waits for the spare entry.
    waits_for, latest = np.empty(length, np.int64), np.full(length, length)
    used[length] = True
    for item in asked:
        if not used[item]:
            waits_for[item], latest[conflicts.kind[item]] = latest[conflicts.kind[item]], item
    tried, dead_ends = np.zeros(free + 1, np.int64), np.empty((0, 2), np.int64)
    reach = depth = backtracks = 0
    for limits in conflicts.limits:
        reach = max(reach, limits[WINDOW] - 1)
    while depth < free:
        place, placed = places[depth], False
        if len(dead_ends) and tried[depth] == 0:
            slot, mask, tail = _state(conflicts, order, place, reach)
            tried[depth] = length * (dead_ends[slot, 0] == mask and dead_ends[slot, 1] == tail)
        while tried[depth] < length and not placed:
            item = asked[tried[depth]]
            tried[depth] += 1
            if not used[item] and used[waits_for[item]] and _put(conflicts, schedule, fixed, item, place):
                order[place], used[item], placed = item, True, True
        if placed:
            depth += 1
            tried[depth] = 0
            continue
        if depth == 0 or backtracks == max_backtracks:
            return (UNDECIDED if depth else IMPOSSIBLE), order
        if backtracks == _REMEMBER_AFTER and max(length, _BITS_AN_ITEM * reach) <= _MOST_IN_A_MASK:
            dead_ends = np.zeros((_REMEMBERED, 2), np.int64)
        if len(dead_ends):
            slot, mask, tail = _state(conflicts, order, place, reach)
            dead_ends[slot, 0], dead_ends[slot, 1] = mask, tail
        depth, backtracks = depth - 1, backtracks + 1
        used[order[places[depth]]] = False
        _take_back(conflicts, schedule, order[places[depth]], places[depth])
    return FOUND, order


@kernel
def _empty_schedule(conflicts: Conflicts, length: int) -> Schedule:
    values, spacings = len(conflicts.sizes), conflicts.spacings
    deadlines, cursor = np.empty(len(conflicts.values), np.int64), np.empty(values, np.int64)
    due, widest = np.zeros((spacings, length), np.int64), np.zeros(spacings, np.int64)
    return Schedule(np.zeros((values, length), np.bool_), deadlines, cursor, due, widest)


@kernel
def _set_deadlines(conflicts: Conflicts, schedule: Schedule, fixed: np.ndarray, is_fixed: np.ndarray) -> bool:
    """False if the fixed items clash, or if some value does not fit around them."""
    left = conflicts.sizes.copy()
    for place in range(len(fixed)):
        item = fixed[place]
        if item != FREE:
            for value in conflicts.values[conflicts.starts[item] : conflicts.starts[item + 1]]:
                if not _fits(conflicts, schedule, value, place):
                    return False
                schedule.holds[value, place] = True
                left[value] -= 1
    for item in range(len(fixed)):
        run, previous = 0, -1
        for value in conflicts.values[conflicts.starts[item] : conflicts.starts[item + 1]]:
            spacing = conflicts.limits[value, _SPACING]
            run, previous = run + 1 if spacing == previous else 1, spacing
            schedule.widest[spacing] = max(schedule.widest[spacing], 0 if is_fixed[item] else run)
    stop = 0
    for value in range(len(left)):
        start = stop
        for place in range(len(fixed) - 1, -1, -1):
            if stop - start < left[value] and fixed[place] == FREE and _fits(conflicts, schedule, value, place):
                schedule.holds[value, place], schedule.deadlines[stop] = True, place
                stop += 1
        if stop - start < left[value]:
            return False
        schedule.cursor[value] = stop
        for place in schedule.deadlines[start:stop]:
            schedule.holds[value, place] = False
            schedule.due[conflicts.limits[value, _SPACING], place] += 1
    return True


@inner
def _fits(conflicts: Conflicts, schedule: Schedule, value: int, place: int) -> bool:
    """Whether every window over `place` has room for one more of this value."""
    holds, window = schedule.holds[value], conflicts.limits[value, WINDOW]
    first, count = max(place - window + 1, 0), 0
    for last in range(first, min(place + window, len(holds))):
        count += holds[last]
        if last - window >= first:
            count -= holds[last - window]
        if count >= conflicts.limits[value, AT_MOST]:
            return False
    return True


@inner
def _put(conflicts: Conflicts, schedule: Schedule, fixed: np.ndarray, item: int, place: int) -> bool:
    for value in conflicts.values[conflicts.starts[item] : conflicts.starts[item + 1]]:
        if not _fits(conflicts, schedule, value, place):
            return False
    for value in conflicts.values[conflicts.starts[item] : conflicts.starts[item + 1]]:
        schedule.holds[value, place] = True
        schedule.cursor[value] -= 1
        schedule.due[conflicts.limits[value, _SPACING], schedule.deadlines[schedule.cursor[value]]] -= 1
    if _is_on_time(schedule, fixed, place):
        return True
    _take_back(conflicts, schedule, item, place)
    return False


@inner
def _take_back(conflicts: Conflicts, schedule: Schedule, item: int, place: int) -> None:
    for value in conflicts.values[conflicts.starts[item] : conflicts.starts[item + 1]]:
        schedule.holds[value, place] = False
        schedule.due[conflicts.limits[value, _SPACING], schedule.deadlines[schedule.cursor[value]]] += 1
        schedule.cursor[value] += 1


@inner
def _is_on_time(schedule: Schedule, fixed: np.ndarray, filled: int) -> bool:
    """Whether the places after `filled` can meet every deadline, as far as counting tells."""
    for spacing in range(len(schedule.widest)):
        spare = 0
        for place in range(max(filled, 0), len(fixed)):
            spare += schedule.widest[spacing] * (place > filled and fixed[place] == FREE) - schedule.due[spacing, place]
            if spare < 0:
                return False
    return True


@inner
def _state(conflicts: Conflicts, order: np.ndarray, place: int, reach: int) -> tuple[int, int, int]:
    """All that the rest of the search depends on: which items are placed, and the kinds of the last few."""
    mask, tail = 1 << _MOST_IN_A_MASK, 0
    for earlier in range(place):
        mask |= 1 << order[earlier]
        if earlier >= place - reach:
            tail = tail << _BITS_AN_ITEM | conflicts.kind[order[earlier]]
    return (mask % _REMEMBERED * 4099 + tail % _REMEMBERED) % _REMEMBERED, mask, tail
