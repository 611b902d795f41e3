"""`order="spread"`: an order in which the first few items, and neighbours, differ."""

import math

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.ordering.pins import FREE
from msdcore.distances.space import Space, distance_block, fill_columns

LEAST_DCG = 0.965  # of each list's DCG in score order; most lists keep well over that
_FIRST_WEIGHT, _SHRINK, _TRIES = 30.0, 0.6, 12
_NEIGHBOUR_SHARE = 1 / 30  # of the weight that the first places have
_FIRST_PLACES, _CONTENDERS = 4, 15
_LONGEST_HELD = 1024  # a longer list gets its distances a column at a time


@kernel
def spread_order(space: Space, relevance: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The items come best first. The weight on distance falls until the order keeps enough of their DCG."""
    length, plain = len(relevance), in_score_order(fixed)
    distances = distance_block(space, np.arange(length if length <= _LONGEST_HELD else 1), True, length)
    scratch, discounts = np.empty((2, length)), np.empty(length)
    typical_distance = typical_relevance = least_dcg = 0.0
    for place in range(length):
        typical_distance += distances[0, place] / length
        typical_relevance += abs(relevance[place]) / length
        discounts[place] = 1 / math.log2(place + 2)
        term = relevance[plain[place]] * discounts[place]
        least_dcg += term - (1 - LEAST_DCG) * abs(term)
    contenders, between, places = _contenders(space, distances, fixed, plain)
    trial, winners = np.empty(len(places) + 1, np.int64), np.arange(len(places))
    sums, order = np.empty((2, len(places) + 1)), plain.copy()
    # The weight has no units, so scaling the scores or the distances changes nothing.
    weight = _FIRST_WEIGHT * (typical_relevance or 1.0) / (typical_distance or 1.0)
    for _ in range(_TRIES):
        _choose_first_places(relevance, contenders, between, weight, trial, sums, winners)
        for turn in range(len(places)):
            order[places[turn]] = contenders[winners[turn]]
        _fill_later_places(space, distances, relevance, fixed, _NEIGHBOUR_SHARE * weight, scratch, order)
        dcg = 0.0
        for place in range(length):
            dcg += relevance[order[place]] * discounts[place]
        if dcg >= least_dcg:
            return order
        weight *= _SHRINK
    return plain


@kernel
def _contenders(
    space: Space, distances: np.ndarray, fixed: np.ndarray, plain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best items that may move, the distances between them, and the first places that are open to them.

    The diagonal has each one's distance to the nearest item that stays there: the very first, or a pinned one.
    """
    items, places = np.empty(_CONTENDERS, np.int64), np.empty(_FIRST_PLACES, np.int64)
    nearest, count, open_places = np.full(len(fixed), np.inf), 0, 0
    for place in range(len(fixed)):
        moves = place > 0 and fixed[place] == FREE
        if moves and count < _CONTENDERS:
            items[count], count = plain[place], count + 1
        if place < _FIRST_PLACES and moves:
            places[open_places], open_places = place, open_places + 1
        elif place < _FIRST_PLACES:
            _lower_to(space, distances, plain[place], nearest)
    between = np.empty((count, count))
    for one in range(count):
        row = _row(space, distances, items[one])
        for other in range(count):
            between[one, other] = distances[row, items[other]]
        between[one, one] = nearest[items[one]]
    return items[:count], between, places[:open_places]


@inner
def _choose_first_places(
    relevance: np.ndarray,
    contenders: np.ndarray,
    between: np.ndarray,
    weight: float,
    trial: np.ndarray,
    sums: np.ndarray,
    winners: np.ndarray,
) -> None:
    """Branch and bound for the contenders with the most relevance plus `weight` times their smallest distance."""
    depth, best = 0 if len(winners) else -1, -np.inf
    trial[0], sums[0, 0], sums[1, 0] = -1, 0.0, np.inf
    while depth >= 0:
        trial[depth] += 1
        one, left = trial[depth], len(winners) - depth
        if one + left > len(contenders):
            depth -= 1
            continue
        own, smallest = relevance[contenders[one]], min(sums[1, depth], between[one, one])
        for earlier in range(depth):
            smallest = min(smallest, between[one, trial[earlier]])
        bound = sums[0, depth] + left * own + weight * smallest
        if bound > best and left > 1:
            depth += 1
            trial[depth], sums[0, depth], sums[1, depth] = one, sums[0, depth - 1] + own, smallest
        elif bound > best:
            best = bound
            for turn in range(len(winners)):
                winners[turn] = trial[turn]


@inner
def _fill_later_places(
    space: Space,
    distances: np.ndarray,
    relevance: np.ndarray,
    fixed: np.ndarray,
    weight: float,
    scratch: np.ndarray,
    order: np.ndarray,
) -> None:
    """Each takes the item with the most relevance plus `weight` times its distance to the nearer neighbour."""
    gains, apart = scratch[0], scratch[1]
    for item in range(len(order)):
        gains[item] = relevance[item]
    for place in range(len(order)):
        if place < _FIRST_PLACES or fixed[place] != FREE:
            gains[order[place]] = -np.inf
    for place in range(_FIRST_PLACES, len(order)):
        if fixed[place] != FREE:
            continue
        row = _row(space, distances, order[place - 1])
        for item in range(len(order)):
            apart[item] = distances[row, item]
        if place + 1 < len(order) and fixed[place + 1] != FREE:
            _lower_to(space, distances, fixed[place + 1], apart)
        best, highest = -1, -np.inf
        for item in range(len(order)):
            key = gains[item] + weight * apart[item]
            if key > highest or (best < 0 and gains[item] > -np.inf):
                best, highest = item, key
        order[place], gains[best] = best, -np.inf


@inner
def _row(space: Space, distances: np.ndarray, item: int) -> int:
    """Which row has the distances from `item`. Where only one is held, it is computed now."""
    if len(distances) > 1:
        return item
    fill_columns(space, (item, item), True, (distances[0], distances[0]))
    return 0


@inner
def _lower_to(space: Space, distances: np.ndarray, item: int, out: np.ndarray) -> None:
    """Lower each entry to the distance from `item`."""
    row = _row(space, distances, item)
    for other in range(len(out)):
        out[other] = min(out[other], distances[row, other])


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
