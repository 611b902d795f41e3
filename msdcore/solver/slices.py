"""The best list of one length under any mix of rules."""

from collections import deque

import numpy as np

from msdcore.core.knapsacks import solve_layout, wander
from msdcore.core.matroids.oracles import Oracle
from msdcore.core.objective import Objective, value
from msdcore.core.oracle_polytope import plain_tree, relax_over_matroid, rounding_steps
from msdcore.rules.group import Layout
from msdcore.solver.oracle_search import asking_greedy, asking_polish
from msdcore.solver.problem import Problem, Solution

_CUT_ROUNDS = 12
_TABU_SWAPS_WITHOUT_NEGATIVE_TYPE = 3000


def solve_slice(problem: Problem, start: np.ndarray) -> Solution:
    """Improve on `start`, a list that obeys every rule, among lists of its length.

    Oracles and `Apart` are left out until a list breaks them. Then an oracle gets the relaxation over its polytope,
    and what is still broken is cut off by counted sets. Leaving a rule out only loosens the bound.
    """
    rules, length, seed = problem.rules, int(start.sum()), problem.policy.seed
    objective = problem.objective(length)
    lists, bound = [start], np.inf
    for round_number in range(_CUT_ROUNDS):
        layout = layout_for(problem, length)
        found = solve_layout(objective, layout, lists[-1], seed)
        if not problem.has_negative_type:  # the relaxation is a poor guide, so search harder
            x, reached = wander(objective, layout, found.x, _TABU_SWAPS_WITHOUT_NEGATIVE_TYPE, seed)
            found = found._replace(x=x, value=reached)
        if not rules.asked:
            return found
        bound, x = min(bound, found.bound), found.x
        broken = [oracle for oracle in rules.oracles if not oracle.allows(np.flatnonzero(x).tolist())]
        if broken and round_number == 0:
            x, polytope_bound = _over_polytope(objective, problem, broken[0], start)
            bound = min(bound, polytope_bound)
        if rules.allows(x):
            lists.append(x)
            break
        gains = found.relaxation.point.gradient
        rules.add_cuts(found.x, gains)
        # What can be kept of the list, topped up.
        leaning = objective._replace(weights=found.x * (np.ptp(gains) + 1) + gains, pair_weight=0.0)
        if (x := asking_greedy(leaning, layout.tree, rules)).sum() == length and rules.allows(x):
            lists.append(x)
    layout = layout_for(problem, length)
    polished = (asking_polish(objective, layout, rules, x) for x in [start, *lists[1:][-3:]])
    best = max(polished, key=lambda point: value(objective, point))
    return Solution(best.x, value(objective, best), bound, found.relaxation)


def layout_for(problem: Problem, length: int) -> Layout:
    """The layout at a length that is known to have a list."""
    layout = problem.rules.layout(length)
    if layout is None:  # true cuts never remove a list that obeys the rules
        raise problem.rules.oracles[0].broken("its answers contradict each other")
    return layout


def _over_polytope(
    objective: Objective, problem: Problem, oracle: Oracle, start: np.ndarray
) -> tuple[np.ndarray, float]:
    tree = plain_tree(problem.rules.floor, int(start.sum()))
    mixture, bound = relax_over_matroid(objective, tree, oracle, start)
    return deque(rounding_steps(objective, tree, oracle, mixture), maxlen=1)[0].x, bound
