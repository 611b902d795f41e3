"""Lists for many groups at once: the one way into the solver, for `select` and for Spark alike."""

from typing import Any, NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import MAX_STEPS
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.distances.units import group_units
from msdcore.errors import InputError
from msdcore.policy import Matroid, Policy, Slots, has_matrix
from msdcore.result import FIGURES, OPTIMAL_GAP, STATUSES
from msdcore.rules.group import GroupRules
from msdcore.rules.table import RuleTable
from msdcore.solver.compiled_loop import Answers, Batch, settle_groups
from msdcore.solver.eligibility import minmax_scaled, shortlisted
from msdcore.solver.figures import GAP, RELEVANCE, fill_display_order
from msdcore.solver.general import Outcome, solve_problem
from msdcore.solver.notes import NOTHING_ELIGIBLE, failed, too_few_items
from msdcore.solver.problem import Problem, wanted_gap

OPTIMAL, BOUNDED, INFEASIBLE, UNRESOLVED, EMPTY = range(len(STATUSES))


class Lists(NamedTuple):
    """Group g's list is the candidates `chosen[offsets[g]:offsets[g + 1]]`, in display order."""

    offsets: np.ndarray
    chosen: np.ndarray
    status: np.ndarray  # places in STATUSES
    figures: np.ndarray  # in the order of FIGURES, with NaN for null
    eligible: np.ndarray
    notes: list[str | None]
    slots: list[Any] | None  # beside `chosen`, under a Slots rule


def solve_groups(
    policy: Policy,
    points: Points,
    table: RuleTable,
    offsets: np.ndarray,
    point_rows: np.ndarray,
    rule_rows: np.ndarray,
    scores: np.ndarray | None,
    *,
    isolate: bool = True,
) -> Lists:
    """Solve each group. Candidate c reads `point_rows[c]` of the points and `rule_rows[c]` of the table.

    The caller has dropped bad rows and merged duplicates; ties go to the earlier candidate. With `isolate`, a group
    that raises an error is `unresolved`, with the error as its note, and the rest go on.
    """
    batch, candidates = _eligible(policy, points, table, offsets, point_rows, rule_rows, scores)
    groups, scored = len(offsets) - 1, scores is not None
    answers = Answers(np.full(groups, -1), np.empty(len(batch.scores), np.int64), np.empty((groups, len(FIGURES))))
    diversity = policy.diversity if scored else 1.0
    if policy.k is not None and _fits_compiled_loop(policy):
        settle_groups(points, table.arrays, batch, policy.k, diversity, wanted_gap(policy), MAX_STEPS, answers)

    notes: list[str | None] = [None] * groups
    status, slots = np.empty(groups, np.int8), []
    for group, length in enumerate(answers.lengths.tolist()):
        if length < 0:
            outcome = _solve_alone(policy, diversity, points, table, batch, group, isolate)
            status[group], notes[group] = STATUSES.index(outcome.status), outcome.note
            slots += _store(outcome, batch, group, answers)
        elif length != policy.k:
            notes[group] = too_few_items(length, policy)
    list_offsets, chosen, eligible = _pack(batch.offsets, answers, scored, status)
    has_slots = any(isinstance(rule, Slots) for rule in policy.rules)
    chosen = chosen if candidates is None else candidates[chosen]
    return Lists(list_offsets, chosen, status, answers.figures, eligible, notes, slots if has_slots else None)


def _eligible(
    policy: Policy,
    points: Points,
    table: RuleTable,
    offsets: np.ndarray,
    point_rows: np.ndarray,
    rule_rows: np.ndarray,
    scores: np.ndarray | None,
) -> tuple[Batch, np.ndarray | None]:
    """The batch, and which candidates are in it if a shortlist cut some."""
    offsets, point_rows, rule_rows = _plain(offsets), _plain(point_rows), _plain(rule_rows)
    scored, candidates = scores is not None, None
    scores = np.zeros(len(point_rows)) if scores is None else _plain(scores, np.float64)
    if policy.shortlist is not None:
        if not scored:
            raise InputError("shortlist keeps the best-scored items, so it needs scores.")
        candidates = np.flatnonzero(shortlisted(offsets, scores, table.arrays.pinned[rule_rows], policy.shortlist))
        offsets, scores = np.searchsorted(candidates, offsets), scores[candidates]
        point_rows, rule_rows = point_rows[candidates], rule_rows[candidates]
    relevance = minmax_scaled(offsets, scores) if scored and policy.score_scaling == "minmax" else scores
    units = group_units(points, point_rows, offsets, scored=scored)
    return Batch(offsets, point_rows, rule_rows, scores, relevance, units), candidates


def _plain(array: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """Read-only and strided arrays are other types to numba, and would compile everything again."""
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.writeable else array.copy()


def _fits_compiled_loop(policy: Policy) -> bool:
    has_oracle = any(isinstance(rule, Matroid | Slots) for rule in policy.rules)
    return not has_oracle and not has_matrix(policy)


def _solve_alone(
    policy: Policy, diversity: float, points: Points, table: RuleTable, batch: Batch, group: int, isolate: bool
) -> Outcome:
    members = slice(batch.offsets[group], batch.offsets[group + 1])
    if members.start == members.stop:
        return Outcome("empty", note=NOTHING_ELIGIBLE)
    try:
        space = make_space(points, batch.point_rows[members], batch.units[group])
        rules = GroupRules.gather(table, batch.rule_rows[members], space, policy.k)
        return solve_problem(Problem(policy, space, batch.relevance[members], diversity, rules))
    except Exception as error:
        if not isolate:
            raise
        return Outcome("unresolved", note=failed(error))


def _store(outcome: Outcome, batch: Batch, group: int, answers: Answers) -> list[Any]:
    """Put a group's outcome among the answers, and return its slots in display order."""
    start, stop = batch.offsets[group : group + 2]
    if outcome.items is None:
        answers.lengths[group], answers.figures[group] = 0, np.nan
        return []
    answers.lengths[group], answers.figures[group] = len(outcome.items), outcome.figures
    shown = answers.chosen[start : start + len(outcome.items)]
    fill_display_order(batch.scores[start:stop], outcome.items.copy(), shown)
    return [outcome.slots[item] for item in shown.tolist()] if outcome.slots else []


@kernel
def _pack(
    offsets: np.ndarray, answers: Answers, scored: bool, status: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Close up the lists, and set the status of each group that has one."""
    list_offsets, eligible = np.zeros(len(offsets), np.int64), np.empty(len(status), np.int64)
    for group in range(len(status)):
        start, length = list_offsets[group], answers.lengths[group]
        list_offsets[group + 1], eligible[group] = start + length, offsets[group + 1] - offsets[group]
        for place in range(length):
            answers.chosen[start + place] = offsets[group] + answers.chosen[offsets[group] + place]
        if length:
            status[group] = OPTIMAL if answers.figures[group, GAP] <= OPTIMAL_GAP else BOUNDED
        if not scored:
            answers.figures[group, RELEVANCE] = np.nan
    return list_offsets, answers.chosen[: list_offsets[-1]].copy(), eligible
