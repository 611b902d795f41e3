"""The upper bound, from Lemma 3: f is concave where sum(x) is fixed, so it lies under each of its tangents.

For any such x with gradient g, solved or not, OPT <= f(x) - g'x + max { g'y : y a basis }. The maximum is found by the
matroid's greedy algorithm.
"""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.heap import heapify, pop_best
from msdcore.core.matroids.laminar import Tree, claim, fill_loads, has_place, start_claims
from msdcore.core.objective import Iterate, Objective, magnitude, value
from msdcore.core.relaxation import FALL, RISE, extreme_gradients, outermost_gradients

# Room for rounding, as a share of the terms summed: far above what float64 loses, far below the optimal gap.
ROUNDING_ROOM = 1e-10


@kernel
def best_basis(tree: Tree, gains: np.ndarray) -> np.ndarray:
    """The matroid's greedy algorithm: the 0/1 point of the tree with the largest sum of gains."""
    return _greedy_basis(tree, gains, -np.inf)


@kernel
def tangent_basis(tree: Tree, point: Iterate) -> np.ndarray:
    """The best basis for the point's gradient. The point's own items hold a basis, so those under them all can wait."""
    return _greedy_basis(tree, point.gradient, outermost_gradients(tree, point)[FALL])


@kernel
def _greedy_basis(tree: Tree, gains: np.ndarray, likely_from: float) -> np.ndarray:
    basis, claimed, heap = tree.floor.copy(), np.empty(len(tree.parent)), np.empty(len(gains), np.int64)
    start_claims(tree, claimed)
    missing = tree.upper[0]
    for item in range(len(gains)):
        missing -= tree.floor[item]
    for likely in (True, False):
        size = 0
        for item in range(len(gains) if missing > 0 else 0):
            heap[size] = item
            size += (tree.floor[item] < tree.ceiling[item]) & ((gains[item] >= likely_from) == likely)
        heapify(gains, heap[:size])
        while missing > 0 and size > 0:
            item = pop_best(gains, heap[:size])
            size -= 1
            if has_place(tree, claimed, tree.leaf[item]):
                claim(tree, claimed, tree.leaf[item])
                basis[item] = 1.0
                missing -= 1
    return basis


@inner
def tangent_value(objective: Objective, point: Iterate, basis: np.ndarray) -> float:
    """The tangent at `point`, which lies above f on the whole slice, at `basis`."""
    rise = size = 0.0
    for item in range(len(basis)):
        rise += point.gradient[item] * (basis[item] - point.x[item])
        size += abs(point.gradient[item]) * basis[item]
    return value(objective, point) + rise + ROUNDING_ROOM * (size + magnitude(objective, point))


@kernel
def dual_bound(objective: Objective, tree: Tree, point: Iterate) -> float:
    return tangent_value(objective, point, tangent_basis(tree, point))


@kernel
def node_prices(tree: Tree, gains: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The dual solution that proves `basis` best: what a place costs under each node.

    Any basis that takes an item from outside `basis`, or leaves one of it out, has a sum of gains that is lower by at
    least the distance between that item's gain and its leaf's price.
    """
    at_basis = Iterate(basis, gains, np.empty(len(tree.parent)))
    fill_loads(tree, basis, at_basis.load)
    extremes, prices = np.empty((2, len(tree.parent))), np.empty(len(tree.parent))
    extreme_gradients(tree, at_basis, np.arange(len(gains)), extremes, np.empty(len(prices), np.int64))
    highest, lowest = extremes[RISE], extremes[FALL]
    prices[0] = lowest[0] if lowest[0] < np.inf else highest[0] if highest[0] > -np.inf else 0.0
    for node in range(1, len(prices)):
        prices[node] = min(max(prices[tree.parent[node]], highest[node]), lowest[node])
    return prices
