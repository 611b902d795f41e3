"""Local search on whole lists: one item out, one item in.

It never lowers the value, so Theorem 5's guarantee survives it. The same authors analyse it in "Local Search for
Max-Sum Diversification" (SODA 2017).
"""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.matroids.laminar import Tree, room
from msdcore.core.objective import Iterate, Objective, column_slot, curvature, iterate_at, magnitude, transfer, value
from msdcore.core.relaxation import FALL, outermost_gradients
from msdcore.core.side_rows import SideRows, excess_change, fill_pressure, fill_usage


class Outsiders(NamedTuple):
    """Scratch for the items that might enter, each with the row that it would exceed most, and by how much."""

    items: np.ndarray
    rows: np.ndarray
    excess: np.ndarray
    relief: np.ndarray  # what the member in hand has in each row; the last entry stands for no row


@kernel
def _outsiders(side: SideRows, size: int) -> Outsiders:
    return Outsiders(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), np.zeros(len(side.limits) + 1))


@kernel
def local_search(objective: Objective, tree: Tree, side: SideRows, point: Iterate) -> None:
    """Make the best swap that keeps the rules while one helps, in place."""
    used, outsiders = np.empty(len(side.limits)), _outsiders(side, len(point.x))
    resting, least_gain = np.zeros(len(point.x), np.int64), 1e-13 * magnitude(objective, point)
    for _ in range(100 + 10 * round(tree.upper[0])):
        fill_usage(side, point.x, used)
        entering, leaving = best_swap(objective, tree, side, point, used, resting, least_gain, outsiders)
        if entering < 0:
            break
        transfer(objective, tree, point, entering, leaving, 1.0)


@kernel
def repair(objective: Objective, tree: Tree, side: SideRows, point: Iterate) -> bool:
    """Swap until the side rows hold, each time losing least for the excess removed. False if that gets stuck."""
    x, used, pressure = point.x, np.empty(len(side.limits)), np.empty(len(point.x))
    outsiders = np.empty(len(x), np.int64)
    for _ in range(20 + 4 * round(tree.upper[0])):
        excess = fill_usage(side, x, used)
        if excess == 0:
            return True
        fill_pressure(side, used, pressure)
        entering, leaving, best_rate, count, lightest = -1, -1, -np.inf, 0, np.inf
        for item in range(len(x)):
            outsiders[count] = item
            count += x[item] < tree.ceiling[item]
            lightest = min(lightest, pressure[item])
        for member in range(len(x)):
            if x[member] <= tree.floor[member] or pressure[member] <= lightest:
                continue
            distances = objective.columns.values[column_slot(objective, member)]
            for other in outsiders[:count]:
                gain = point.gradient[other] - point.gradient[member]
                gain -= curvature(objective, distances[other], other, member)
                most_relief = min(pressure[member] - pressure[other], excess)
                # A loss is rated over its relief, and this test of that needs no division.
                if (most_relief > 0) & ((gain >= 0) | (gain > best_rate * most_relief)):
                    rate = _rate(gain, -excess_change(side, used, other, member))
                    if rate > best_rate and room(tree, x, point.load, other, member) > 0.5:
                        entering, leaving, best_rate = other, member, rate
        if entering < 0:
            break
        transfer(objective, tree, point, entering, leaving, 1.0)
    return False


@inner
def _rate(gain: float, relief: float) -> float:
    if relief <= 0:
        return -np.inf
    return gain / relief if gain < 0 else gain + relief


@kernel
def tabu_search(
    objective: Objective, tree: Tree, side: SideRows, start: np.ndarray, rests: np.ndarray
) -> tuple[np.ndarray, float]:
    """Make the best swap even when it loses, resting both items for `rests[swap]` swaps. Returns the best list met."""
    point = iterate_at(objective, tree, start)
    used, outsiders = np.empty(len(side.limits)), _outsiders(side, len(point.x))
    resting, best, best_value = np.zeros(len(point.x), np.int64), point.x.copy(), value(objective, point)
    fill_usage(side, point.x, used)
    for rest in rests:
        entering, leaving = best_swap(objective, tree, side, point, used, resting, -np.inf, outsiders)
        for item in range(len(resting)):
            resting[item] -= resting[item] > 0
        if entering >= 0:
            transfer(objective, tree, point, entering, leaving, 1.0)
            resting[leaving], resting[entering] = rest, rest // 2
            if fill_usage(side, point.x, used) == 0 and value(objective, point) > best_value:
                best, best_value = point.x.copy(), value(objective, point)
    return best, best_value


@inner
def best_swap(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    point: Iterate,
    used: np.ndarray,
    resting: np.ndarray,
    least_gain: float,
    outsiders: Outsiders,
) -> tuple[int, int]:
    """The allowed swap that gains most, if above `least_gain`, as (entering, leaving); else (-1, -1).

    By concavity a swap gains no more than its difference in gradient, which rules out most pairs unseen.
    """
    x, gradient, lowest, highest, count = point.x, point.gradient, outermost_gradients(tree, point)[FALL], -np.inf, 0
    for item in range(len(x)):
        if gradient[item] - lowest > least_gain and x[item] < tree.ceiling[item] and resting[item] == 0:
            worst, most = len(used), 0.0
            for entry in range(side.starts[item], side.starts[item + 1]):
                row = side.rows[entry]
                excess = min(used[row] - side.limits[row], 0.0) + side.amounts[entry]
                worst, most = (row if excess > most else worst), max(most, excess)
            outsiders.items[count], outsiders.rows[count], outsiders.excess[count] = item, worst, most
            highest = max(highest, gradient[item])
            count += 1
    entering, leaving, relief = -1, -1, outsiders.relief
    for member in range(len(x)):
        if x[member] > tree.floor[member] and highest - gradient[member] > least_gain and resting[member] == 0:
            distances = objective.columns.values[column_slot(objective, member)]
            for entry in range(side.starts[member], side.starts[member + 1]):
                relief[side.rows[entry]] = side.amounts[entry]
            for place in range(count):
                other = outsiders.items[place]
                gain = gradient[other] - gradient[member] - curvature(objective, distances[other], other, member)
                if (
                    (gain > least_gain) & (relief[outsiders.rows[place]] >= outsiders.excess[place])
                    and room(tree, x, point.load, other, member) > 0.5
                    and excess_change(side, used, other, member) <= 0
                ):
                    entering, leaving, least_gain = other, member, gain
            for entry in range(side.starts[member], side.starts[member + 1]):
                relief[side.rows[entry]] = 0.0
    return entering, leaving
