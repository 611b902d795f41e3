"""One group under any rules: settle the length and the soft rules, solve, prove if asked, and explain."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msdcore.core.algorithm import MAX_STEPS, solve_nested
from msdcore.core.matroids.oracles import SlotMatching
from msdcore.policy import Cap, Quota, Rule
from msdcore.result import FIGURES
from msdcore.rules.group import GONE, GroupRules
from msdcore.solver import notes
from msdcore.solver.branch_and_bound.proof import prove
from msdcore.solver.feasibility import longest_list
from msdcore.solver.figures import fill_figures
from msdcore.solver.problem import Problem, Solution, wanted_gap
from msdcore.solver.slices import solve_slice
from msdcore.solver.softening import least_give


class Outcome(NamedTuple):
    status: str  # with a list it is "bounded" here, and the gap decides whether that is "optimal"
    note: str | None = None
    items: np.ndarray | None = None
    figures: np.ndarray | None = None
    slots: dict[int, Any] | None = None
    slices: tuple[Solution, ...] = ()  # one for each length that was solved, the best first


def solve_problem(problem: Problem) -> Outcome:
    policy, size = problem.policy, len(problem.relevance)
    soft = {place: rule for place, rule in enumerate(policy.rules) if isinstance(rule, Cap | Quota) and rule.soft}
    hard = problem.rules.loosened(dict.fromkeys(soft, GONE)) if soft else problem.rules
    reach = longest_list(problem, hard, 1, hard.longest)
    if reach.x is None:
        if reach.proven:
            return Outcome("infeasible", notes.clash(_culprits(problem, hard, 1), size, policy.k))
        return Outcome("unresolved", notes.undecided([rule for place, rule in _held(hard)]))

    start, remarks = reach.x, _why_short(problem, hard, int(reach.x.sum()), proven=reach.proven)
    if soft:
        give, start = _soften(problem, list(soft), start)
        problem = replace(problem, rules=problem.rules.loosened(give))
        remarks += [notes.gave_way(soft[place], amount) for place, amount in give.items() if amount]
    if not problem.has_negative_type:
        remarks.append(notes.NOT_NEGATIVE_TYPE)
    if policy.k is None:
        slices, bound = _solve_every_length(problem, start, longer_ruled_out=reach.proven and not soft)
    else:
        slices, bound = [solve_slice(problem, start)], -np.inf
    if wanted_gap(policy) < np.inf:
        slices = _prove_all(problem, slices)
    return _outcome(problem, slices, bound, " ".join(remarks) or None)


def _held(rules: GroupRules) -> list[tuple[int, Rule]]:
    return [(place, rule) for place, rule in enumerate(rules.table.rules) if rules.holds(place)]


def _culprits(problem: Problem, rules: GroupRules, shortest: int) -> list[Rule]:
    """Rules that between them allow no list of `shortest` or more, less each one that is not needed for that."""
    for place, _ in _held(rules):
        without = rules.loosened({place: GONE})
        if _held(without):
            reach = longest_list(problem, without, shortest, rules.longest)
            rules = without if reach.x is None and reach.proven else rules
    return [rule for _, rule in _held(rules)]


def _why_short(problem: Problem, rules: GroupRules, length: int, *, proven: bool) -> list[str]:
    k = problem.policy.k
    if k is None or length == k:
        return []
    if length == len(problem.relevance):
        return [notes.too_few_items(length, problem.policy)]
    if proven:
        return [notes.cut_short(length, k, _culprits(problem, rules, length + 1))]
    return [notes.cut_short(length, k, [rule for _, rule in _held(rules)]), notes.NOT_RULED_OUT]


def _soften(problem: Problem, places: list[int], start: np.ndarray) -> tuple[dict[int, int], np.ndarray]:
    """The least give that keeps the length of `start` (with k=None: that leaves any list), and a list under it."""
    longest = int(start.sum())
    shortest = 1 if problem.policy.k is None else longest
    lists = [start]

    def list_under(give: dict[int, int]) -> np.ndarray | None:
        rules = problem.rules.loosened(give)
        x = next((known for known in lists if rules.allows(known)), None)
        if x is None and (x := longest_list(problem, rules, shortest, longest).x) is not None:
            lists.append(x)
        return x

    give = least_give(places, lambda give: list_under(give) is not None)
    return give, np.asarray(list_under(give))


def _solve_every_length(problem: Problem, start: np.ndarray, *, longer_ruled_out: bool) -> tuple[list[Solution], float]:
    """The paper's slices, longest first. Also returns a bound on the lengths that were not solved."""
    rules, slices, passed_over = problem.rules, [solve_slice(problem, start)], -np.inf
    shortest, longest = rules.length_range()
    for length in range(int(start.sum()) if longer_ruled_out else longest, shortest - 1, -1):
        if length == start.sum() or (layout := rules.layout(length)) is None:
            continue
        best = max(solution.value for solution in slices)
        if (bound := solve_nested(problem.objective(length), layout.tree, MAX_STEPS)[2]) <= best:
            if problem.relevance.min() >= 0 or problem.diversity == 1:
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
    nodes, best, proven = problem.policy.max_nodes, -np.inf, []
    for solution in sorted(slices, key=lambda solution: -solution.value):
        solution, nodes = prove(problem, solution, nodes, best)
        best = max(best, solution.value)
        proven.append(solution)
    return proven


def _outcome(problem: Problem, slices: list[Solution], bound: float, note: str | None) -> Outcome:
    slices = sorted(slices, key=lambda solution: -solution.value)
    items, figures = np.flatnonzero(slices[0].x), np.empty(len(FIGURES))
    bound = max(bound, *(solution.bound for solution in slices))
    fill_figures(problem.objective(len(items)), problem.relevance, items, bound, figures)
    slots = None
    for oracle in reversed(problem.rules.oracles):
        oracle.check_subsets(items.tolist())
        slots = oracle.assignment(items.tolist()) if isinstance(oracle, SlotMatching) else slots
    return Outcome("bounded", note, items, figures, slots, tuple(slices))
