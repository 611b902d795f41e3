"""Closing the gap: a quick search first, and a stronger bound for the lists that outlast it."""

import numpy as np

from msdcore.core.knapsacks import wander
from msdcore.core.objective import iterate_at
from msdcore.solver.branch_and_bound.search import Narrowing
from msdcore.solver.problem import Problem, Relaxation, Solution, wanted_gap
from msdcore.solver.slices import layout_for

_QUICK_NODES = 2000  # about what the stronger bound costs
_TABU_SWAPS = 1000
_NODES_A_CUT_ROUND = 50


def prove(problem: Problem, solution: Solution, nodes: int, to_beat: float = -np.inf) -> tuple[Solution, int]:
    """Search lists of the solution's length until the gap wanted is met or `nodes` are spent. Returns the nodes left.

    The search knows oracles and `Apart` only by their cuts, so it starts again whenever its best list breaks one.
    """
    rules, length, gap = problem.rules, int(solution.x.sum()), wanted_gap(problem.policy)
    objective, quick = problem.objective(length), True
    while nodes > 0 and solution.bound > (best := max(solution.value, to_beat)) + gap * abs(best):
        relaxation, layout = solution.relaxation, layout_for(problem, length)
        if rules.cuts:
            relaxation = Relaxation(
                layout, iterate_at(objective, layout.tree, solution.x), 0 * layout.side.limits, np.inf
            )
        search = Narrowing(objective, relaxation, best, gap, solution.bound)
        search.narrow()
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
        x, reached = wander(objective, layout, solution.x, _TABU_SWAPS, problem.policy.seed)
        if rules.allows(x):
            solution = solution._replace(x=x, value=reached)
        quick = False
    return solution, max(nodes, 0)
