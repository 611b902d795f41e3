"""The longest list that obeys the rules, whatever its objective: quick tries first, then an integer program."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from msdcore.core.bound import ROUNDING_ROOM, best_basis
from msdcore.core.local_search import repair
from msdcore.core.objective import iterate_at
from msdcore.core.quadratic_program import node_entries
from msdcore.core.side_rows import entry_items, fill_usage, item_charges
from msdcore.solver.group_rules import DROPPED, Formulation, GroupRules
from msdcore.solver.oracle_search import oracle_greedy
from msdcore.solver.ordering.program import place_rows
from msdcore.solver.problem import Problem

_QUICK_LENGTHS = 40
_WEIGHING_ROUNDS = 13
_PROGRAM_ROUNDS = 200
_PROGRAM_NODES = 2000
_PROGRAM_LENGTHS = 24
_SOLVED, _INFEASIBLE, _OTHER = 0, 2, 4


class Reach(NamedTuple):
    x: np.ndarray | None  # the longest list found
    proven: bool  # that no longer one, or none at all, is in the range asked for


def longest_list(problem: Problem, rules: GroupRules, shortest: int, longest: int) -> Reach:
    low, high = rules.length_range()
    shortest, longest = max(shortest, low), min(longest, high)
    if len(rules.spacings):
        return _length_by_length(problem, rules, shortest, longest)
    for _ in range(_QUICK_LENGTHS):
        if longest < shortest:
            return Reach(None, True)
        quick = _quick_try(problem, rules, longest)
        if quick.x is not None:
            return quick
        if not quick.proven:
            break
        longest -= 1
    return _by_integer_program(problem, rules, shortest, longest) if longest >= shortest else Reach(None, True)


def _length_by_length(problem: Problem, rules: GroupRules, shortest: int, longest: int) -> Reach:
    """What a spacing asks depends on the length, so no one program covers several."""
    if shortest < longest:
        unspaced = rules.loosened(dict.fromkeys(rules.table.constraints.spacings, DROPPED))
        if (reach := longest_list(problem, unspaced, shortest, longest)).proven:
            longest = 0 if reach.x is None else int(reach.x.sum())
    length, programs, proven = longest, _PROGRAM_LENGTHS, True
    while length >= shortest:
        reach = _quick_try(problem, rules, length)
        if reach.x is None and not reach.proven and programs:
            reach, programs = _by_integer_program(problem, rules, length, length), programs - 1
        if reach.x is not None:
            return Reach(reach.x, proven)
        proven &= reach.proven
        length -= 1 if reach.proven or programs else max((length - shortest) // 8, 1)
    return Reach(None, proven)


def _quick_try(problem: Problem, rules: GroupRules, length: int) -> Reach:
    formulation = rules.formulation(length)
    if formulation is None or not all(
        rule.allows(np.flatnonzero(rules.floor).tolist()) for rule in rules.lazy.values()
    ):
        return Reach(None, True)
    tree, side, asked = formulation.tree, formulation.side, rules.asked_at(length)
    if not asked and not len(side.limits):
        return Reach(best_basis(tree, problem.relevance), True)
    objective = problem.objective(length)
    if asked and (x := oracle_greedy(objective, tree, rules)).sum() == length and rules.allows(x):
        return Reach(x, True)
    # Weigh the rows into one. If even the lightest basis exceeds that row, every list does.
    weights, used = np.zeros(len(side.limits)), np.empty(len(side.limits))
    weights[: formulation.budget_rows] = 1.0
    for round_number in range(_WEIGHING_ROUNDS):
        charges = item_charges(side, weights)
        x = best_basis(tree, -charges)
        fill_usage(side, x, used)
        if charges @ x - weights @ side.limits > ROUNDING_ROOM * (weights @ (np.abs(used) + np.abs(side.limits))):
            return Reach(None, True)
        if round_number % 4 == 0 and repair(objective, tree, side, point := iterate_at(objective, tree, x)):
            x = point.x
            break
        weights = np.maximum(weights + 0.2 * np.clip(used - side.limits, -1, 1), 0)
    if asked and not rules.allows(x):
        x = oracle_greedy(objective._replace(weights=-charges, pair_weight=0.0), tree, rules)
    return Reach(x, True) if x.sum() == length and rules.allows(x) else Reach(None, False)


def _by_integer_program(problem: Problem, rules: GroupRules, shortest: int, longest: int) -> Reach:
    """Maximise the length with HiGHS. Each answer is checked exactly, and cut off if it fails."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom needed

    size, found, presolve = len(rules.floor), None, True
    orderable = rules.orderable(longest)
    places = None if orderable is None else place_rows(orderable, size)
    width = size if places is None else places[0].shape[1]
    further = [] if places is None else [LinearConstraint(*places)]

    def padded(row: np.ndarray) -> np.ndarray:
        return np.append(row, np.zeros(width - size))

    for _ in range(_PROGRAM_ROUNDS):
        longest = min(longest, rules.length_range()[1])
        if longest < shortest or (formulation := rules.formulation(longest)) is None:
            return Reach(found, True)
        answer = milp(
            padded(-np.ones(size)),
            constraints=[LinearConstraint(*_program_rows(formulation, shortest, width)), *further],
            integrality=np.ones(width),
            bounds=Bounds(padded(rules.floor), 1),
            options={"node_limit": _PROGRAM_NODES, "mip_rel_gap": 0, "presolve": presolve},
        )
        if answer.x is None and answer.status == _OTHER and presolve:
            presolve = False  # HiGHS's presolve now and then ends in an error on equalities
            continue
        if answer.x is None:
            return Reach(found, answer.status == _INFEASIBLE)
        x = (answer.x[:size] > 0.5).astype(np.float64)
        if shortest <= x.sum() <= longest and rules.allows(x):
            return Reach(x, answer.status == _SOLVED)
        if not rules.add_cuts(x, problem.relevance):
            if orderable is not None and not orderable.allows(np.flatnonzero(x).tolist()):
                break  # the search for its order reached its limit
            # It is within HiGHS's tolerance of a budget, but over it.
            further.append(LinearConstraint(padded(2 * x - 1), ub=x.sum() - 1))
            continue
        part = oracle_greedy(problem.objective(longest)._replace(weights=x, pair_weight=0.0), formulation.tree, rules)
        if part.sum() >= shortest and rules.allows(part):
            found, shortest = part, int(part.sum()) + 1
    return Reach(found, False)


def _program_rows(formulation: Formulation, shortest: int, width: int) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    tree, side = formulation.tree, formulation.side
    nodes, items = node_entries(tree, np.arange(len(tree.leaf)))
    places = (np.concatenate([nodes, len(tree.parent) + side.rows]), np.concatenate([items, entry_items(side)]))
    shape = (len(tree.parent) + len(side.limits), width)
    rows = sp.csr_array((np.concatenate([np.ones(len(nodes)), side.amounts]), places), shape=shape)
    # The HiGHS of SciPy 1.11 takes no wider indices.
    rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    lower = np.concatenate([[shortest], tree.lower[1:], np.full(len(side.limits), -np.inf)])
    return rows, lower, np.concatenate([tree.upper, side.limits])
