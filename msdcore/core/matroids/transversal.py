"""The transversal matroid of one group: the sets of items that can each be given a different slot."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel


class Matching(NamedTuple):
    """Item i can fill `slots[starts[i]:starts[i + 1]]`. Slots are numbered within the group, and -1 is none."""

    starts: np.ndarray
    slots: np.ndarray
    codes: np.ndarray  # each slot's code in its column
    holder: np.ndarray  # of each slot
    slot_of: np.ndarray  # each matched item
    # What the latest search met: the items in order, and for each slot the item that can move into it.
    queue: np.ndarray
    reached_from: np.ndarray


@kernel
def gather_slots(row_starts: np.ndarray, codes: np.ndarray, rows: np.ndarray, slot_for: np.ndarray) -> Matching:
    """An empty matching for some rows of a label column. `slot_for` is scratch: -1 for every code."""
    most = 0
    for row in rows:
        most += row_starts[row + 1] - row_starts[row]
    starts, slots, own_codes = np.zeros(len(rows) + 1, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    count = entries = 0
    for item in range(len(rows)):
        for entry in range(row_starts[rows[item]], row_starts[rows[item] + 1]):
            code = codes[entry]
            if code >= 0:
                if slot_for[code] < 0:
                    slot_for[code], own_codes[count] = count, code
                    count += 1
                slots[entries] = slot_for[code]
                entries += 1
        starts[item + 1] = entries
    for slot in range(count):
        slot_for[own_codes[slot]] = -1
    holder, slot_of, queue = np.full(count, -1), np.full(len(rows), -1), np.empty(len(rows) + 1, np.int64)
    return Matching(starts, slots, own_codes[:count], holder, slot_of, queue, np.full(count, -1))


@inner
def search(matching: Matching, item: int, augment: bool) -> int:
    """Seek an augmenting path from `item`, breadth first, and take it if asked to. Returns 0 if there is one.

    If not, returns the size of the circuit that the item closes, whose items then lead `matching.queue`.
    """
    queue, reached_from, size, place, free = matching.queue, matching.reached_from, 1, 0, -1
    queue[0] = item
    while place < size and free < 0:
        for entry in range(matching.starts[queue[place]], matching.starts[queue[place] + 1]):
            slot = matching.slots[entry]
            if reached_from[slot] < 0:
                reached_from[slot] = queue[place]
                if matching.holder[slot] < 0:
                    free = slot
                    break
                queue[size] = matching.holder[slot]
                size += 1
        place += 1
    slot = free if augment else -1
    while slot >= 0:
        mover = matching.holder[slot] = reached_from[slot]
        reached_from[slot] = -1
        matching.slot_of[mover], slot = slot, matching.slot_of[mover]
    for place in range(1, size):
        reached_from[matching.slot_of[queue[place]]] = -1
    if free >= 0:
        reached_from[free] = -1
    return size if free < 0 else 0


@inner
def match(matching: Matching, x: np.ndarray) -> bool:
    """Give the items of the 0/1 point x their slots afresh, in order. False if they cannot all have one."""
    matching.holder[:] = -1
    matching.slot_of[:] = -1
    unmatched = 0
    for item in range(len(x)):
        if x[item] > 0.5:
            unmatched += search(matching, item, True)
    return unmatched == 0


@inner
def bar_spanned(matching: Matching, circuit_size: int, is_full: np.ndarray, barred: np.ndarray) -> None:
    """The slots of the circuit just found stay full as the matching grows. Bar the items that have no other."""
    for place in range(1, circuit_size):
        is_full[matching.slot_of[matching.queue[place]]] = True
    for item in range(len(barred)):
        spanned = True
        for entry in range(matching.starts[item], matching.starts[item + 1]):
            spanned &= is_full[matching.slots[entry]]
        barred[item] |= spanned
