"""The exp transform with no `param`: a group's distances are measured against those among its best items."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.heap import heapify, pop_best
from msdcore.distances.points import Points
from msdcore.distances.space import fill_columns, make_space
from msdcore.distances.units import SCALE


@kernel
def scale_by_best_items(
    points: Points, rows: np.ndarray, offsets: np.ndarray, scores: np.ndarray, count: int, units: np.ndarray
) -> None:
    """Set each self-scaling term's scale to its mean distance among a group's `count` best items, unless that is 0."""
    heap = np.arange(len(rows))
    for group in range(len(units)):
        members = heap[offsets[group] : offsets[group + 1]]
        best = np.empty(min(count, len(members)), np.int64)
        heapify(scores, members)
        for taken in range(len(best)):
            best[taken] = rows[pop_best(scores, members[: len(members) - taken])]
        for place in range(len(points.terms)):
            term = points.terms[place]
            if term.self_scaling and term.weight > 0:
                alone = Points(points.terms[place : place + 1], *points[1:])
                mean = _mean_distance(alone, best, units[group, place : place + 1]) / term.weight
                units[group, place, SCALE] = mean or units[group, place, SCALE]


@kernel
def _mean_distance(points: Points, rows: np.ndarray, units: np.ndarray) -> float:
    space, distances, total = make_space(points, rows, units), np.empty((2, len(rows))), 0.0
    for item in range(1, len(rows), 2):
        second = min(item + 1, len(rows) - 1)
        outs = distances[0, :second], distances[second - item, :second]
        fill_columns(space, (item, second), True, outs)
        for other in range(second):
            total += outs[0][other] * (other < item) + outs[1][other] * (second > item)
    return 2 * total / max(len(rows) * (len(rows) - 1), 1)
