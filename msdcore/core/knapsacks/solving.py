"""The steps in order: compiled for the loop over groups, and with the fallback for one group."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import MAX_STEPS, solve_nested
from msdcore.core.knapsacks.augmented_lagrangian import relax_with_rows
from msdcore.core.knapsacks.fallback import approach, relax_on_working_set
from msdcore.core.knapsacks.random_rounding import Rounded, random_draws, round_and_search
from msdcore.core.lagrangian import Relaxation, bound_at
from msdcore.core.local_search import tabu_search
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective, copy_iterate, iterate_at, value
from msdcore.core.side_rows import SideRows, fill_usage, item_charges


@kernel
def solve_knapsacks(
    objective: Objective, tree: Tree, side: SideRows, free: Iterate, relaxed: Iterate, draws: np.ndarray
) -> tuple[Rounded, Relaxation, bool]:
    """Go on from the list and the point of `solve_nested`, which it changes. False if the fallback is needed."""
    multipliers, settled = relax_with_rows(objective, tree, side, relaxed)
    weights = item_charges(side, multipliers)
    for item in range(len(weights)):
        weights[item] = objective.weights[item] - weights[item]
    charged = Objective(weights, objective.pair_weight, objective.shift, objective.space, objective.columns)
    point = iterate_at(charged, tree, relaxed.x)  # afresh, since large multipliers on the way leave rounding behind
    relaxation = Relaxation(point, multipliers, bound_at(charged, tree, side, multipliers, point)[0])
    found = round_and_search(objective, tree, side, relaxation, point.x, free.x, draws)
    return found, relaxation, found.value > -np.inf and (settled or found.bound < relaxation.bound)


def solve_with_rows(
    objective: Objective, tree: Tree, side: SideRows, start: np.ndarray, seed: int
) -> tuple[np.ndarray, float, float, Relaxation]:
    """The best list found that obeys the tree and the rows, given one that does; its value, and a bound."""
    free, relaxed, bound = solve_nested(objective, tree, MAX_STEPS)
    if fill_usage(side, free.x, np.empty(len(side.limits))) == 0:
        return free.x, value(objective, free), bound, Relaxation(relaxed, 0 * side.limits, bound)
    draws = random_draws(seed)
    found, relaxation, settled = solve_knapsacks(objective, tree, side, free, copy_iterate(relaxed), draws)
    tries = [found]
    if not settled:
        fractional = copy_iterate(relaxed)
        other, target = relax_on_working_set(objective, tree, side, relaxed, start)
        relaxation = min(relaxation, other, key=lambda known: known.bound)
        approach(objective, tree, fractional, target)
        tries.append(round_and_search(objective, tree, side, relaxation, fractional.x, start, draws))
    tries.append(Rounded(start, value(objective, iterate_at(objective, tree, start)), np.inf))
    best = max(tries, key=lambda known: known.value)
    return best.x, best.value, min(bound, *(known.bound for known in tries)), relaxation


def seeded_tabu_search(
    objective: Objective, tree: Tree, side: SideRows, x: np.ndarray, swaps: int, seed: int
) -> tuple[np.ndarray, float]:
    """The best list that a tabu search from x meets, and its value."""
    size, length = len(tree.leaf), int(tree.upper[0])
    longest = max(min(12, length, (size - length) // 2), 2)
    swaps = min(swaps, 2 * 10**8 // (size * length))  # fewer where one would take long
    rests = np.random.default_rng(seed).integers(longest // 2, longest + 1, swaps)
    return tabu_search(objective, tree, side, x, rests)
