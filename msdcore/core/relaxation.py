"""The convex relaxation (Theorem 4): maximise f over the base polytope of a laminar matroid.

By Lemma 3, distances of negative type make f concave where sum(x) is fixed, so a point that no move improves is a
global maximum. Each step moves mass between two items, by an amount that has a closed form.
"""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.heap import from_ordinal, ordinal
from msdcore.core.matroids.laminar import ROOM_TOLERANCE, Tree, room
from msdcore.core.objective import Iterate, Objective, column_slot, compute_ahead, curvature, magnitude, transfer

RISE, FALL = range(2)


@kernel
def relax(objective: Objective, tree: Tree, point: Iterate, tolerance: float, max_steps: int) -> int:
    """Improve `point` in place until no move has a slope above `tolerance`. Returns the steps taken."""
    movers = np.empty(len(point.x), np.int64)
    extremes, risers = np.empty((2, len(tree.parent))), np.empty(len(tree.parent), np.int64)
    steps = 0
    while steps < max_steps:
        active, before = movers[: find_movers(tree, point, movers)], steps
        # A scan costs about as much as the steps up to the next one do.
        while steps < min(before + 1 + 2 * len(point.x) // (1 + len(active)), max_steps):
            extreme_gradients(tree, point, active, extremes, risers)
            rising = steepest_riser(extremes, risers, tolerance)
            if rising < 0 or not _step(objective, tree, point, active, rising):
                break
            steps += 1
        if steps == before:
            break
    return steps


@inner
def slope_tolerance(objective: Objective, tree: Tree, point: Iterate, share: float) -> float:
    """A share of one pair's worth. That is what rounding costs too, so the stop is equally fine at every k."""
    pairs = 0.0
    for item in range(len(point.x)):
        pairs += point.x[item] * (point.gradient[item] - objective.weights[item] - objective.shift[item])
    length = tree.upper[0]
    return share * abs(pairs) / length**2 + 1e-14 * magnitude(objective, point) / length * (objective.pair_weight > 0)


@inner
def extreme_gradients(tree: Tree, point: Iterate, items: np.ndarray, extremes: np.ndarray, risers: np.ndarray) -> None:
    """At each node: the highest gradient that can rise beneath it and its item, and the lowest that can fall."""
    x, gradient, highest, lowest = point.x, point.gradient, extremes[RISE], extremes[FALL]
    highest[:] = -np.inf
    lowest[:] = np.inf
    for item in items:
        node = tree.leaf[item]
        rise = gradient[item] if x[item] < tree.ceiling[item] - ROOM_TOLERANCE else -np.inf
        fall = gradient[item] if x[item] > tree.floor[item] + ROOM_TOLERANCE else np.inf
        risers[node] = item if rise > highest[node] else risers[node]
        highest[node], lowest[node] = max(highest[node], rise), min(lowest[node], fall)
    for node in range(len(highest) - 1, 0, -1):
        parent = tree.parent[node]
        if highest[node] > highest[parent] and point.load[node] < tree.upper[node] - ROOM_TOLERANCE:
            highest[parent], risers[parent] = highest[node], risers[node]
        if lowest[node] < lowest[parent] and point.load[node] > tree.lower[node] + ROOM_TOLERANCE:
            lowest[parent] = lowest[node]


@inner
def outermost_gradients(tree: Tree, point: Iterate) -> tuple[float, float]:
    """The highest gradient of an item that can rise and the lowest of one that can fall, the tree aside."""
    x, highest, lowest = point.x, ordinal(-np.inf), ordinal(np.inf)
    for item in range(len(x)):
        slope = ordinal(point.gradient[item])
        highest = max(highest, slope if x[item] < tree.ceiling[item] else ordinal(-np.inf))
        lowest = min(lowest, slope if x[item] > tree.floor[item] else ordinal(np.inf))
    return from_ordinal(highest), from_ordinal(lowest)


@inner
def find_movers(tree: Tree, point: Iterate, movers: np.ndarray) -> int:
    """List the items that have a partner for an uphill move, the tree aside. Steps look at these alone."""
    x, gradient, (highest, lowest), count = point.x, point.gradient, outermost_gradients(tree, point), 0
    for item in range(len(x)):  # flags first, since that loop is vectorised and the next one cannot be
        rises = (x[item] < tree.ceiling[item]) & (gradient[item] >= lowest)
        falls = (x[item] > tree.floor[item]) & (gradient[item] <= highest)
        movers[item] = rises | falls
    for item in range(len(x)):
        movers[count], count = item, count + movers[item]
    return count


@inner
def steepest_riser(extremes: np.ndarray, risers: np.ndarray, tolerance: float) -> int:
    rising, steepest = -1, tolerance
    for node in range(len(risers)):
        if extremes[RISE, node] - extremes[FALL, node] > steepest:
            rising, steepest = risers[node], extremes[RISE, node] - extremes[FALL, node]
    return rising


@inner
def _step(objective: Objective, tree: Tree, point: Iterate, items: np.ndarray, rising: int) -> bool:
    """Take mass from the partner whose line has the highest peak, as far as that peak or as there is room."""
    x, gradient = point.x, point.gradient
    compute_ahead(objective, rising, gradient)
    distances = objective.columns.values[column_slot(objective, rising)]
    falling, best_peak, amount = -1, -1.0, 0.0
    for item in items:
        slope = gradient[rising] - gradient[item]
        # Duplicates have no curvature; this floor sends their step to the end of the room.
        stride = slope / max(2 * curvature(objective, distances[item], rising, item), 1e-3 * abs(slope))
        if (slope > 0) & (x[item] > tree.floor[item]) & (slope * stride > best_peak):
            space = room(tree, x, point.load, rising, item)
            if space > ROOM_TOLERANCE / 2:
                falling, best_peak, amount = item, slope * stride, min(stride, space)
    if falling >= 0:
        transfer(objective, tree, point, rising, falling, amount)
    return falling >= 0
