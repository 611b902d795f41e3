"""The second pass of `keep` for one group under any rules."""

from dataclasses import replace

import numpy as np

from msdcore.core.knapsacks import Relaxation
from msdcore.core.objective import iterate_at, value
from msdcore.distances.extremes import saturates
from msdcore.solver.branch_and_bound.proof import prove
from msdcore.solver.figures import RELEVANCE
from msdcore.solver.general import GroupOutcome, outcome_of, solve_problem
from msdcore.solver.keep.floor import reachable_items, settled_floors, solve_above_floor, surpluses
from msdcore.solver.oracle_search import oracle_local_search
from msdcore.solver.problem import Problem, Solution
from msdcore.solver.slices import formulation_for, solve_slice

_CUT_ROUNDS = 16


def solve_with_keep(problem: Problem, keep: float, given: np.ndarray | None = None) -> GroupOutcome:
    """`given` holds the group's one floor, as in `settled_floors`."""
    first = solve_problem(replace(problem, settings=problem.settings._replace(diversity=0.0), charges=None))
    if first.items is None or first.figures is None:
        return first
    floor = float(settled_floors(first.figures[[RELEVANCE]], keep, given)[0])
    return improve_above_floor(problem, first.items, floor)._replace(note=first.note)


def improve_above_floor(problem: Problem, items: np.ndarray, floor: float) -> GroupOutcome:
    """The best list found that is as long as `items`, bends the soft rules no further, and keeps the floor."""
    surplus, start = surpluses(problem.relevance, floor), np.zeros(len(problem.relevance))
    start[items] = 1.0
    free = replace(problem, rules=problem.rules.loosened(problem.rules.slack_of(items)))
    floored = replace(free, rules=replace(free.rules, surplus=surplus))
    # Only a relaxation's duals can price a catalog, and where distances saturate they say nothing.
    relaxed = None if saturates(problem.space) else solve_slice(floored, start)
    solution = _search(free, floored, surplus, start if relaxed is None else relaxed.x)
    if relaxed is not None:
        solution = relaxed._replace(x=solution.x, value=solution.value, bound=min(solution.bound, relaxed.bound))
    if problem.settings.wanted_gap < np.inf:
        solution = prove(floored, solution, problem.settings.max_nodes)[0]
    return outcome_of(floored, [solution], -np.inf, None)


def _search(free: Problem, floored: Problem, surplus: np.ndarray, start: np.ndarray) -> Solution:
    """The compiled search knows lazy constraints only by their cuts, so it runs again whenever it breaks one."""
    length, rules = int(start.sum()), floored.rules
    objective, items = free.objective(length), reachable_items(surplus, length, start)
    for _ in range(_CUT_ROUNDS):
        part, x = free.restricted(length, items), np.zeros(len(start))
        x[items], bound, multiplier = solve_above_floor(*part, surplus[items], start[items], free.settings.floor_nodes)
        if rules.allows(x) or not rules.add_cuts(x, surplus):
            break
    formulation = formulation_for(floored, length)
    if rules.allows(x):
        point = iterate_at(objective, formulation.tree, x)
    else:
        point = oracle_local_search(objective, formulation, rules, start)
    reached, multipliers = value(objective, point), np.zeros(len(formulation.side.limits))
    multipliers[-1] = multiplier
    point.gradient[:] += multiplier * surplus
    return Solution(point.x, reached, bound, Relaxation(point, multipliers, np.inf), formulation)
