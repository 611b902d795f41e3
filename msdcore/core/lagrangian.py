"""The bound with side rows: for any u >= 0, OPT <= u'b + the bound of f - u'Ax over the tree."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.bound import ROUNDING_ROOM, tangent_basis, tangent_value
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective
from msdcore.core.relaxation import relax
from msdcore.core.side_rows import SideRows, fill_usage, item_charges

_STEPS_A_ROUND = 2000


class Relaxation(NamedTuple):
    """A proof of `bound`. The point's gradient is that of the objective less the side rows' charges, A'u."""

    point: Iterate
    multipliers: np.ndarray
    bound: float


@kernel
def charge(charged: Objective, weights: np.ndarray, side: SideRows, multipliers: np.ndarray, point: Iterate) -> None:
    """Set the weights of `charged` to `weights` - A'u, and bring the point's gradient along."""
    charges = item_charges(side, multipliers)
    for item in range(len(weights)):
        weight = weights[item] - charges[item]
        point.gradient[item] += weight - charged.weights[item]
        charged.weights[item] = weight


@kernel
def lagrangian_bound(
    charged: Objective, tree: Tree, side: SideRows, multipliers: np.ndarray, point: Iterate, tolerance: float
) -> tuple[float, np.ndarray]:
    """Relax at these multipliers, and return what `bound_at` does."""
    relax(charged, tree, point, tolerance, _STEPS_A_ROUND + len(point.x))
    return bound_at(charged, tree, side, multipliers, point)


@kernel
def bound_at(
    charged: Objective, tree: Tree, side: SideRows, multipliers: np.ndarray, point: Iterate
) -> tuple[float, np.ndarray]:
    """The bound from the tangent at `point`, and the basis at which the tangent reaches it."""
    basis = tangent_basis(tree, point)
    bound = tangent_value(charged, point, basis)
    for row in range(len(multipliers)):
        bound += multipliers[row] * (side.limits[row] + ROUNDING_ROOM * abs(side.limits[row]))
    return bound, basis


@kernel
def tune_multipliers(
    charged: Objective,
    weights: np.ndarray,
    tree: Tree,
    side: SideRows,
    multipliers: np.ndarray,
    point: Iterate,
    strides: np.ndarray,
    rounds: int,
    tolerance: float,
    cutoff: float,
) -> tuple[float, np.ndarray]:
    """Lower the bound by moving u, in place, until it is at `cutoff`.

    Each multiplier rises while its row is exceeded and falls while it is not, with a stride of its own that grows
    until it overshoots and then halves. That needs no scale, and no smoothness.
    """
    charge(charged, weights, side, multipliers, point)
    bound, basis = lagrangian_bound(charged, tree, side, multipliers, point, tolerance)
    if len(multipliers) == 0:
        return bound, basis
    lowest, best, moves, used = bound, multipliers.copy(), np.zeros(len(strides)), np.empty(len(strides))
    for _ in range(rounds):
        if bound <= cutoff:
            break
        fill_usage(side, point.x, used)
        moved = False
        for row in range(len(used)):
            excess = used[row] - side.limits[row]
            if excess > 1e-9 or (excess < -1e-9 and multipliers[row] > 0):
                stride = abs(moves[row]) * (1.5 if moves[row] * excess > 0 else 0.5) if moves[row] else strides[row]
                moves[row], moved = stride if excess > 0 else -stride, True
                multipliers[row] = max(multipliers[row] + moves[row], 0.0)
        if not moved:
            break
        charge(charged, weights, side, multipliers, point)
        bound, basis = lagrangian_bound(charged, tree, side, multipliers, point, tolerance)
        if bound < lowest:
            lowest, best = bound, multipliers.copy()
    if bound > lowest:
        for row in range(len(best)):
            multipliers[row] = best[row]
        charge(charged, weights, side, multipliers, point)
        bound, basis = lagrangian_bound(charged, tree, side, multipliers, point, tolerance)
    return bound, basis


def gradient_spread(point: Iterate) -> float:
    """How much items differ in worth: the natural size of a multiplier."""
    return float(point.gradient.std() or np.abs(point.gradient).max() or 1.0)
