"""Side rows Ax <= b: budgets, and counted sets that do not fit the tree."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel


class SideRows(NamedTuple):
    """A, stored by item: item i has `amounts[starts[i]:starts[i + 1]]` in those `rows`, which ascend."""

    starts: np.ndarray
    rows: np.ndarray
    amounts: np.ndarray
    limits: np.ndarray


@kernel
def no_side_rows(size: int) -> SideRows:
    return SideRows(np.zeros(size + 1, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


def entry_items(side: SideRows) -> np.ndarray:
    return np.repeat(np.arange(len(side.starts) - 1), np.diff(side.starts))


@kernel
def entries_by_row(side: SideRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A stored by row: where each row's entries start, and their items and amounts."""
    starts, entries = np.zeros(len(side.limits) + 2, np.int64), len(side.rows)
    items, amounts = np.empty(entries, np.int64), np.empty(entries)
    for row in side.rows:
        starts[row + 2] += 1
    for row in range(len(side.limits)):
        starts[row + 2] += starts[row + 1]
    for item in range(len(side.starts) - 1):
        for entry in range(side.starts[item], side.starts[item + 1]):
            place = starts[side.rows[entry] + 1]
            items[place], amounts[place], starts[side.rows[entry] + 1] = item, side.amounts[entry], place + 1
    return starts[:-1], items, amounts


@kernel
def item_charges(side: SideRows, multipliers: np.ndarray) -> np.ndarray:
    """A'u."""
    charges = np.zeros(len(side.starts) - 1)
    for item in range(len(charges)):
        for entry in range(side.starts[item], side.starts[item + 1]):
            charges[item] += side.amounts[entry] * multipliers[side.rows[entry]]
    return charges


@kernel
def restrict_rows(side: SideRows, items: np.ndarray, fixed: np.ndarray) -> SideRows:
    """The rows over `items` alone, with what the point `fixed` uses taken off the limits."""
    limits, starts = np.empty(len(side.limits)), np.zeros(len(items) + 1, np.int64)
    fill_usage(side, fixed, limits)
    for row in range(len(limits)):
        limits[row] = side.limits[row] - limits[row]
    for place in range(len(items)):
        starts[place + 1] = starts[place] + side.starts[items[place] + 1] - side.starts[items[place]]
    rows, amounts = np.empty(starts[-1], np.int64), np.empty(starts[-1])
    for place in range(len(items)):
        for entry in range(starts[place], starts[place + 1]):
            source = entry - starts[place] + side.starts[items[place]]
            rows[entry], amounts[entry] = side.rows[source], side.amounts[source]
    return SideRows(starts, rows, amounts, limits)


@inner
def fill_usage(side: SideRows, x: np.ndarray, used: np.ndarray) -> float:
    """Set `used` to Ax, and return by how much the rows are exceeded in all."""
    used[:] = 0.0
    excess = 0.0
    if len(used):
        for item in range(len(x)):
            if x[item] != 0:
                for entry in range(side.starts[item], side.starts[item + 1]):
                    used[side.rows[entry]] += side.amounts[entry] * x[item]
        for row in range(len(used)):
            excess += max(used[row] - side.limits[row], 0.0)
    return excess


@inner
def fill_pressure(side: SideRows, used: np.ndarray, pressure: np.ndarray) -> None:
    """Each item's amount in the rows that are exceeded. A swap removes no more excess than it lowers this."""
    for item in range(len(pressure)):
        pressure[item] = 0.0
        for entry in range(side.starts[item], side.starts[item + 1]):
            pressure[item] += side.amounts[entry] * (used[side.rows[entry]] > side.limits[side.rows[entry]])


@inner
def excess_change(side: SideRows, used: np.ndarray, entering: int, leaving: int) -> float:
    """How a swap changes the total excess."""
    a, a_stop = side.starts[entering], side.starts[entering + 1]
    b, b_stop = side.starts[leaving], side.starts[leaving + 1]
    change = 0.0
    while a < a_stop or b < b_stop:
        row = min(side.rows[a] if a < a_stop else len(used), side.rows[b] if b < b_stop else len(used))
        before = after = used[row] - side.limits[row]
        if a < a_stop and side.rows[a] == row:
            after += side.amounts[a]
            a += 1
        if b < b_stop and side.rows[b] == row:
            after -= side.amounts[b]
            b += 1
        change += max(after, 0.0) - max(before, 0.0)
    return change
