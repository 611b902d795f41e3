"""The best list of one length under any mix of rules."""

from collections import deque

import numpy as np

from msdcore.core.knapsacks import seeded_tabu_search, solve_with_rows
from msdcore.core.matroids.oracles import Oracle
from msdcore.core.objective import Objective, value
from msdcore.core.oracle_polytope import plain_tree, relax_over_matroid, rounding_steps
from msdcore.solver.group_rules import Formulation
from msdcore.solver.oracle_search import oracle_greedy, oracle_local_search
from msdcore.solver.problem import Problem, Solution

_CUT_ROUNDS = 12
_TABU_SWAPS_WITHOUT_NEGATIVE_TYPE = 3000


def solve_slice(problem: Problem, start: np.ndarray) -> Solution:
    """Improve on `start`, a list that obeys every rule, among lists of its length.

    Lazy constraints are left out until a list breaks them. Then an oracle gets the relaxation over its polytope,
    and what is still broken is cut off by counted sets. Leaving a rule out only loosens the bound.
    """
    rules, length, seed = problem.rules, int(start.sum()), problem.settings.seed
    objective = problem.objective(length)
    lists, bound = [start], np.inf
    for round_number in range(_CUT_ROUNDS):
        formulation = formulation_for(problem, length)
        found = Solution(*solve_with_rows(objective, formulation.tree, formulation.side, lists[-1], seed), formulation)
        if not problem.has_negative_type:  # the relaxation is a poor guide, so search harder
            x, reached = seeded_tabu_search(
                objective, formulation.tree, formulation.side, found.x, _TABU_SWAPS_WITHOUT_NEGATIVE_TYPE, seed
            )
            found = found._replace(x=x, value=reached)
        if not rules.asked_at(length):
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
        if (x := oracle_greedy(leaning, formulation.tree, rules)).sum() == length and rules.allows(x):
            lists.append(x)
    formulation = formulation_for(problem, length)
    polished = (oracle_local_search(objective, formulation, rules, x) for x in [start, *lists[1:][-3:]])
    best = max(polished, key=lambda point: value(objective, point))
    return found._replace(x=best.x, value=value(objective, best), bound=bound)


def formulation_for(problem: Problem, length: int) -> Formulation:
    """The formulation at a length that is known to have a list."""
    formulation = problem.rules.formulation(length)
    if formulation is None:  # true cuts never remove a list that obeys the rules
        raise problem.rules.oracles[0].broken("its answers contradict each other")
    return formulation


def _over_polytope(
    objective: Objective, problem: Problem, oracle: Oracle, start: np.ndarray
) -> tuple[np.ndarray, float]:
    tree = plain_tree(problem.rules.floor, int(start.sum()))
    mixture, bound = relax_over_matroid(objective, tree, oracle, start)
    return deque(rounding_steps(objective, tree, oracle, mixture), maxlen=1)[0].x, bound
