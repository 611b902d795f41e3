"""The pools of a block of queries, solved in one compiled loop."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import MAX_STEPS, solve_nested
from msdcore.core.bound import ROUNDING_ROOM, best_basis
from msdcore.core.matroids.counts import RuleArrays, gather_counts
from msdcore.core.matroids.laminar import length_range, nest
from msdcore.core.objective import chosen_items, make_objective
from msdcore.distances.extremes import largest_distance
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.result import FIGURES
from msdcore.solver.compiled_loop import Batch, obeys
from msdcore.solver.figures import fill_figures

_FIGURE_COUNT = len(FIGURES)


class Solved(NamedTuple):
    """The first three lie beside the pools' items. A pool with no full list that obeys the caps has NaN figures."""

    listed: np.ndarray
    x: np.ndarray
    gradient: np.ndarray
    figures: np.ndarray
    most_margin: np.ndarray  # no list out of the whole catalog has a higher sum of margins


@kernel
def solve_pools(
    points: Points, rules: RuleArrays, pools: Batch, k: int, diversity: float, margins: np.ndarray, cutoffs: np.ndarray
) -> Solved:
    """`margins` lie beside the pools' items. No item outside a pool has one above that pool's cutoff."""
    size, count, set_of = len(margins), len(cutoffs), np.full(rules.code_count, -1)
    figures = np.full((count, _FIGURE_COUNT), np.nan)
    solved = Solved(np.zeros(size, np.bool_), np.zeros(size), np.zeros(size), figures, np.zeros(count))
    for pool in range(count):
        start, stop = pools.offsets[pool], pools.offsets[pool + 1]
        counts = gather_counts(rules, pools.rule_rows[start:stop], set_of)
        tree, _ = nest(counts, np.zeros(stop - start), k)
        if length_range(tree)[1] < k:
            continue
        tree.lower[0] = k
        # Under caps a list's items from the pool are independent, so its j-th best is at most greedy's or the cutoff.
        for item in chosen_items(best_basis(tree, margins[start:stop])):
            margin = max(margins[start + item], cutoffs[pool])
            solved.most_margin[pool] += margin + ROUNDING_ROOM * abs(margin)
        space, relevance = (
            make_space(points, pools.point_rows[start:stop], pools.units[pool]),
            pools.relevance[start:stop],
        )
        objective = make_objective(space, relevance, diversity, k, True)
        listed, relaxed, bound = solve_nested(objective, tree, MAX_STEPS)
        if obeys(rules, pools.rule_rows[start:stop], counts, listed.x):
            fill_figures(objective, relevance, chosen_items(listed.x), bound, figures[pool])
        for item in range(stop - start):
            solved.listed[start + item] = listed.x[item] > 0.5
            solved.x[start + item], solved.gradient[start + item] = relaxed.x[item], relaxed.gradient[item]
    return solved


@kernel
def largest_distances(points: Points, units: np.ndarray) -> np.ndarray:
    largest = np.empty(len(units))
    for pool in range(len(units)):
        largest[pool] = largest_distance(make_space(points, np.empty(0, np.int64), units[pool]))
    return largest
