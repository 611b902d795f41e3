"""What is reported about a list, computed afresh from its items."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.distances.points import NO_TRANSFORM
from msdcore.distances.space import fill_column, subspace
from msdcore.distances.units import SCALE
from msdcore.result import FIGURES
from msdcore.solver.heap import heapify, pop_best
from msdcore.solver.objective import Objective

OBJECTIVE, UPPER_BOUND, GAP, RELEVANCE, MEAN_DISTANCE, MIN_DISTANCE = range(len(FIGURES))


@kernel
def fill_figures(objective: Objective, relevance: np.ndarray, items: np.ndarray, bound: float, out: np.ndarray) -> None:
    """Set `out` to the figures of `msdcore.result.FIGURES`. One item has no smallest distance, so that is NaN."""
    space, distances = subspace(objective.space, items), np.empty(len(items))
    only_scaled = len(space.units) == 1 and space.points.terms[0].transform == NO_TRANSFORM
    linear = scores = raw_sum = shaped_sum = 0.0
    nearest = np.inf
    for place in range(len(items)):
        linear += objective.weights[items[place]]
        scores += relevance[items[place]]
        earlier = distances[:place]
        fill_column(space, place, True, earlier)
        raw_sum += _sum(earlier)
        for distance in earlier:
            nearest = min(nearest, distance)
        if not only_scaled:
            fill_column(space, place, False, earlier)
            shaped_sum += _sum(earlier)
    if only_scaled:
        shaped_sum = raw_sum / space.units[0, SCALE]
    out[OBJECTIVE] = linear + 2 * objective.pair_weight * shaped_sum
    out[UPPER_BOUND] = max(bound, out[OBJECTIVE])
    out[GAP] = relative_gap(out[OBJECTIVE], out[UPPER_BOUND])
    out[RELEVANCE] = scores / len(items)
    out[MEAN_DISTANCE] = 2 * raw_sum / max(len(items) * (len(items) - 1), 1)
    out[MIN_DISTANCE] = nearest if len(items) > 1 else np.nan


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


@inner
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
