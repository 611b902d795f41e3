"""Enumeration of the lists that the reduced costs leave.

A list falls short of the bound by at least the reduced cost of each item that it takes or leaves against that cost's
sign. Near the bound few lists remain, and with a linear objective nearly always so few that all can be visited.
"""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.bound import ROUNDING_ROOM
from msdcore.core.heap import heapify, pop_best
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective, column_slot, iterate_at, magnitude, value
from msdcore.core.side_rows import SideRows, fill_usage

_TIE = 1e-9  # a list that is better by a smaller share than this is not sought


@kernel
def enumerate_lists(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    reduced_costs: np.ndarray,
    bound: float,
    best: np.ndarray,
    best_value: float,
    max_nodes: int,
) -> tuple[float, float]:
    """Replace the list `best` with any better one, depth first. Returns its value, and the bound that then holds."""
    forced, order, ceiling = _undecided(tree, reduced_costs, bound, best_value)
    point, used = iterate_at(objective, tree, forced), np.empty(len(side.limits))
    fill_usage(side, point.x, used)
    missing, lightest = round(tree.upper[0] - point.load[0]), _lightest(side, order)
    sums = np.zeros(len(order) + 1)
    for place in range(len(order)):
        sums[place + 1] = sums[place] + reduced_costs[order[place]]
    places, ceilings, values = np.empty(missing + 1, np.int64), np.empty(missing + 1), np.empty(missing + 1)
    used_before, scratch = np.empty(len(side.rows)), np.empty(len(used))
    ceilings[0], values[0] = ceiling, value(objective, point)
    depth = place = nodes = 0
    while nodes < max_nodes:
        left = missing - depth
        if left == 0:
            if values[depth] > best_value and _meets_quotas(tree, point) and fill_usage(side, point.x, scratch) == 0:
                best_value = values[depth]
                for item in range(len(best)):
                    best[item] = point.x[item]
        elif place + left <= len(order) and ceilings[depth] + sums[place + left] - sums[place] > _cutoff(best_value):
            item = order[place]
            nodes += 1
            place += 1
            if not _fits(tree, side, point, used, lightest, item, left - 1):
                continue
            gain = point.gradient[item] + objective.shift[item]
            for earlier in range(depth if objective.pair_weight else 0):
                slot = column_slot(objective, order[places[earlier]])
                gain += 2 * objective.pair_weight * objective.columns.values[slot, item]
            if left > 1 or values[depth] + gain > best_value:
                places[depth], values[depth + 1] = place - 1, values[depth] + gain
                ceilings[depth + 1] = ceilings[depth] + reduced_costs[item]
                depth += 1
                _count(tree, point, item, 1.0)
                for entry in range(side.starts[item], side.starts[item + 1]):
                    used_before[entry] = used[side.rows[entry]]
                    used[side.rows[entry]] += side.amounts[entry]
            continue
        if depth == 0:
            if best_value == -np.inf:
                break
            rounding = ROUNDING_ROOM * magnitude(objective, Iterate(best, point.gradient, point.load))
            return best_value, min(bound, _cutoff(best_value) + rounding)
        depth -= 1
        item, place = order[places[depth]], places[depth] + 1
        _count(tree, point, item, -1.0)
        for entry in range(side.starts[item], side.starts[item + 1]):
            used[side.rows[entry]] = used_before[entry]  # a subtraction would let rounding pile up
    return best_value, bound


@inner
def _cutoff(best_value: float) -> float:
    return best_value * (1 + _TIE if best_value > 0 else 1 - _TIE)


@kernel
def _undecided(
    tree: Tree, reduced_costs: np.ndarray, bound: float, best_value: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The items that every better list has; those that it may have, best first; and the bound without their part."""
    forced, heap, count, gap = (
        tree.floor.copy(),
        np.empty(len(reduced_costs), np.int64),
        0,
        max(bound - best_value, 0.0),
    )
    for item in range(len(forced)):
        if tree.floor[item] < tree.ceiling[item] and reduced_costs[item] >= -gap:
            if reduced_costs[item] > gap:
                forced[item] = 1.0
            else:
                heap[count] = item
                count += 1
                bound -= max(reduced_costs[item], 0.0)
    order = np.empty(count, np.int64)
    heapify(reduced_costs, heap[:count])
    for place in range(count):
        order[place] = pop_best(reduced_costs, heap[: count - place])
    return forced, order, bound


@kernel
def _lightest(side: SideRows, items: np.ndarray) -> np.ndarray:
    """The least that one of `items` adds to each row."""
    lightest, holders = np.full(len(side.limits), np.inf), np.zeros(len(side.limits))
    for item in items:
        for entry in range(side.starts[item], side.starts[item + 1]):
            lightest[side.rows[entry]] = min(lightest[side.rows[entry]], side.amounts[entry])
            holders[side.rows[entry]] += 1
    for row in range(len(lightest)):
        if holders[row] < len(items):
            lightest[row] = min(lightest[row], 0.0)
    return lightest


@inner
def _fits(
    tree: Tree, side: SideRows, point: Iterate, used: np.ndarray, lightest: np.ndarray, item: int, later: int
) -> bool:
    """False if `item` exceeds a cap or a row, whichever `later` items follow it."""
    node = tree.leaf[item]
    while node > 0:
        if point.load[node] >= tree.upper[node]:
            return False
        node = tree.parent[node]
    for entry in range(side.starts[item], side.starts[item + 1]):
        row, rest = side.rows[entry], later * lightest[side.rows[entry]]
        if used[row] + side.amounts[entry] + rest - side.limits[row] > ROUNDING_ROOM * (abs(used[row]) + abs(rest)):
            return False
    return True


@inner
def _count(tree: Tree, point: Iterate, item: int, change: float) -> None:
    point.x[item] += change
    node = tree.leaf[item]
    while node > 0:
        point.load[node] += change
        node = tree.parent[node]


@inner
def _meets_quotas(tree: Tree, point: Iterate) -> bool:
    short = 0
    for node in range(1, len(tree.parent)):
        short += point.load[node] < tree.lower[node]
    return short == 0
