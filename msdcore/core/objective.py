"""The objective f(x) = w'x + c x'Dx + sum of s_i (x_i^2 - x_i), and a point that carries its gradient along.

The shift s changes no whole solution. It is chosen so that f is concave where sum(x) is fixed: 0 for distances of
negative type, below 0 to mend a matrix that is not, and above 0 to tighten a bound.
"""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.heap import best_place
from msdcore.core.matroids.laminar import Tree, fill_loads, move_mass
from msdcore.distances.space import Space, columns_a_pass, fill_columns

_CACHED_DISTANCES = 2**24  # 128 MB


class ColumnCache(NamedTuple):
    """The columns of D that have been needed. When it is full, the oldest gives way."""

    values: np.ndarray
    slot_of: np.ndarray
    item_in: np.ndarray
    cursor: np.ndarray  # the next slot to fill, and the slot handed out last


class Objective(NamedTuple):
    weights: np.ndarray
    pair_weight: float
    shift: np.ndarray
    space: Space
    columns: ColumnCache


class Iterate(NamedTuple):
    x: np.ndarray
    gradient: np.ndarray
    load: np.ndarray  # the sum of x under each node of the tree


@kernel
def make_objective(space: Space, relevance: np.ndarray, diversity: float, length: int, as_means: bool) -> Objective:
    """The objective for lists of one length: in means over items and pairs, or in the paper's sums."""
    size = len(relevance)
    item_weight = (1 - diversity) / length if as_means else 1 - diversity
    pair_weight = 0.0 if length < 2 else diversity / (length * (length - 1) if as_means else 2)
    weights = np.empty(size)
    for item in range(size):
        weights[item] = item_weight * relevance[item]
    return Objective(weights, pair_weight, np.zeros(size), space, make_columns(size))


@kernel
def make_columns(size: int) -> ColumnCache:
    slots = max(min(size, _CACHED_DISTANCES // max(size, 1)), 3)
    return ColumnCache(np.empty((slots, size)), np.full(size, -1), np.full(slots, -1), np.zeros(2, np.int64))


@inner
def column_slot(objective: Objective, item: int) -> int:
    """Where the distances from `item` lie in `objective.columns.values`. The column asked for before it stays too."""
    if objective.columns.slot_of[item] < 0:
        _compute_columns(objective.space, objective.columns, (item, item, item, item))
    objective.columns.cursor[1] = objective.columns.slot_of[item]
    return objective.columns.slot_of[item]


@inner
def compute_ahead(objective: Objective, item: int, gains: np.ndarray) -> None:
    """Where more columns come almost free with that of `item`, take those most likely to be needed next."""
    space, columns = objective.space, objective.columns
    count = min(columns_a_pass(space), len(columns.item_in) - 1)
    if columns.slot_of[item] < 0 and count > 1:
        keys = space.scratch[0, : len(gains)]
        for other in range(len(gains)):
            keys[other] = gains[other] if columns.slot_of[other] < 0 else -np.inf
        second = _next_likely(keys, item)
        third = _next_likely(keys, second) if count > 2 else second
        fourth = _next_likely(keys, third) if count > 3 else third
        _compute_columns(space, columns, (item, second, third, fourth))


@inner
def _next_likely(keys: np.ndarray, taken: int) -> int:
    """Strike out `taken`, and return the best of the rest, or `taken` again if none is left."""
    keys[taken] = -np.inf
    likely = best_place(keys)
    return likely if keys[likely] > -np.inf else taken


@inner
def _compute_columns(space: Space, columns: ColumnCache, items: tuple[int, int, int, int]) -> None:
    for item in items:
        if columns.slot_of[item] < 0:
            slot = columns.cursor[0]
            if slot == columns.cursor[1] and columns.item_in[slot] >= 0:
                slot = (slot + 1) % len(columns.item_in)
            if columns.item_in[slot] >= 0:
                columns.slot_of[columns.item_in[slot]] = -1
            columns.slot_of[item], columns.item_in[slot] = slot, item
            columns.cursor[0] = (slot + 1) % len(columns.item_in)
    values, slot_of, (p, q, r, s) = columns.values, columns.slot_of, items
    fill_columns(space, items, False, (values[slot_of[p]], values[slot_of[q]], values[slot_of[r]], values[slot_of[s]]))


@kernel
def iterate_at(objective: Objective, tree: Tree, x: np.ndarray) -> Iterate:
    """A new iterate at x, with its gradient computed afresh."""
    point = Iterate(np.zeros(len(x)), np.empty(len(x)), np.empty(len(tree.parent)))
    for item in range(len(x)):
        point.gradient[item] = objective.weights[item] - objective.shift[item]
    for item in range(len(x)):
        if x[item] != 0:
            add_mass(objective, point, item, x[item])
    fill_loads(tree, x, point.load)
    return point


@kernel
def copy_iterate(point: Iterate) -> Iterate:
    return Iterate(point.x.copy(), point.gradient.copy(), point.load.copy())


@inner
def add_mass(objective: Objective, point: Iterate, item: int, amount: float) -> None:
    """Raise one coordinate. The loads are left for the caller to set."""
    gradient, distances = point.gradient, objective.columns.values[column_slot(objective, item)]
    factor = 2 * objective.pair_weight * amount
    for other in range(len(gradient)):
        gradient[other] += factor * distances[other]
    gradient[item] += 2 * objective.shift[item] * amount
    point.x[item] += amount


@inner
def transfer(objective: Objective, tree: Tree, point: Iterate, rising: int, falling: int, amount: float) -> None:
    """Move mass between two items, and update the gradient with their two columns."""
    gradient, values = point.gradient, objective.columns.values
    to_rising, to_falling = values[column_slot(objective, rising)], values[column_slot(objective, falling)]
    factor = 2 * objective.pair_weight * amount
    for other in range(len(gradient)):
        gradient[other] += factor * (to_rising[other] - to_falling[other])
    gradient[rising] += 2 * objective.shift[rising] * amount
    gradient[falling] -= 2 * objective.shift[falling] * amount
    move_mass(tree, point.x, point.load, rising, falling, amount)


@inner
def curvature(objective: Objective, distance: float, first: int, second: int) -> float:
    """Moving mass t between two items gains t times their difference in gradient, less t^2 times this."""
    return 2 * objective.pair_weight * distance - objective.shift[first] - objective.shift[second]


@inner
def value(objective: Objective, point: Iterate) -> float:
    total = 0.0
    for item in range(len(point.x)):
        total += point.x[item] * (objective.weights[item] - objective.shift[item] + point.gradient[item])
    return total / 2


@inner
def magnitude(objective: Objective, point: Iterate) -> float:
    """The size of the terms that make up the value, which is what rounding errors are relative to."""
    total = 0.0
    for item in range(len(point.x)):
        terms = abs(objective.weights[item]) + abs(objective.shift[item]) + abs(point.gradient[item])
        total += point.x[item] * terms
    return total


@kernel
def chosen_items(x: np.ndarray) -> np.ndarray:
    items, count = np.empty(len(x), np.int64), 0
    for item in range(len(x)):
        items[count] = item
        count += x[item] > 0.5
    return items[:count]
