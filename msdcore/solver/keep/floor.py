"""The best list above a floor on relevance: a Lagrangian start, then a depth-first search."""

import math
from typing import Any

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.formulation import unit_factor
from msdcore.core.greedy import greedy
from msdcore.core.heap import heapify, pop_best
from msdcore.core.lagrangian import tune_multipliers
from msdcore.core.local_search import local_search, repair, tabu_search
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective, column_slot, iterate_at, value
from msdcore.core.relaxation import slope_tolerance
from msdcore.core.side_rows import SideRows, fill_usage
from msdcore.distances.extremes import largest_distance, saturates
from msdcore.solver.branch_and_bound.depth_first import search_depth_first

FLOOR_ROUNDING = 1e-13  # a list may miss the floor by this share, so that one that is exactly on it passes
_BISECTIONS = 6
_QUICK_NODES = 4000
_LARGEST_MEASURED = 512  # items among which the largest distance is found by looking
_TABU_SWAPS = 60
_MULTIPLIER_ROUNDS = 12


def relevance_floor(relevance: Any, keep: Any) -> Any:
    """From the relevance of the list that diversity 0 gives. It takes numbers or arrays."""
    return relevance - (1 - keep) * abs(relevance)


def settled_floors(relevance: np.ndarray, keep: Any, given: np.ndarray | None) -> np.ndarray:
    """The floors, where some were `given` before items were barred. One that is now out of reach is `relevance`.

    Each NaN in `given` is filled in.
    """
    floors = relevance_floor(relevance, keep)
    if given is None:
        return floors
    np.copyto(given, floors, where=np.isnan(given))
    return np.minimum(given, relevance)


@kernel
def surpluses(relevance: np.ndarray, floor: float) -> np.ndarray:
    """Each item's relevance less the floor, in units of about their spread."""
    surplus, factor = np.empty(len(relevance)), unit_factor(relevance)
    for item in range(len(surplus)):
        surplus[item] = factor * (relevance[item] - floor + FLOOR_ROUNDING * (abs(relevance[item]) + abs(floor)))
    return surplus


@kernel
def reachable_items(surplus: np.ndarray, length: int, start: np.ndarray) -> np.ndarray:
    """The items that keep the floor beside the best others, and those of `start`, in falling order of surplus."""
    heap, items, others, missing = np.arange(len(surplus)), np.empty(len(surplus), np.int64), 0.0, length
    heapify(surplus, heap)
    for count in range(len(items)):
        item = items[count] = pop_best(surplus, heap[: len(heap) - count])
        if missing == 0 and others + surplus[item] < 0:
            return items[:count]
        others += surplus[item] if count < length - 1 else 0.0
        missing -= start[item] > 0
    return items


@kernel
def with_floor_row(side: SideRows, surplus: np.ndarray) -> SideRows:
    """The side rows, and after them the floor."""
    entries, rows = len(side.rows) + len(surplus), len(side.limits)
    more = SideRows(side.starts.copy(), np.full(entries, rows), np.empty(entries), np.zeros(rows + 1))
    for row in range(rows):
        more.limits[row] = side.limits[row]
    for item in range(len(surplus)):
        for entry in range(side.starts[item], side.starts[item + 1]):
            more.rows[entry + item], more.amounts[entry + item] = side.rows[entry], side.amounts[entry]
        more.amounts[side.starts[item + 1] + item] = -surplus[item]
        more.starts[item + 1] += item + 1
    return more


@kernel
def solve_above_floor(
    objective: Objective, tree: Tree, side: SideRows, surplus: np.ndarray, start: np.ndarray, max_nodes: int
) -> tuple[np.ndarray, float, float]:
    """From a list that obeys the rules and the floor: the best found, a bound, and the floor's multiplier.

    The items come in falling order of surplus.
    """
    rows, best = with_floor_row(side, surplus), iterate_at(objective, tree, start)
    point, multiplier = _lagrangian_greedy(objective, tree, surplus, best)
    if not repair(objective, tree, rows, point) or value(objective, point) <= value(objective, best):
        point = best
    local_search(objective, tree, rows, point)
    x = point.x if fill_usage(rows, point.x, np.empty(len(rows.limits))) == 0 else start.copy()
    largest, quick = _largest_among(objective), min(max_nodes, _QUICK_NODES)
    bound, finished = search_depth_first(objective, tree, side, surplus, multiplier, largest, x, 0.0, quick)
    if not finished:
        x = tabu_search(objective, tree, rows, x, np.full(_TABU_SWAPS * quick // _QUICK_NODES, 4))[0]
    if not finished and max_nodes > quick and saturates(objective.space):
        bound, finished = search_depth_first(objective, tree, side, surplus, multiplier, largest, x, 0.0, max_nodes)
    if finished or (quick < _QUICK_NODES and saturates(objective.space)):
        return x, bound, multiplier
    return x, min(bound, _relaxed_bound(objective, tree, rows, x, multiplier)), multiplier


@kernel
def _lagrangian_greedy(objective: Objective, tree: Tree, surplus: np.ndarray, start: Iterate) -> tuple[Iterate, float]:
    """Bisect for the least multiplier at which the greedy list keeps the floor. Returns that list, if one does."""
    priced = Objective(np.empty(len(surplus)), objective.pair_weight, objective.shift, *objective[3:])
    farthest, x = 0.0, start.x
    for distance in objective.columns.values[column_slot(objective, 0)]:
        farthest = max(farthest, distance)
    low, high = 1e-4 * objective.pair_weight * farthest, 1e2 * objective.pair_weight * farthest
    for _ in range(_BISECTIONS):
        multiplier, total = math.sqrt(low) * math.sqrt(high), 0.0
        for item in range(len(surplus)):
            priced.weights[item] = objective.weights[item] + multiplier * surplus[item]
        tried = greedy(priced, tree).x
        for item in range(len(surplus)):
            total += tried[item] * surplus[item]
        if total >= 0:
            high, x = multiplier, tried
        else:
            low = multiplier
    return iterate_at(objective, tree, x), high


@kernel
def _largest_among(objective: Objective) -> float:
    if saturates(objective.space) or len(objective.weights) > _LARGEST_MEASURED:
        return largest_distance(objective.space)
    largest = 0.0
    for item in range(len(objective.weights)):
        for distance in objective.columns.values[column_slot(objective, item)]:
            largest = max(largest, distance)
    return largest


@kernel
def _relaxed_bound(objective: Objective, tree: Tree, rows: SideRows, x: np.ndarray, multiplier: float) -> float:
    charged = Objective(objective.weights.copy(), objective.pair_weight, objective.shift, *objective[3:])
    point, multipliers = iterate_at(objective, tree, x), np.zeros(len(rows.limits))
    multipliers[-1], strides = multiplier, np.full(len(rows.limits), multiplier / 3)
    # Where distances saturate this bound seldom wins, and a fine one would cost more than the search.
    share, rounds = (0.1, 0) if saturates(objective.space) else (0.02, _MULTIPLIER_ROUNDS)
    tolerance = slope_tolerance(objective, tree, point, share)
    arguments = tree, rows, multipliers, point, strides, rounds, tolerance, -np.inf
    return tune_multipliers(charged, objective.weights, *arguments)[0]
