"""The relaxation by OSQP on a working set, for the groups in which the method of multipliers does not settle."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import SLOPE_SHARE
from msdcore.core.bound import best_basis, node_prices
from msdcore.core.lagrangian import Relaxation, gradient_spread, tune_multipliers
from msdcore.core.matroids.laminar import ROOM_TOLERANCE, Tree, room
from msdcore.core.objective import Iterate, Objective, copy_iterate, transfer
from msdcore.core.quadratic_program import relax_with_osqp
from msdcore.core.relaxation import slope_tolerance
from msdcore.core.side_rows import SideRows

_TUNING_ROUNDS = 16
_WORKING_SET_ROUNDS = 3
_LARGEST_WORKING_SET = 1000


def relax_on_working_set(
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
