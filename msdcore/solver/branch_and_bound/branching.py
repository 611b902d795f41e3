"""Depth-first branch and bound. One point is carried from node to node, so every relaxation starts warm."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.bound import ROUNDING_ROOM
from msdcore.core.lagrangian import tune_multipliers
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective, chosen_items, column_slot
from msdcore.core.side_rows import SideRows, fill_usage
from msdcore.solver.branch_and_bound.variable_fixing import (
    Trail,
    fix,
    fix_by_reduced_cost,
    fix_by_side_rows,
    free_back_to,
)

BEST, CLOSED, OFFSET, GAP, TOLERANCE = range(5)
FINISHED = -1
_TUNING_ROUNDS, _ROOT_TUNING_ROUNDS = 4, 20


class SearchState(NamedTuple):
    """All the state of a search, so that it can stop after any node and go on later. Values leave out the offset."""

    actual: Objective
    charged: Objective  # what is relaxed: no lower on whole lists, and with the side rows' charges off its weights
    tree: Tree
    side: SideRows
    point: Iterate
    trail: Trail
    dominates: np.ndarray  # see `dominance`; empty until it is worked out
    multipliers: np.ndarray
    root_multipliers: np.ndarray
    strides: np.ndarray
    depth: np.ndarray  # of the node to visit next, or FINISHED
    marks: np.ndarray  # at each depth: the place on the trail of the item branched on,
    bounds: np.ndarray  # the bound on the nodes at that depth,
    flipped: np.ndarray  # and whether the second branch has been entered
    best: np.ndarray  # the best list found here; all 0 while there is none
    figures: np.ndarray  # BEST value known, highest bound CLOSED, OFFSET of all values, GAP wanted, slope TOLERANCE


@kernel
def branch(search: SearchState, max_nodes: int) -> int:
    """Visit up to `max_nodes` nodes. Returns how many."""
    nodes = 0
    while nodes < max_nodes and search.depth[0] != FINISHED:
        nodes += 1
        depth = search.depth[0]
        item, bound = _visit(search, search.bounds[depth])
        if item >= 0:
            search.marks[depth], search.bounds[depth + 1], search.flipped[depth] = search.trail.size[0], bound, False
            search.depth[0] += 1
            if _enter_branch(search, item, search.tree.ceiling[item]):
                continue
        _backtrack(search)
    return nodes


def remaining_bound(search: SearchState) -> float:
    """A bound on every list of the search's space: those closed, those found and those still open."""
    depth = search.depth[0]
    waiting = (
        [] if depth == FINISHED else [search.bounds[depth], *search.bounds[1 : depth + 1][~search.flipped[:depth]]]
    )
    return float(max([search.figures[CLOSED], *waiting]))


@inner
def cutoff(figures: np.ndarray) -> float:
    """A node whose bound is no higher cannot improve on the best list by more than the gap wanted."""
    return figures[BEST] + 0.99 * figures[GAP] * abs(figures[BEST] + figures[OFFSET])


@kernel
def bound_and_fix(search: SearchState) -> float:
    """Relax the node and fix what its bound allows. Returns the bound, -inf if the side rows rule it out.

    If that closes the root, the search is finished.
    """
    charged, tree, side, point, figures = search.charged, search.tree, search.side, search.point, search.figures
    if len(side.limits) and not fix_by_side_rows(charged, tree, side, point, search.trail):
        search.depth[0] = search.depth[0] or FINISHED
        return -np.inf
    limit, multipliers = cutoff(figures), search.multipliers
    rounds = _TUNING_ROUNDS if search.depth[0] else _ROOT_TUNING_ROUNDS
    bound, basis = tune_multipliers(
        charged,
        search.actual.weights,
        tree,
        side,
        multipliers,
        point,
        search.strides,
        rounds,
        figures[TOLERANCE],
        limit,
    )
    given_up = bound if bound <= limit else fix_by_reduced_cost(charged, tree, point, search.trail, basis, bound, limit)
    figures[CLOSED] = max(figures[CLOSED], given_up)
    if bound <= limit:
        search.depth[0] = search.depth[0] or FINISHED
    return bound


@kernel
def _visit(search: SearchState, inherited: float) -> tuple[int, float]:
    """The item to branch on, or -1 if the node is closed; and the node's bound."""
    bound = bound_and_fix(search)
    if bound <= cutoff(search.figures):
        return -1, bound
    tree, x = search.tree, search.point.x
    fractional, whole, highest = -1, -1, 1e-7
    for item in range(len(x)):
        if tree.floor[item] < tree.ceiling[item]:
            score = min(x[item], 2 * (1 - x[item]))
            if score > highest:
                fractional, highest = item, score
            elif x[item] > 0.5 and (whole < 0 or search.point.gradient[item] > search.point.gradient[whole]):
                whole = item
    if fractional < 0:
        _try_list(search)
    return (fractional if fractional >= 0 else whole), min(bound, inherited)


@kernel
def _try_list(search: SearchState) -> None:
    """The point is whole: keep it if it obeys the side rows and is the best so far."""
    items, x = chosen_items(search.point.x), np.zeros(len(search.point.x))
    actual, total, size = search.actual, 0.0, 0.0
    for item in items:
        x[item], distances = 1.0, actual.columns.values[column_slot(actual, item)]
        pairs = 0.0
        for other in items:
            pairs += actual.pair_weight * distances[other]
        total += actual.weights[item] + pairs
        size += abs(actual.weights[item]) + pairs
    if fill_usage(search.side, x, np.empty(len(search.side.limits))) == 0:
        search.figures[CLOSED] = max(search.figures[CLOSED], total + ROUNDING_ROOM * size)
        if total > search.figures[BEST]:
            search.figures[BEST] = total
            for item in range(len(x)):
                search.best[item] = x[item]


@inner
def _enter_branch(search: SearchState, item: int, target: float) -> bool:
    """Take an item with those that dominate it, or leave it out with those that it dominates. False if that fails."""
    tree, fits = search.tree, fix(search.charged, search.tree, search.point, search.trail, item, target)
    for other in range(len(search.dominates)):
        if fits and (search.dominates[other, item] if target else search.dominates[item, other]):
            if tree.floor[other] < tree.ceiling[other]:
                fits = fix(search.charged, tree, search.point, search.trail, other, target)
            else:
                fits = tree.floor[other] == target
    return fits


@inner
def _backtrack(search: SearchState) -> None:
    """Go to the deepest branch that is still open: the item that was taken there is now left out."""
    for row in range(len(search.multipliers)):
        search.multipliers[row] = search.root_multipliers[row]
    while search.depth[0] > 0:
        above = search.depth[0] - 1
        item, bound = search.trail.items[search.marks[above]], search.bounds[above + 1]
        free_back_to(search.tree, search.trail, search.marks[above])
        if not search.flipped[above]:
            search.flipped[above] = True
            if bound <= cutoff(search.figures):
                search.figures[CLOSED] = max(search.figures[CLOSED], bound)
            elif _enter_branch(search, item, search.tree.floor[item]):
                return
        else:
            search.depth[0] -= 1
    search.depth[0] = FINISHED
