"""One group under any rules: settle the length and the soft rules, solve, prove if asked, and explain."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msdcore.core.algorithm import MAX_STEPS, solve_nested
from msdcore.core.matroids.oracles import SlotMatching
from msdcore.result import FIGURES
from msdcore.rules import Rule
from msdcore.solver import notes
from msdcore.solver.branch_and_bound.proof import prove
from msdcore.solver.feasibility import longest_list
from msdcore.solver.figures import GAP, OBJECTIVE, UPPER_BOUND, fill_figures, relative_gap
from msdcore.solver.group_rules import DROPPED, GroupRules
from msdcore.solver.problem import Problem, Solution
from msdcore.solver.slices import solve_slice
from msdcore.solver.softening import least_slack


class GroupOutcome(NamedTuple):
    status: str  # with a list it is "bounded" here, and the gap decides whether that is "optimal"
    note: str | None = None
    items: np.ndarray | None = None
    figures: np.ndarray | None = None
    slots: dict[int, Any] | None = None
    slices: tuple[Solution, ...] = ()  # one for each length that was solved, the best first


def solve_problem(problem: Problem) -> GroupOutcome:
    settings, rules = problem.settings, problem.rules.table.rules
    soft = [place for place, rule in enumerate(rules) if rule.soft]
    hard = problem.rules.loosened(dict.fromkeys(soft, DROPPED)) if soft else problem.rules
    reach = longest_list(problem, hard, 1, hard.longest)
    if reach.x is None:
        culprits = _culprits(problem, hard, 1) if reach.proven else None
        return GroupOutcome(*notes.no_list(len(problem.relevance), settings.k, culprits, list(_held(hard).values())))

    start, remarks = reach.x, _why_short(problem, hard, int(reach.x.sum()), proven=reach.proven)
    if soft:
        slack, start = _soften(problem, soft, start)
        problem = replace(problem, rules=problem.rules.loosened(slack))
        remarks += notes.gave_way(rules, slack)
    if not problem.has_negative_type:
        remarks.append(notes.NOT_NEGATIVE_TYPE)
    if settings.k is None:
        slices, bound = _solve_every_length(problem, start, longer_ruled_out=reach.proven and not soft)
    else:
        slices, bound = [solve_slice(problem, start)], -np.inf
    if settings.wanted_gap < np.inf:
        slices = _prove_all(problem, slices)
    return outcome_of(problem, slices, bound, " ".join(remarks) or None)


def _held(rules: GroupRules) -> dict[int, Rule]:
    return {place: rule for place, rule in enumerate(rules.table.rules) if rules.holds(place)}


def _culprits(problem: Problem, rules: GroupRules, shortest: int) -> list[Rule]:
    """Rules that between them allow no list of `shortest` or more, less each one that is not needed for that."""
    for place in _held(rules):
        without = rules.loosened({place: DROPPED})
        if _held(without):
            reach = longest_list(problem, without, shortest, rules.longest)
            rules = without if reach.x is None and reach.proven else rules
    return list(_held(rules).values())


def _why_short(problem: Problem, rules: GroupRules, length: int, *, proven: bool) -> list[str]:
    k = problem.settings.k
    if k is None or length == k:
        return []
    if length == len(problem.relevance):
        return [notes.too_few_items(length, problem.settings)]
    culprits = _culprits(problem, rules, length + 1) if proven else None
    return [notes.cut_short(length, k, culprits, list(_held(rules).values()))]


def _soften(problem: Problem, places: list[int], start: np.ndarray) -> tuple[dict[int, int], np.ndarray]:
    """The least slack that keeps the length of `start` (with k=None: that leaves any list), and a list under it."""
    longest = int(start.sum())
    shortest = 1 if problem.settings.k is None else longest
    lists = [start]

    def list_under(slack: dict[int, int]) -> np.ndarray | None:
        rules = problem.rules.loosened(slack)
        x = next((known for known in lists if rules.allows(known)), None)
        if x is None and (x := longest_list(problem, rules, shortest, longest).x) is not None:
            lists.append(x)
        return x

    slack = least_slack(places, lambda slack: list_under(slack) is not None)
    return slack, np.asarray(list_under(slack))


def _solve_every_length(problem: Problem, start: np.ndarray, *, longer_ruled_out: bool) -> tuple[list[Solution], float]:
    """The paper's slices, longest first. Also returns a bound on the lengths that were not solved."""
    rules, slices, passed_over = problem.rules, [solve_slice(problem, start)], -np.inf
    shortest, longest = rules.length_range()
    for length in range(int(start.sum()) if longer_ruled_out else longest, shortest - 1, -1):
        if length == start.sum() or (formulation := rules.formulation(length)) is None:
            continue
        best = max(solution.value for solution in slices)
        if (bound := solve_nested(problem.objective(length), formulation.tree, MAX_STEPS)[2]) <= best:
            if problem.objective(length).weights.min() >= 0 and not len(rules.spacings):
                break  # a shorter list of the tree grows into one of this length, and loses nothing by it
            continue
        reach = longest_list(problem, rules, length, length)
        if reach.x is not None:
            slices.append(solve_slice(problem, reach.x))
        elif not reach.proven:
            passed_over = max(passed_over, bound)
    return slices, passed_over


def _prove_all(problem: Problem, slices: list[Solution]) -> list[Solution]:
    """Search the slices, best first, on one allowance of nodes."""
    nodes, best, proven = problem.settings.max_nodes, -np.inf, []
    for solution in sorted(slices, key=lambda solution: -solution.value):
        solution, nodes = prove(problem, solution, nodes, best)
        best = max(best, solution.value)
        proven.append(solution)
    return proven


def outcome_of(problem: Problem, slices: list[Solution], bound: float, note: str | None) -> GroupOutcome:
    slices = sorted(slices, key=lambda solution: -solution.value)
    items, figures = np.flatnonzero(slices[0].x), np.empty(len(FIGURES))
    fill_figures(problem.objective(len(items)), problem.relevance, items, slices[0].bound, figures)
    figures[UPPER_BOUND] = max(bound, figures[UPPER_BOUND], *(solution.bound for solution in slices[1:]))
    figures[GAP] = relative_gap(figures[OBJECTIVE], figures[UPPER_BOUND])
    slots = None
    for oracle in reversed(problem.rules.oracles):
        oracle.check_subsets(items.tolist())
        slots = oracle.assignment(items.tolist()) if isinstance(oracle, SlotMatching) else slots
    return GroupOutcome("bounded", note, items, figures, slots, tuple(slices))
