"""From a relaxed point to a list that keeps the side rows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.bound import ROUNDING_ROOM, node_prices, tangent_basis
from msdcore.core.heap import heapify, pop_best
from msdcore.core.knapsacks.enumeration import enumerate_lists
from msdcore.core.lagrangian import Relaxation
from msdcore.core.local_search import local_search, repair
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective, copy_iterate, iterate_at, make_columns, value
from msdcore.core.rounding import round_point
from msdcore.core.side_rows import SideRows, fill_usage, restrict_rows
from msdcore.distances.space import subspace

_TRIES = 10
_AGREEING_TRIES = 3  # rounding stops once so many tries have ended at the best list
_FEW_UNDECIDED = 18  # with more, a quadratic objective leaves too many lists to visit
_NODES, _LINEAR_NODES = 1000, 50_000


class Rounded(NamedTuple):
    x: np.ndarray
    value: float  # -inf if no list was found
    bound: float


@lru_cache(maxsize=8)
def random_draws(seed: int) -> np.ndarray:
    """Uniform draws, a row for each rounding. Every group uses the same."""
    return np.random.default_rng(seed).random((_TRIES, 64))


@kernel
def round_and_search(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    relaxation: Relaxation,
    x: np.ndarray,
    other_start: np.ndarray,
    draws: np.ndarray,
) -> Rounded:
    """The best of some roundings of x; then, if few lists could be better, the best of those."""
    gains, bound = relaxation.point.gradient, relaxation.bound
    prices, reduced_costs = node_prices(tree, gains, tangent_basis(tree, relaxation.point)), np.empty(len(gains))
    for item in range(len(gains)):
        reduced_costs[item] = gains[item] - prices[tree.leaf[item]]
    core = _core_items(reduced_costs, x, 2 * round(tree.upper[0]) + 10)
    best, best_value = _best_rounding(objective, tree, side, x, core, draws), -np.inf
    for start in (best, other_start):
        if best_value == -np.inf or fill_usage(side, other_start, np.empty(len(side.limits))) == 0:
            point = iterate_at(objective, tree, start)
            if _mend(objective, tree, side, point) and value(objective, point) > best_value:
                best, best_value = point.x, value(objective, point)
    undecided = 0
    for item in range(len(x)):
        undecided += abs(reduced_costs[item]) <= bound - best_value
    if objective.pair_weight == 0 or undecided <= _FEW_UNDECIDED:
        nodes = _NODES if objective.pair_weight else _LINEAR_NODES
        best_value, bound = enumerate_lists(objective, tree, side, reduced_costs, bound, best, best_value, nodes)
    return Rounded(best, best_value, bound)


@kernel
def _core_items(reduced_costs: np.ndarray, x: np.ndarray, size: int) -> np.ndarray:
    """The items that x uses, and those with the best reduced costs up to `size` in all."""
    items, heap, count = np.empty(len(x), np.int64), np.empty(len(x), np.int64), 0
    for item in range(len(x)):
        items[count] = heap[item - count] = item
        count += x[item] > 0
    heapify(reduced_costs, heap[: len(x) - count])
    while count < min(size, len(x)):
        items[count] = pop_best(reduced_costs, heap[: len(x) - count])
        count += 1
    return items[:count]


@kernel
def _best_rounding(
    objective: Objective, tree: Tree, side: SideRows, x: np.ndarray, items: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Round x several times and mend each list, among `items` alone. If none can be mended, the first as it is left."""
    size, leaf, masses = len(items), np.empty(len(items), np.int64), np.empty(len(items))
    weights, shift, floor, ceiling = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for place, item in enumerate(items):
        weights[place], shift[place], masses[place] = objective.weights[item], objective.shift[item], x[item]
        leaf[place], floor[place], ceiling[place] = tree.leaf[item], tree.floor[item], tree.ceiling[item]
    objective = Objective(weights, objective.pair_weight, shift, subspace(objective.space, items), make_columns(size))
    tree, whole = Tree(tree.parent, tree.lower, tree.upper, leaf, floor, ceiling), np.zeros(len(x))
    side, fractional = restrict_rows(side, items, whole), iterate_at(objective, tree, masses)
    best, best_value, agreeing = masses, -np.inf, 0
    for attempt in range(len(draws)):
        point = copy_iterate(fractional)
        round_point(objective, tree, point, draws[attempt])
        reached = value(objective, point) if _mend(objective, tree, side, point) else -np.inf
        if abs(reached - best_value) <= ROUNDING_ROOM * abs(reached) < np.inf:
            agreeing += 1
        elif reached > best_value or attempt == 0:
            best, best_value, agreeing = point.x, reached, 1
        if agreeing == _AGREEING_TRIES:
            break
    for place, item in enumerate(items):
        whole[item] = best[place]
    return whole


@kernel
def _mend(objective: Objective, tree: Tree, side: SideRows, point: Iterate) -> bool:
    """Repair and polish a whole point, in place. False if it still breaks a row."""
    if not repair(objective, tree, side, point):
        return False
    local_search(objective, tree, side, point)
    # A swap's running sums can hide rounding, so the rows are added up afresh.
    return fill_usage(side, point.x, np.empty(len(side.limits))) == 0
