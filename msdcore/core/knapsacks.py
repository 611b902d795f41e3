"""A matroid with knapsack rows (Theorem 10): relax with OSQP on a working set, round at random, and repair."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import MAX_STEPS, SLOPE_SHARE, solve_nested
from msdcore.core.bound import best_basis, node_prices
from msdcore.core.lagrangian import gradient_spread, tune_multipliers
from msdcore.core.local_search import local_search, repair, tabu_search
from msdcore.core.matroids.laminar import ROOM_TOLERANCE, Tree, room
from msdcore.core.objective import Iterate, Objective, copy_iterate, iterate_at, transfer, value
from msdcore.core.quadratic_program import relax_with_osqp
from msdcore.core.relaxation import slope_tolerance
from msdcore.core.rounding import round_point
from msdcore.core.side_rows import SideRows, fill_usage

_TUNING_ROUNDS = 16
_WORKING_SET_ROUNDS = 3
_LARGEST_WORKING_SET = 1000
_TRIES = 6
_TABU_SWAPS = 20


class Relaxation(NamedTuple):
    """A proof of `bound`. The point's gradient is that of the objective less the side rows' charges, A'u."""

    point: Iterate
    multipliers: np.ndarray
    bound: float


def solve_with_rows(
    objective: Objective, tree: Tree, side: SideRows, start: np.ndarray, seed: int
) -> tuple[np.ndarray, float, float, Relaxation]:
    """The best list found that obeys the tree and the rows, given one that does; its value, and a bound."""
    free, relaxed, bound = solve_nested(objective, tree, MAX_STEPS)
    if fill_usage(side, free.x, np.empty(len(side.limits))) == 0:
        return free.x, value(objective, free), bound, Relaxation(relaxed, 0 * side.limits, bound)

    fractional = copy_iterate(relaxed)
    relaxation, target = _relax_with_rows(objective, tree, side, relaxed, start)
    random = np.random.default_rng(seed)
    coins, rests = random.random((_TRIES, 64)), _rests(tree, _TABU_SWAPS, random)
    x, reached = _best_of_tries(objective, tree, side, fractional, target, free, start, coins, rests)
    return x, reached, min(bound, relaxation.bound), relaxation


def seeded_tabu_search(
    objective: Objective, tree: Tree, side: SideRows, x: np.ndarray, swaps: int, seed: int
) -> tuple[np.ndarray, float]:
    """The best list that a tabu search from x meets, and its value."""
    return tabu_search(objective, tree, side, x, _rests(tree, swaps, np.random.default_rng(seed)))


def _rests(tree: Tree, swaps: int, random: np.random.Generator) -> np.ndarray:
    """How long each swap's items rest in a tabu search. There are fewer swaps where one would take long."""
    size, length = len(tree.leaf), int(tree.upper[0])
    longest = max(min(12, length, (size - length) // 2), 2)
    return random.integers(longest // 2, longest + 1, min(swaps, 2 * 10**8 // (size * length)))


@kernel
def _best_of_tries(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    fractional: Iterate,
    target: np.ndarray,
    free: Iterate,
    start: np.ndarray,
    coins: np.ndarray,
    rests: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Mend `start`, `free` and a rounding of `target` for each row of coins, then search on from the best."""
    approach(objective, tree, fractional, target)
    best = iterate_at(objective, tree, start)
    best = _better_if_mended(objective, tree, side, copy_iterate(best), best)
    best = _better_if_mended(objective, tree, side, free, best)
    for draws in coins:
        point = copy_iterate(fractional)
        round_point(objective, tree, point, draws)
        best = _better_if_mended(objective, tree, side, point, best)
    return tabu_search(objective, tree, side, best.x, rests)


def _relax_with_rows(
    objective: Objective, tree: Tree, side: SideRows, point: Iterate, start: np.ndarray
) -> tuple[Relaxation, np.ndarray]:
    """The best bound met, and a point that nearly keeps the rows. Rough multipliers pick OSQP's working set."""
    length = int(tree.upper[0])
    charged = objective._replace(weights=objective.weights.copy())
    tolerance = slope_tolerance(objective, tree, point, SLOPE_SHARE)
    strides = np.full(len(side.limits), 0.3 * gradient_spread(point))

    def relaxation_from(multipliers: np.ndarray, rounds: int) -> Relaxation:
        arguments = (tree, side, multipliers, point, strides, rounds, tolerance, -np.inf)
        bound, _ = tune_multipliers(charged, objective.weights, *arguments)
        return Relaxation(copy_iterate(point), multipliers, bound)

    best = relaxation_from(np.zeros(len(side.limits)), _TUNING_ROUNDS)
    target, working = best.point.x, (start > 0) | (best.point.x > 0)
    reduced_costs = point.gradient - node_prices(tree, point.gradient, best_basis(tree, point.gradient))[tree.leaf]
    working[np.argsort(-reduced_costs, kind="stable")[: 2 * length + 10]] = True
    for _ in range(_WORKING_SET_ROUNDS):
        items = np.flatnonzero(working)
        answer = relax_with_osqp(objective, tree, side, items) if len(items) <= _LARGEST_WORKING_SET else None
        if answer is None:
            strides /= 10
            finer = relaxation_from(best.multipliers.copy(), 2 * _TUNING_ROUNDS)
            return min(best, finer, key=lambda relaxation: relaxation.bound), finer.point.x
        target, multipliers = answer
        best = min(best, relaxation_from(multipliers, 0), key=lambda relaxation: relaxation.bound)
        if point.x[~working].sum() < 0.05 * length + 0.5:
            break
        working |= point.x > 0
    return best, target


@kernel
def approach(objective: Objective, tree: Tree, point: Iterate, target: np.ndarray) -> None:
    """Move `point` towards `target` by steps that stay in the polytope, which OSQP's answer need not be in."""
    x = point.x
    for rising in range(len(x)):
        for falling in range(len(x) if target[rising] > x[rising] + 1e-3 else 0):
            amount = min(target[rising] - x[rising], x[falling] - (target[falling] if target[falling] > 1e-3 else 0))
            if amount > ROOM_TOLERANCE and falling != rising:
                amount = min(amount, room(tree, x, point.load, rising, falling))
                if amount > ROOM_TOLERANCE:
                    transfer(objective, tree, point, rising, falling, amount)


@kernel
def _better_if_mended(objective: Objective, tree: Tree, side: SideRows, point: Iterate, best: Iterate) -> Iterate:
    if repair(objective, tree, side, point):
        local_search(objective, tree, side, point)
        # A swap's running sums can hide rounding, so the rows are added up afresh.
        holds = fill_usage(side, point.x, np.empty(len(side.limits))) == 0
        if holds and value(objective, point) > value(objective, best):
            return point
    return best
