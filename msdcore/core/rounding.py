"""Rounding a fractional point to a list (Theorem 5), with a loss of at most (4 + 2 ln k)/k of its value.

The tight sets form a chain, whose differences are rings (Lemma 7). Each step takes the fractional pair within one ring
with the least x_i x_j d(i, j), and moves it the better way until one more set is tight. Lemma 8 bounds what a step
loses. With random directions, the same steps keep the mean of x, which Theorem 10 needs.
"""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.matroids.laminar import Tree, fill_loads, room
from msdcore.core.objective import Iterate, Objective, column_slot, transfer

_WHOLE = 1e-9


@kernel
def round_point(objective: Objective, tree: Tree, point: Iterate, coins: np.ndarray) -> None:
    """Round `point` in place.

    With no coins this is Theorem 5. With one uniform draw for each item, each step goes either way with the odds that
    keep the mean of x, and so of every side row (Theorem 10).
    """
    items, rings = np.arange(len(point.x)), np.empty(len(point.x), np.int64)
    for step in range(len(point.x) + 1):
        items = items[: keep_fractional(point.x, items)]
        if not rounding_step(objective, tree, point, items, rings, coins[step % len(coins)] if len(coins) else -1.0):
            break
    for item in range(len(point.x)):
        point.x[item] = 1.0 if point.x[item] > 0.5 else 0.0
    fill_loads(tree, point.x, point.load)


@inner
def keep_fractional(x: np.ndarray, items: np.ndarray) -> int:
    count = 0
    for item in items:
        items[count] = item
        count += abs(x[item] - 0.5) < 0.5 - _WHOLE
    return count


@inner
def rounding_step(
    objective: Objective, tree: Tree, point: Iterate, items: np.ndarray, rings: np.ndarray, coin: float
) -> bool:
    """Move one pair of fractional `items` until a new set is tight. False when no pair is left."""
    for item in items:
        # An item's ring is the nearest tight node above it.
        node = tree.leaf[item]
        while node > 0 and tree.lower[node] + _WHOLE < point.load[node] < tree.upper[node] - _WHOLE:
            node = tree.parent[node]
        rings[item] = node
    first, second = cheapest_pair(objective, point.x, items, rings)
    if first < 0:
        return False
    forth, back = room(tree, point.x, point.load, first, second), room(tree, point.x, point.load, second, first)
    if coin * (forth + back) < back if coin >= 0 else gains_by_rising(objective, point, first, second):
        transfer(objective, tree, point, first, second, forth)
    else:
        transfer(objective, tree, point, second, first, back)
    return True


@inner
def cheapest_pair(objective: Objective, x: np.ndarray, items: np.ndarray, rings: np.ndarray) -> tuple[int, int]:
    """The pair in one ring with the least x_i x_j d(i, j), or (-1, -1). Distances that have no weight have no say."""
    first, second, least = -1, -1, np.inf
    for place in range(1, len(items)):
        item = items[place]
        distances = objective.columns.values[column_slot(objective, item)]
        for other in items[:place]:
            cost = x[item] * x[other] * (distances[other] if objective.pair_weight else 1.0)
            if cost < least and rings[other] == rings[item]:
                first, second, least = other, item, cost
    return first, second


@inner
def gains_by_rising(objective: Objective, point: Iterate, first: int, second: int) -> bool:
    """Whether the unshifted f, without the pair's own term, grows as mass moves from `second` to `first`."""
    x, shift = point.x, objective.shift
    own = 2 * objective.pair_weight * objective.columns.values[column_slot(objective, first), second]
    first_slope = point.gradient[first] - shift[first] * (2 * x[first] - 1) - own * x[second]
    second_slope = point.gradient[second] - shift[second] * (2 * x[second] - 1) - own * x[first]
    return first_slope >= second_slope


def round_independently(x: np.ndarray, k: int, *, shrink: float = 0.1, seed: int = 0) -> np.ndarray:
    """The paper's rounding for a plain k: take item i with chance (1 - shrink) x_i, on its own.

    A draw with more than k items is thrown away, so the result has at most k, and often fewer.
    """
    chances = (1 - shrink) * np.asarray(x, np.float64)
    if not 0 <= shrink <= 1 or not np.all((chances >= 0) & (chances <= 1)) or chances.sum() > k + 1e-6:
        raise ValueError("x must lie in [0, 1] and sum to at most k, and shrink must lie in [0, 1].")
    random = np.random.default_rng(seed)
    while len(items := np.flatnonzero(random.random(len(chances)) < chances)) > k:
        pass  # the median count is at most k, so half the draws pass
    return items
