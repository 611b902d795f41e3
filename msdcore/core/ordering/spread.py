"""`order="spread"`: a greedy order in which the first few items, and neighbours, differ."""

import math

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.ordering.pins import FREE
from msdcore.distances.space import Space, distance_block, fill_columns

LEAST_DCG = 0.98  # as a share of the DCG in score order
_FIRST_WEIGHT, _SHRINK, _TRIES = 2.0, 0.6, 8
_FIRST_PLACES = 4
_LONGEST_HELD = 1024  # a longer list gets its distances a column at a time


@kernel
def spread_order(space: Space, relevance: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The items come best first. The weight on distance falls until the order keeps enough of their DCG."""
    length = len(relevance)
    held = np.arange(length if length <= _LONGEST_HELD else 1)
    distances, order, scratch = distance_block(space, held, True, length), fixed.copy(), np.empty((3, length))
    typical_distance = typical_relevance = 0.0
    for item in range(length):
        typical_distance += distances[0, item] / length
        typical_relevance += abs(relevance[item]) / length
    plain = in_score_order(fixed)
    dcg, size = _dcg(relevance, plain)
    # The weight has no units, so scaling the scores or the distances changes nothing.
    weight = _FIRST_WEIGHT * (typical_relevance or 1.0) / (typical_distance or 1.0)
    for _ in range(_TRIES):
        _fill_greedily(space, distances, relevance, fixed, weight, scratch, order)
        if _dcg(relevance, order)[0] >= dcg - (1 - LEAST_DCG) * size:
            return order
        weight *= _SHRINK
    return plain


@inner
def _fill_greedily(
    space: Space,
    distances: np.ndarray,
    relevance: np.ndarray,
    fixed: np.ndarray,
    weight: float,
    scratch: np.ndarray,
    order: np.ndarray,
) -> None:
    """In the first places, distance is to the nearest item there. Further down it is to the neighbours."""
    gains, nearest, apart = scratch[0], scratch[1], scratch[2]
    for item in range(len(order)):
        gains[item], nearest[item] = relevance[item], np.inf
    for place in range(len(order)):
        if fixed[place] != FREE:
            gains[fixed[place]] = -np.inf
            if place < _FIRST_PLACES:
                _lower_to(space, distances, fixed[place], nearest)
    for place in range(len(order)):
        if fixed[place] != FREE:
            continue
        apart[:] = np.inf
        if place:
            _lower_to(space, distances, order[place - 1], apart)
        if place + 1 < len(order) and fixed[place + 1] != FREE:
            _lower_to(space, distances, fixed[place + 1], apart)
        best, highest = -1, -np.inf
        for item in range(len(order)):
            nearest[item] = min(nearest[item], apart[item])
            distance = nearest[item] if place < _FIRST_PLACES else apart[item]
            key = gains[item] + (weight * distance if place else 0.0)
            if gains[item] > -np.inf and (key > highest or best < 0):
                best, highest = item, key
        order[place], gains[best] = best, -np.inf


@inner
def _lower_to(space: Space, distances: np.ndarray, item: int, out: np.ndarray) -> None:
    """Lower each entry to the distance from `item`."""
    row = distances[item if len(distances) > 1 else 0]
    if len(distances) == 1:
        fill_columns(space, (item, item), True, (row, row))
    for other in range(len(out)):
        out[other] = min(out[other], row[other])


@kernel
def in_score_order(fixed: np.ndarray) -> np.ndarray:
    order, is_fixed, item = fixed.copy(), np.zeros(len(fixed) + 1, np.bool_), 0
    for pinned in fixed:
        is_fixed[pinned] = True  # FREE marks the spare entry
    for place in range(len(fixed)):
        if fixed[place] == FREE:
            while is_fixed[item]:
                item += 1
            order[place], item = item, item + 1
    return order


@inner
def _dcg(relevance: np.ndarray, order: np.ndarray) -> tuple[float, float]:
    """The DCG, and the sum of its terms' sizes, which differs only where some relevance is negative."""
    total = size = 0.0
    for place in range(len(order)):
        term = relevance[order[place]] / math.log2(place + 2)
        total, size = total + term, size + abs(term)
    return total, size
