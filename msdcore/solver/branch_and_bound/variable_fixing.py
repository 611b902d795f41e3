"""Variable fixing: by branching, by reduced cost, and by what the side rows leave possible."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.bound import node_prices
from msdcore.core.matroids.laminar import ROOM_TOLERANCE, Tree, room
from msdcore.core.objective import Iterate, Objective, transfer
from msdcore.core.side_rows import SideRows


class Trail(NamedTuple):
    """The items fixed so far, in order, so that they can be freed again."""

    items: np.ndarray
    size: np.ndarray


@inner
def fix(objective: Objective, tree: Tree, point: Iterate, trail: Trail, item: int, target: float) -> bool:
    """Fix an item at 0 or 1, and move the point there by the cheapest exchanges. False if the tree forbids it."""
    x, direction = point.x, 2 * target - 1
    while abs(x[item] - target) > ROOM_TOLERANCE:
        partner, cheapest, amount = -1, np.inf, 0.0
        for other in range(len(x)):
            if direction * point.gradient[other] < cheapest and other != item:
                rising, falling = (item, other) if target else (other, item)
                space = room(tree, x, point.load, rising, falling)
                if space > ROOM_TOLERANCE:
                    partner, cheapest, amount = other, direction * point.gradient[other], space
        if partner < 0:
            break
        rising, falling = (item, partner) if target else (partner, item)
        transfer(objective, tree, point, rising, falling, amount)
    tree.floor[item] = tree.ceiling[item] = target
    trail.items[trail.size[0]] = item
    trail.size[0] += 1
    return abs(x[item] - target) < 0.5  # the polytope's corners are whole, so an item gets all the way or nowhere


@inner
def free_back_to(tree: Tree, trail: Trail, size: int) -> None:
    for item in trail.items[size : trail.size[0]]:
        tree.floor[item], tree.ceiling[item] = 0.0, 1.0
    trail.size[0] = size


@kernel
def fix_by_reduced_cost(
    objective: Objective, tree: Tree, point: Iterate, trail: Trail, basis: np.ndarray, bound: float, cutoff: float
) -> float:
    """Fix each item whose forced entry or exit drops `bound` to `cutoff`. Returns a bound on the lists given up."""
    gains, given_up = point.gradient.copy(), -np.inf
    prices = node_prices(tree, gains, basis)
    for item in range(len(gains)):
        otherwise = bound - abs(gains[item] - prices[tree.leaf[item]])
        if otherwise <= cutoff and tree.floor[item] < tree.ceiling[item]:
            given_up = max(given_up, otherwise)
            fix(objective, tree, point, trail, item, basis[item])
    return given_up


@kernel
def fix_by_side_rows(objective: Objective, tree: Tree, side: SideRows, point: Iterate, trail: Trail) -> bool:
    """Exclude each item that would exceed a row however the list is completed. False if every completion does."""
    rows = len(side.limits)
    left, lightest, negatives, holders = side.limits.copy(), np.full(rows, np.inf), np.zeros(rows), np.zeros(rows)
    missing, free = tree.upper[0], 0
    for item in range(len(point.x)):
        missing -= tree.floor[item]
        free += tree.floor[item] < tree.ceiling[item]
        for entry in range(side.starts[item], side.starts[item + 1] if tree.ceiling[item] else 0):
            row, amount = side.rows[entry], side.amounts[entry]
            if tree.floor[item]:
                left[row] -= amount
            else:
                lightest[row] = min(lightest[row], amount)
                negatives[row] += min(amount, 0.0)
                holders[row] += 1
    for row in range(rows):
        if holders[row] < free or free == 0:
            lightest[row] = min(lightest[row], 0.0)
        if max(missing * lightest[row], negatives[row]) > left[row]:
            return False
    for item in range(len(point.x) if missing else 0):
        for entry in range(side.starts[item], side.starts[item + 1]):
            row = side.rows[entry]
            too_heavy = side.amounts[entry] + max((missing - 1) * lightest[row], negatives[row]) > left[row]
            if too_heavy and tree.floor[item] < tree.ceiling[item]:
                if not fix(objective, tree, point, trail, item, tree.floor[item]):
                    return False
                break
    return True
