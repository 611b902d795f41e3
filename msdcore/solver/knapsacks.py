"""The tree with side rows: relax with OSQP on a working set, round at random, repair, polish (Theorems 4 and 10)."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.constraints.group import Layout
from msdcore.constraints.side import SideRows, fill_usage
from msdcore.constraints.tree import ROOM_TOLERANCE, Tree, room
from msdcore.solver.bound import best_basis, node_prices
from msdcore.solver.multipliers import gradient_spread, tune_multipliers
from msdcore.solver.nested import MAX_STEPS, SLOPE_SHARE, solve_nested
from msdcore.solver.objective import Iterate, Objective, copy_iterate, iterate_at, transfer, value
from msdcore.solver.polish import polish, repair, tabu_search
from msdcore.solver.problem import Relaxation, Solution
from msdcore.solver.quadratic import relax_with_osqp
from msdcore.solver.relax import slope_tolerance
from msdcore.solver.rounding import round_point

_TUNING_ROUNDS = 16
_WORKING_SET_ROUNDS = 3
_LARGEST_WORKING_SET = 1000
_TRIES = 6
_TABU_SWAPS = 20


def solve_layout(objective: Objective, layout: Layout, start: np.ndarray, seed: int) -> Solution:
    """The best list found that obeys the layout, given one, `start`, that does."""
    tree, side = layout.tree, layout.side
    free, relaxed, bound = solve_nested(objective, tree, MAX_STEPS)
    if fill_usage(side, free.x, np.empty(len(side.limits))) == 0:
        return Solution(free.x, value(objective, free), bound, Relaxation(layout, relaxed, 0 * side.limits, bound))

    fractional = copy_iterate(relaxed)
    relaxation, target = _relax_with_rows(objective, layout, relaxed, start)
    approach(objective, tree, fractional, target)
    best = iterate_at(objective, tree, start)
    polish(objective, tree, side, best)
    if fill_usage(side, best.x, np.empty(len(side.limits))) > 0:  # a swap's running sums can hide rounding
        best = iterate_at(objective, tree, start)
    for coins in np.random.default_rng(seed).random((_TRIES, 64)):
        point = copy_iterate(fractional)
        round_point(objective, tree, point, coins)
        best = better_if_mended(objective, tree, side, point, best)
    best = better_if_mended(objective, tree, side, free, best)
    best = wander(objective, layout, best, _TABU_SWAPS, seed)
    return Solution(best.x, value(objective, best), min(bound, relaxation.bound), relaxation)


def wander(objective: Objective, layout: Layout, point: Iterate, swaps: int, seed: int) -> Iterate:
    """The best list that a tabu search from `point` meets. It is skipped where a swap would take long."""
    size, length = len(point.x), int(layout.tree.upper[0])
    swaps = min(swaps, 2 * 10**8 // (size * length))
    longest_rest = max(min(12, length, (size - length) // 2), 2)
    rests = np.random.default_rng(seed).integers(longest_rest // 2, longest_rest + 1, swaps)
    x = tabu_search(objective, layout.tree, layout.side, copy_iterate(point), rests)
    return point if np.array_equal(x, point.x) else iterate_at(objective, layout.tree, x)


def _relax_with_rows(
    objective: Objective, layout: Layout, point: Iterate, start: np.ndarray
) -> tuple[Relaxation, np.ndarray]:
    """The best bound met, and a point that nearly keeps the rows. Rough multipliers pick OSQP's working set."""
    tree, side, length = layout.tree, layout.side, int(layout.tree.upper[0])
    charged = objective._replace(weights=objective.weights.copy())
    tolerance = slope_tolerance(objective, tree, point, SLOPE_SHARE)
    strides = np.full(len(side.limits), 0.3 * gradient_spread(point))

    def relaxation_from(multipliers: np.ndarray, rounds: int) -> Relaxation:
        arguments = (tree, side, multipliers, point, strides, rounds, tolerance, -np.inf)
        bound, _ = tune_multipliers(charged, objective.weights, *arguments)
        return Relaxation(layout, copy_iterate(point), multipliers, bound)

    best = relaxation_from(np.zeros(len(side.limits)), _TUNING_ROUNDS)
    target, working = best.point.x, (start > 0) | (best.point.x > 0)
    margins = point.gradient - node_prices(tree, point.gradient, best_basis(tree, point.gradient))[tree.leaf]
    working[np.argsort(-margins, kind="stable")[: 2 * length + 10]] = True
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


def better_if_mended(objective: Objective, tree: Tree, side: SideRows, point: Iterate, best: Iterate) -> Iterate:
    if repair(objective, tree, side, point):
        polish(objective, tree, side, point)
        if value(objective, point) > value(objective, best) and fill_usage(side, point.x, 0 * side.limits) == 0:
            return point
    return best
