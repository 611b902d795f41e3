"""The method under a transversal matroid, compiled. The relaxed point is a mixture of bases, which are lists."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.algorithm import SLOPE_SHARE
from msdcore.core.bound import ROUNDING_ROOM, tangent_value
from msdcore.core.heap import best_place
from msdcore.core.matroids.laminar import Tree, fill_loads
from msdcore.core.matroids.transversal import Matching, bar_spanned, match, search
from msdcore.core.objective import (
    Iterate,
    Objective,
    add_mass,
    chosen_items,
    column_slot,
    copy_iterate,
    curvature,
    iterate_at,
    magnitude,
    transfer,
    value,
)
from msdcore.core.relaxation import slope_tolerance

_MOST_BASES = 64
_MIXING_STEPS = 100


@kernel
def solve_matching(objective: Objective, tree: Tree, matching: Matching) -> tuple[np.ndarray, float]:
    """A list and the bound, with the length and the pins of `tree` but not its sets. All 0 if there is no list."""
    best = iterate_at(objective, tree, tree.floor)
    if not match(matching, tree.floor):
        return np.zeros(len(best.x)), np.inf
    start = greedy_basis(objective, tree, matching, best, True)
    fill_loads(tree, start, best.load)
    if best.load[0] < tree.upper[0]:
        return np.zeros(len(best.x)), np.inf
    relaxed = copy_iterate(best)
    best_met, bound = relax_over_bases(objective, tree, matching, relaxed)
    swap_within_matching(objective, tree, matching, best)
    # The items that the relaxed point leans to most make one more list.
    rounded = greedy_basis(objective, tree, matching, Iterate(relaxed.x, relaxed.x, relaxed.load), False)
    for x in (rounded, best_met):
        point = iterate_at(objective, tree, x)
        swap_within_matching(objective, tree, matching, point)
        best = point if value(objective, point) > value(objective, best) else best
    return best.x, bound


@kernel
def greedy_basis(objective: Objective, tree: Tree, matching: Matching, point: Iterate, grows: bool) -> np.ndarray:
    """From the pins on, take the item with the highest gradient that can have a slot. If `grows`, so does `point`."""
    basis, keys, missing = tree.floor.copy(), np.empty(len(point.x)), tree.upper[0]
    barred, is_full = np.empty(len(keys), np.bool_), np.zeros(len(matching.holder), np.bool_)
    match(matching, basis)
    for item in range(len(keys)):
        barred[item] = tree.floor[item] == tree.ceiling[item]
        missing -= tree.floor[item]
    while missing > 0:
        for item in range(len(keys)):
            keys[item] = -np.inf if barred[item] else point.gradient[item]
        best = best_place(keys)
        if barred[best]:
            break
        barred[best], circuit_size = True, search(matching, best, True)
        if circuit_size:
            bar_spanned(matching, circuit_size, is_full, barred)
            continue
        basis[best] = 1.0
        missing -= 1
        if grows:
            add_mass(objective, point, best, 1.0)
    return basis


@kernel
def relax_over_bases(objective: Objective, tree: Tree, matching: Matching, point: Iterate) -> tuple[np.ndarray, float]:
    """From the basis `point`: add the basis that the gradient asks for, mix all in the best way, and repeat.

    Returns the best basis that was added, and the bound. `point` ends at the mixture.
    """
    size, tolerance = len(point.x), slope_tolerance(objective, tree, point, SLOPE_SHARE)
    members, gradients = np.empty((_MOST_BASES, round(tree.upper[0])), np.int64), np.empty((_MOST_BASES, size))
    products, shares = np.empty((_MOST_BASES, _MOST_BASES)), np.zeros(_MOST_BASES)
    shares[0], bound, best, best_value, corner = 1.0, np.inf, point.x.copy(), -np.inf, point
    for new in range(_MOST_BASES):
        items = chosen_items(corner.x)
        for place in range(len(items)):
            members[new, place] = items[place]
        for item in range(size):
            gradients[new, item] = corner.gradient[item]
        for other in range(new + 1):
            products[other, new] = _sum_over(gradients[other], members[new])
            products[new, other] = _sum_over(gradients[new], members[other])
        _mix(products, shares[: new + 1], tolerance / 4)
        point.x[:] = 0.0
        point.gradient[:] = 0.0
        for other in range(new + 1):
            share = shares[other]
            for item in members[other]:
                point.x[item] += share
            for item in range(size if share else 0):
                point.gradient[item] += share * gradients[other, item]
        basis = greedy_basis(objective, tree, matching, point, False)
        bound = min(bound, tangent_value(objective, point, basis))
        if bound - value(objective, point) <= tolerance + 4 * ROUNDING_ROOM * magnitude(objective, point):
            break
        corner = iterate_at(objective, tree, basis)
        if value(objective, corner) > best_value:
            best, best_value = basis, value(objective, corner)
    return best, bound


@inner
def _sum_over(values: np.ndarray, items: np.ndarray) -> float:
    total = 0.0
    for item in items:
        total += values[item]
    return total


@kernel
def _mix(products: np.ndarray, shares: np.ndarray, tolerance: float) -> None:
    """Pairwise steps between bases. `products[a, b]` is the gradient at basis a times basis b."""
    slopes = np.zeros(len(shares))
    for basis in range(len(shares)):
        for other in range(len(shares)):
            slopes[other] += shares[basis] * products[basis, other]
    for _ in range(_MIXING_STEPS):
        rising, falling, lowest = best_place(slopes), 0, np.inf
        for basis in range(len(shares)):
            if shares[basis] > 0 and slopes[basis] < lowest:
                falling, lowest = basis, slopes[basis]
        if slopes[rising] - lowest <= tolerance:
            break
        bend = products[rising, falling] + products[falling, rising]
        bend -= products[rising, rising] + products[falling, falling]
        amount = min(shares[falling], (slopes[rising] - lowest) / bend if bend > 0 else 1.0)
        shares[rising] += amount
        shares[falling] -= amount
        for basis in range(len(shares)):
            slopes[basis] += amount * (products[rising, basis] - products[falling, basis])


@kernel
def swap_within_matching(objective: Objective, tree: Tree, matching: Matching, point: Iterate) -> None:
    """Make the best swap that leaves each item a slot while one helps, in place."""
    x, gradient = point.x, point.gradient
    for _ in range(100 + 10 * round(tree.upper[0])):
        match(matching, x)
        members, lowest = chosen_items(x), np.inf
        for member in members:
            lowest = min(lowest, gradient[member] if x[member] > tree.floor[member] else np.inf)
        entering, leaving, best_gain = -1, -1, 1e-13 * magnitude(objective, point)
        for other in range(len(x)):
            if gradient[other] - lowest > best_gain and x[other] < tree.ceiling[other]:
                circuit_size = search(matching, other, False)
                for member in matching.queue[1:circuit_size] if circuit_size else members:
                    gain = gradient[other] - gradient[member]
                    if gain > best_gain and x[member] > tree.floor[member]:
                        distance = objective.columns.values[column_slot(objective, member), other]
                        gain -= curvature(objective, distance, other, member)
                        if gain > best_gain:
                            entering, leaving, best_gain = other, member, gain
        if entering < 0:
            break
        transfer(objective, tree, point, entering, leaving, 1.0)
