"""Which candidates a group may choose from, and their scaled scores."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.heap import heapify, pop_best


@kernel
def shortlisted(offsets: np.ndarray, scores: np.ndarray, pinned: np.ndarray, shortlist: int) -> np.ndarray:
    """Which candidates are pinned or among their group's `shortlist` best; ties go to the earlier."""
    keep, heap = pinned.copy(), np.arange(len(scores))
    for group in range(len(offsets) - 1):
        members = heap[offsets[group] : offsets[group + 1]]
        heapify(scores, members)
        for taken in range(min(shortlist, len(members))):
            keep[pop_best(scores, members[: len(members) - taken])] = True
    return keep


@kernel
def minmax_scaled(offsets: np.ndarray, scores: np.ndarray) -> np.ndarray:
    scaled = np.empty(len(scores))
    for group in range(len(offsets) - 1):
        members, low, high = scores[offsets[group] : offsets[group + 1]], np.inf, -np.inf
        for score in members:
            low, high = min(low, score), max(high, score)
        scale_between(members, low, high, scaled[offsets[group] : offsets[group + 1]])
    return scaled


@inner
def scale_between(scores: np.ndarray, low: float, high: float, out: np.ndarray) -> None:
    # Halving is exact, and keeps the span of the largest floats finite.
    span = high / 2 - low / 2
    for item in range(len(scores)):
        out[item] = (scores[item] / 2 - low / 2) / span if span > 0 else 1.0
