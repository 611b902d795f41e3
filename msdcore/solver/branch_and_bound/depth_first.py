"""Branch and bound for distances that saturate, as they do under exp, where the relaxation's bound is weak.

No pair is further apart than `largest`. So at a node with t places left, and for any multiplier u >= 0 on the floor,

    value so far + u * surplus so far + the t highest of (gain + u * surplus) + `largest` for each pair among the t

bounds every completion. An item's gain is its weight and its distances to those chosen, and its surplus is its
relevance less the floor: a list keeps the floor when its surpluses add up to at least 0.
"""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.matroids.laminar import Tree, claim, has_place, start_claims
from msdcore.core.objective import Objective, column_slot, iterate_at, value
from msdcore.core.side_rows import SideRows, fill_usage

STEPS_A_NODE = 25  # about how many of these nodes take as long as one with a relaxation
# Values this close, as a share of the terms summed, are equal but for rounding. The more relevant list then wins.
_TIE = 1e-13
_MOST_CELLS = 2**22  # places times items; a search of that size could not finish
_MULTIPLES = (1.0, 0.0, 3.0, 1 / 3)
VALUE, SURPLUS = range(2)


class Path(NamedTuple):
    """One row for each depth. The items still open there are `items[depth, first[depth]:stop[depth]]`."""

    items: np.ndarray
    gains: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    sums: np.ndarray  # the VALUE and SURPLUS of the items chosen
    claimed: np.ndarray  # of the tree
    left: np.ndarray  # of the side rows


@kernel
def search_depth_first(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    surplus: np.ndarray,
    multiplier: float,
    largest: float,
    best: np.ndarray,
    gap: float,
    max_nodes: int,
) -> tuple[float, bool]:
    """Improve the list `best` in place. Returns a bound, and whether the search finished.

    The items come in falling order of surplus. With a `gap` of 0, ties go to the list with the larger surplus.
    """
    length, incumbent = round(tree.upper[0]), np.zeros(2)
    if length * len(best) > _MOST_CELLS or largest == np.inf:
        return np.inf, False
    path = _root(objective, tree, side, surplus)
    incumbent[VALUE], pair = value(objective, iterate_at(objective, tree, best)), 2 * objective.pair_weight * largest
    size = pair * length**2 / 2
    for item in range(len(best)):
        incumbent[SURPLUS] += surplus[item] * best[item]
        size += (abs(objective.weights[item]) + 3 * multiplier * abs(surplus[item])) * best[item]
    tie, top, lightest = _TIE * size, np.empty(length), np.empty((2, len(side.limits)))
    depth, root_bound = 0 if len(path.first) else -1, np.inf
    for _ in range(max_nodes):
        if depth < 0:
            break
        places = len(path.first) - depth
        _drop_too_heavy(path, depth, places, side, lightest)
        most_surplus = _drop_below_floor(path, depth, places, surplus)
        may_tie = gap == 0 and most_surplus > incumbent[SURPLUS] + _TIE * abs(most_surplus)
        cutoff = incumbent[VALUE] + (-tie if may_tie else max(tie, gap * abs(incumbent[VALUE])))
        bound, unseen = np.inf if most_surplus >= 0 else -np.inf, pair * places * (places - 1) / 2
        for multiple in _MULTIPLES:
            if bound > cutoff and (multiplier > 0 or multiple == 0):
                arguments = surplus, multiple * multiplier, top[:places], cutoff - unseen
                bound = min(bound, unseen + _bound_and_fix(path, depth, *arguments))
        root_bound = root_bound if depth else bound
        if bound > cutoff and places > 1:
            _descend(objective, tree, side, surplus, path, depth)
            depth += 1
            continue
        if bound > cutoff:
            _try_last_items(tree, side, surplus, path, tie, incumbent, best)
        depth -= 1
    # Rounding cannot tell a list that scores 0 from one that is better by a tie's worth, and none is counted so.
    closed = incumbent[VALUE] + max(2 * tie * (incumbent[VALUE] != 0), gap * abs(incumbent[VALUE]))
    return (closed if depth < 0 else max(closed, root_bound + tie)), depth < 0


@kernel
def _root(objective: Objective, tree: Tree, side: SideRows, surplus: np.ndarray) -> Path:
    pins, size = iterate_at(objective, tree, tree.floor), len(surplus)
    depths = round(tree.upper[0] - pins.load[0])
    path = Path(
        np.empty((depths, size), np.int64),
        np.empty((depths, size)),
        np.zeros(depths, np.int64),
        np.zeros(depths, np.int64),
        np.zeros((depths, 2)),
        np.empty((depths, len(tree.parent))),
        np.empty((depths, len(side.limits))),
    )
    if depths:
        start_claims(tree, path.claimed[0])
        fill_usage(side, tree.floor, path.left[0])
        for row in range(len(side.limits)):
            path.left[0, row] = side.limits[row] - path.left[0, row] + 1e-9 * (1 + abs(side.limits[row]))
        path.sums[0, VALUE] = value(objective, pins)
        for item in range(size):
            path.sums[0, SURPLUS] += surplus[item] * tree.floor[item]
            if tree.floor[item] < tree.ceiling[item] and has_place(tree, path.claimed[0], tree.leaf[item]):
                path.items[0, path.stop[0]] = item
                path.gains[0, path.stop[0]] = pins.gradient[item] + objective.shift[item]
                path.stop[0] += 1
    return path


@inner
def _drop_too_heavy(path: Path, depth: int, places: int, side: SideRows, scratch: np.ndarray) -> None:
    """Drop each item that would exceed a side row, even with the lightest items in the other places."""
    items, gains, left = path.items[depth], path.gains[depth], path.left[depth]
    if len(left) == 0:
        return
    first, stop, lightest, holders = path.first[depth], path.stop[depth], scratch[0], scratch[1]
    lightest[:], holders[:] = np.inf, 0.0
    for item in items[first:stop]:
        for entry in range(side.starts[item], side.starts[item + 1]):
            lightest[side.rows[entry]] = min(lightest[side.rows[entry]], side.amounts[entry])
            holders[side.rows[entry]] += 1
    path.stop[depth] = first
    for row in range(len(left)):
        lightest[row] = lightest[row] if holders[row] == stop - first else min(lightest[row], 0.0)
        if min(places, holders[row]) * lightest[row] > left[row]:
            return
    for place in range(first, stop):
        item, fits = items[place], True
        for entry in range(side.starts[item], side.starts[item + 1]):
            fits &= side.amounts[entry] + (places - 1) * lightest[side.rows[entry]] <= left[side.rows[entry]]
        items[path.stop[depth]], gains[path.stop[depth]] = item, gains[place]
        path.stop[depth] += fits


@inner
def _drop_below_floor(path: Path, depth: int, places: int, surplus: np.ndarray) -> float:
    """Drop each item that misses the floor even beside the best others. Returns the most surplus that a list has."""
    items, first, others = path.items[depth], path.first[depth], path.sums[depth, SURPLUS]
    if path.stop[depth] - first < places:
        return -np.inf
    for item in items[first : first + places - 1]:
        others += surplus[item]
    while path.stop[depth] > first + places and others + surplus[items[path.stop[depth] - 1]] < 0:
        path.stop[depth] -= 1
    return others + surplus[items[first + places - 1]]


@inner
def _bound_and_fix(
    path: Path, depth: int, surplus: np.ndarray, multiplier: float, top: np.ndarray, cutoff: float
) -> float:
    """The bound without its unseen pairs. Items whose entry would bring it down to `cutoff` are dropped."""
    first, stop = path.first[depth], path.stop[depth]
    items, gains, last = path.items[depth], path.gains[depth], len(top) - 1
    top[:] = -np.inf
    for place in range(first, stop):
        key = gains[place] + multiplier * surplus[items[place]]
        if key > top[last]:
            rank = last
            while rank > 0 and top[rank - 1] < key:
                top[rank], rank = top[rank - 1], rank - 1
            top[rank] = key
    bound = path.sums[depth, VALUE] + multiplier * path.sums[depth, SURPLUS]
    for key in top:
        bound += key
    if bound > cutoff:
        least, kept = top[last] - (bound - cutoff), first
        for place in range(first, stop):
            item, gain = items[place], gains[place]
            items[kept], gains[kept] = item, gain
            kept += gain + multiplier * surplus[item] >= least
        path.stop[depth] = kept
    return bound


@inner
def _descend(objective: Objective, tree: Tree, side: SideRows, surplus: np.ndarray, path: Path, depth: int) -> None:
    """Take the first open item. What stays open at `depth` is then the branch without it."""
    items, gains, first, below = path.items[depth], path.gains[depth], path.first[depth], depth + 1
    item, claimed, left = items[first], path.claimed[below], path.left[below]
    path.first[depth], path.first[below] = first + 1, 0
    path.sums[below, VALUE] = path.sums[depth, VALUE] + gains[first]
    path.sums[below, SURPLUS] = path.sums[depth, SURPLUS] + surplus[item]
    for node in range(len(claimed)):
        claimed[node] = path.claimed[depth, node]
    claim(tree, claimed, tree.leaf[item])
    for row in range(len(left)):
        left[row] = path.left[depth, row]
    for entry in range(side.starts[item], side.starts[item + 1]):
        left[side.rows[entry]] -= side.amounts[entry]
    distances, count = objective.columns.values[column_slot(objective, item)], 0
    for place in range(first + 1, path.stop[depth]):
        other = items[place]
        path.items[below, count] = other
        path.gains[below, count] = gains[place] + 2 * objective.pair_weight * distances[other]
        count += len(claimed) == 1 or has_place(tree, claimed, tree.leaf[other])
    path.stop[below] = count


@kernel
def _try_last_items(
    tree: Tree, side: SideRows, surplus: np.ndarray, path: Path, tie: float, incumbent: np.ndarray, best: np.ndarray
) -> None:
    depth = len(path.first) - 1
    for place in range(path.first[depth], path.stop[depth]):
        reached = path.sums[depth, VALUE] + path.gains[depth, place]
        total = path.sums[depth, SURPLUS] + surplus[path.items[depth, place]]
        if total >= 0 and reached > incumbent[VALUE] + (-tie if total > incumbent[SURPLUS] else tie):
            x = tree.floor.copy()
            x[path.items[depth, place]] = 1.0
            for above in range(depth):
                x[path.items[above, path.first[above] - 1]] = 1.0
            if fill_usage(side, x, np.empty(len(side.limits))) == 0:
                incumbent[VALUE], incumbent[SURPLUS] = max(reached, incumbent[VALUE]), total
                for item in range(len(x)):
                    best[item] = x[item]
