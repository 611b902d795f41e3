"""What is reported about a list, computed afresh from its items."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.heap import heapify, pop_best
from msdcore.core.objective import Objective
from msdcore.distances.extremes import largest_distance
from msdcore.distances.points import NO_TRANSFORM
from msdcore.distances.space import fill_columns, subspace
from msdcore.distances.units import SCALE
from msdcore.result import FIGURES

OBJECTIVE, UPPER_BOUND, GAP, RELEVANCE, MEAN_DISTANCE, MIN_DISTANCE = range(len(FIGURES))


@kernel
def fill_figures(objective: Objective, relevance: np.ndarray, items: np.ndarray, bound: float, out: np.ndarray) -> None:
    """Set `out` to the figures of `msdcore.result.FIGURES`. One item has no smallest distance, so that is NaN."""
    terms, scale = objective.space.points.terms, objective.space.units[0, SCALE]
    only_scaled = len(terms) == 1 and terms[0].transform == NO_TRANSFORM
    raw_sum, nearest = _over_pairs(objective, items, True, only_scaled and scale == 1)
    shaped_sum = raw_sum / scale if only_scaled else _over_pairs(objective, items, False, True)[0]
    linear = scores = 0.0
    for item in items:
        linear += objective.weights[item]
        scores += relevance[item]
    out[OBJECTIVE] = linear + 2 * objective.pair_weight * shaped_sum
    most_pairs = most_from_pairs(objective, len(items))
    if bound > linear + most_pairs:
        bound = min(bound, highest_sum(objective.weights, len(items)) + most_pairs)
    out[UPPER_BOUND] = max(bound, out[OBJECTIVE])
    out[GAP] = relative_gap(out[OBJECTIVE], out[UPPER_BOUND])
    out[RELEVANCE] = scores / len(items)
    out[MEAN_DISTANCE] = 2 * raw_sum / max(len(items) * (len(items) - 1), 1)
    out[MIN_DISTANCE] = nearest if len(items) > 1 else np.nan


@kernel
def most_from_pairs(objective: Objective, length: int) -> float:
    """With the highest weights, this is the trivial bound: every pair at the largest distance."""
    if objective.pair_weight == 0:
        return 0.0
    return objective.pair_weight * (length * (length - 1)) * largest_distance(objective.space)


@kernel
def highest_sum(values: np.ndarray, count: int) -> float:
    heap, total = np.arange(len(values)), 0.0
    heapify(values, heap)
    for taken in range(count):
        total += values[pop_best(values, heap[: len(heap) - taken])]
    return total


@inner
def relative_gap(objective: float, bound: float) -> float:
    size = max(abs(bound), abs(objective))
    return (bound - objective) / size if size > 0 else 0.0


@inner
def fill_display_order(scores: np.ndarray, items: np.ndarray, out: np.ndarray) -> None:
    """Best score first, ties by position. It reorders `items` too."""
    heapify(scores, items)
    for place in range(len(items)):
        out[place] = pop_best(scores, items[: len(items) - place])


@kernel
def _over_pairs(objective: Objective, items: np.ndarray, raw: bool, as_cached: bool) -> tuple[float, float]:
    """The sum and the least of the distances between `items`. `as_cached` says that the solver's columns hold them."""
    for item in items:
        as_cached &= objective.columns.slot_of[item] >= 0
    space, distances = subspace(objective.space, items[: 0 if as_cached else len(items)]), np.empty(len(items))
    total, nearest = 0.0, np.inf
    for place in range(1, len(items)):
        earlier, own = distances[:place], 0.0
        if as_cached:
            column = objective.columns.values[objective.columns.slot_of[items[place]]]
            for other in range(place):
                earlier[other] = column[items[other]]
        else:
            fill_columns(space, (place, place), raw, (earlier, earlier))
        for distance in earlier:
            own, nearest = own + distance, min(nearest, distance)
        total += own
    return total, nearest
