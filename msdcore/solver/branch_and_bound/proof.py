"""Closing the gap: a quick search first, and a stronger bound for the lists that outlast it."""

import numpy as np

from msdcore.core.knapsacks import Relaxation, seeded_tabu_search
from msdcore.core.objective import iterate_at, value
from msdcore.distances.extremes import largest_distance, saturates
from msdcore.solver.branch_and_bound.depth_first import STEPS_A_NODE, search_depth_first
from msdcore.solver.branch_and_bound.search import BranchAndBound
from msdcore.solver.problem import Problem, Solution
from msdcore.solver.slices import formulation_for

_QUICK_NODES = 2000  # about what the stronger bound costs
_TABU_SWAPS = 1000
_NODES_A_CUT_ROUND = 50


def prove(problem: Problem, solution: Solution, nodes: int, to_beat: float = -np.inf) -> tuple[Solution, int]:
    """Search lists of this length until the gap wanted is met or `nodes` are spent. Returns the nodes left.

    The search knows lazy constraints only by their cuts, so it starts again whenever its best list breaks one.
    """
    rules, length, gap = problem.rules, int(solution.x.sum()), problem.settings.wanted_gap
    objective, quick = problem.objective(length), True
    while nodes > 0 and solution.bound > (best := max(solution.value, to_beat)) + gap * abs(best):
        if saturates(problem.space) and rules.surplus is None:
            solution = _depth_first(problem, solution, STEPS_A_NODE * min(nodes, _QUICK_NODES if quick else 2**56))
            if solution.bound <= solution.value + gap * abs(solution.value):
                break
        relaxation, formulation = solution.relaxation, formulation_for(problem, length)
        if rules.cuts or len(rules.spacings):
            relaxation = Relaxation(
                iterate_at(objective, formulation.tree, solution.x), 0 * formulation.side.limits, np.inf
            )
        search = BranchAndBound(objective, formulation, relaxation, best, gap, solution.bound)
        search.presolve()
        if not quick:
            search.lift()
        nodes -= search.branch(min(nodes, _QUICK_NODES) if quick else nodes)
        solution = solution._replace(bound=min(solution.bound, max(search.bound, solution.value)))
        if search.x is not None and rules.allows(search.x):
            solution = solution._replace(x=search.x, value=search.value)
        elif search.x is not None and rules.add_cuts(search.x, solution.relaxation.point.gradient):
            nodes -= _NODES_A_CUT_ROUND
            continue
        if search.finished or not quick:
            break
        x, reached = seeded_tabu_search(
            objective, formulation.tree, formulation.side, solution.x, _TABU_SWAPS, problem.settings.seed
        )
        if rules.allows(x):
            solution = solution._replace(x=x, value=reached)
        quick = False
    return solution, max(nodes, 0)


def _depth_first(problem: Problem, solution: Solution, steps: int) -> Solution:
    """Its bound needs no relaxation, and is far tighter where distances saturate."""
    length, gap = int(solution.x.sum()), 0.99 * problem.settings.wanted_gap
    items = np.argsort(-problem.relevance, kind="stable")
    part, best, x = problem.restricted(length, items), solution.x[items], np.zeros(len(items))
    no_floor = np.zeros(len(items))
    bound, _ = search_depth_first(*part, no_floor, 0.0, largest_distance(problem.space), best, gap, steps)
    x[items], objective = best, problem.objective(length)
    if problem.rules.allows(x):
        solution = solution._replace(x=x, value=value(objective, iterate_at(objective, solution.formulation.tree, x)))
    return solution._replace(bound=min(solution.bound, bound))
