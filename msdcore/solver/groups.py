"""Lists for many groups at once: the one way into the solver, for `select` and for Spark alike."""

from typing import Any, NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import MAX_STEPS
from msdcore.core.matroids.counts import KEEP
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.distances.units import group_units
from msdcore.errors import MACHINE_FAULTS, InputError
from msdcore.result import FIGURES, OPTIMAL_GAP, STATUSES
from msdcore.rules.table import RuleTable
from msdcore.solver.binding_rules import NO_SPACINGS, binding_rules
from msdcore.solver.compiled_loop import Answers, Batch, settle_groups
from msdcore.solver.eligibility import minmax_scaled, shortlisted
from msdcore.solver.figures import GAP, RELEVANCE, fill_display_order
from msdcore.solver.general import GroupOutcome, solve_problem
from msdcore.solver.group_rules import GroupRules
from msdcore.solver.keep.compiled_pass import FirstLists, settle_above_floors
from msdcore.solver.keep.floor import settled_floors
from msdcore.solver.keep.general_pass import improve_above_floor, solve_with_keep
from msdcore.solver.notes import failed, nothing_eligible, shortlist_to_blame, too_few_items
from msdcore.solver.ordering.lists import needs_ordering, page_order, reopen_unspaced
from msdcore.solver.problem import Problem
from msdcore.solver.self_scaling import scale_by_best_items
from msdcore.solver.settings import Settings

OPTIMAL, BOUNDED, INFEASIBLE, UNRESOLVED, EMPTY, FAILED = range(len(STATUSES))
_NO_ITEMS, _NO_CHARGES = np.empty(0, np.int64), np.empty(0)


class Lists(NamedTuple):
    """Group g's list is the candidates `chosen[offsets[g]:offsets[g + 1]]`, in display order."""

    offsets: np.ndarray
    chosen: np.ndarray
    status: np.ndarray  # places in STATUSES
    figures: np.ndarray  # in the order of FIGURES, with NaN for null
    eligible: np.ndarray
    notes: list[str | None]
    slots: list[Any] | None  # beside `chosen`, under a Slots rule


def one_list(
    status: int,
    note: str | None,
    eligible: int = 0,
    items: np.ndarray = _NO_ITEMS,
    figures: np.ndarray | None = None,
    slots: list[Any] | None = None,
) -> Lists:
    """The result for one group, with no list unless `items` are given."""
    figures = np.full(len(FIGURES), np.nan) if figures is None else figures
    offsets = np.array([0, len(items)])
    return Lists(offsets, items, np.array([status], np.int8), figures[None], np.array([eligible]), [note], slots)


def solve_groups(
    settings: Settings,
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
    that raises an error is `failed`, with the error as its note, and the rest go on. A fault of the machine is raised.
    """
    batch, candidates = eligible_batch(settings, points, table, offsets, point_rows, rule_rows, scores)
    lists = solve_batch(settings, points, table, batch, scores is not None, isolate=isolate)
    if candidates is None:
        return lists
    whole, lengths, k = (offsets, point_rows, rule_rows, scores), np.diff(lists.offsets), settings.k or 0
    for group in np.flatnonzero((lengths < k) & (k <= lists.eligible) & (lists.eligible < np.diff(offsets))).tolist():
        if _longest(settings, points, table, whole, group) > lengths[group]:
            lists.notes[group] = f"{lists.notes[group]} {shortlist_to_blame(settings, proven=True)}"
    return lists._replace(chosen=candidates[lists.chosen])


def solve_batch(
    settings: Settings,
    points: Points,
    table: RuleTable,
    batch: Batch,
    scored: bool,
    *,
    isolate: bool = True,
    given_floors: np.ndarray | None = None,
) -> Lists:
    """As `solve_groups`, for candidates that are eligible and scaled. For `given_floors`, see `settled_floors`."""
    groups = len(batch.offsets) - 1
    lengths = np.empty(groups, np.int64)
    lengths.fill(-1)  # `np.full` takes several times as long
    answers = Answers(lengths, np.empty(len(batch.scores), np.int64), np.zeros((groups, len(FIGURES))))
    settings = settings if scored else settings._replace(diversity=1.0)
    binding = binding_rules(table, settings, len(batch.scores))
    fills_slots = binding is not None and binding.has_slots
    needs_oracle = len(table.constraints.lazy) > len(table.constraints.min_distances) + fills_slots
    first_lists = None
    if settings.k is not None and not needs_oracle and not settings.has_matrix:
        spacings = NO_SPACINGS if binding is None else binding.spacings
        diversity = settings.diversity if settings.keep is None else 0.0
        first_batch = batch if settings.keep is None else batch._replace(charges=_NO_CHARGES)
        settle_groups(
            points, table.arrays, first_batch, settings.k, diversity, settings.wanted_gap, MAX_STEPS, answers, binding
        )
        reopen_unspaced(table, batch, answers)
        if settings.keep is not None:
            keep = table.arrays.group_values[:, KEEP] if len(table.arrays.group_values) else settings.keep
            best = np.where(answers.lengths < 0, np.nan, answers.figures[:, RELEVANCE])
            floors = settled_floors(best, keep, given_floors)
            first_lists = FirstLists(answers.lengths.copy(), answers.chosen.copy(), floors)
            effort = settings.wanted_gap, settings.floor_nodes
            settle_above_floors(points, table.arrays, batch, floors, settings.diversity, *effort, answers, spacings)
            reopen_unspaced(table, batch, answers)

    notes: list[str | None] = [None] * groups
    status, slots = np.empty(groups, np.int8), []
    for group, length in enumerate(answers.lengths.tolist()):
        if length < 0:
            outcome = _solve_alone(settings, points, table, batch, group, first_lists, given_floors, isolate)
            status[group], notes[group] = STATUSES.index(outcome.status), outcome.note
            slots += _store(outcome, batch, group, answers)
            continue
        if length != settings.k:
            notes[group] = too_few_items(length, settings)
        if binding is not None and fills_slots:
            names, start = table.constraints.labels[table.constraints.matchings[0]].values, batch.offsets[group]
            filled = binding.slots.filled[start + answers.chosen[start : start + length]]
            slots += [names[code] for code in filled.tolist()]
    list_offsets, chosen, eligible = _pack(batch.offsets, answers, scored, status)
    if needs_ordering(settings, table):
        order = page_order(settings, points, table, batch, list_offsets, chosen)
        chosen, slots = chosen[order], slots and [slots[place] for place in order.tolist()]
    has_slots = bool(table.constraints.matchings)
    return Lists(list_offsets, chosen, status, answers.figures, eligible, notes, slots if has_slots else None)


def _longest(settings: Settings, points: Points, table: RuleTable, whole: tuple[Any, ...], group: int) -> int:
    """How long a group's list would be with no shortlist."""
    offsets, *columns = whole
    if len(table.arrays.group_values):
        settings, table = settings.of_group(table.arrays.group_values[group]), table.of_group(group)
    uncut = settings._replace(shortlist=None, diversity=0.0, keep=None, wanted_gap=np.inf)
    point_rows, rule_rows, scores = (column[offsets[group] : offsets[group + 1]] for column in columns)
    return len(solve_groups(uncut, points, table, np.array([0, len(scores)]), point_rows, rule_rows, scores).chosen)


def eligible_batch(
    settings: Settings,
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
    if settings.keep is not None and not scored:
        raise InputError("keep is a share of relevance, so it needs scores.")
    if settings.shortlist is not None:
        if not scored:
            raise InputError("shortlist keeps the best-scored items, so it needs scores.")
        candidates = np.flatnonzero(shortlisted(offsets, scores, table.arrays.pinned[rule_rows], settings.shortlist))
        offsets, scores = np.searchsorted(candidates, offsets), scores[candidates]
        point_rows, rule_rows = point_rows[candidates], rule_rows[candidates]
    relevance = minmax_scaled(offsets, scores) if scored and settings.minmax else scores
    units = group_units(points, point_rows, offsets, scored=scored)
    if settings.self_scaling:
        scale_by_best_items(points, point_rows, offsets, scores, settings.scaling_items, units)
    return Batch(offsets, point_rows, rule_rows, scores, relevance, units, _NO_CHARGES), candidates


def _plain(array: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """Read-only and strided arrays are other types to numba, and would compile everything again."""
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.writeable else array.copy()


def _solve_alone(
    settings: Settings,
    points: Points,
    table: RuleTable,
    batch: Batch,
    group: int,
    first: FirstLists | None,
    given_floors: np.ndarray | None,
    isolate: bool,
) -> GroupOutcome:
    members = slice(batch.offsets[group], batch.offsets[group + 1])
    if members.start == members.stop:
        return GroupOutcome("empty", note=nothing_eligible(settings))
    if len(table.arrays.group_values):
        settings, table = settings.of_group(table.arrays.group_values[group]), table.of_group(group)
    try:
        space = make_space(points, batch.point_rows[members], batch.units[group])
        rules = GroupRules.gather(table, batch.rule_rows[members], space, settings.k, batch.scores[members])
        charges = batch.charges[members] if len(batch.charges) else None
        problem = Problem(settings, space, batch.relevance[members], rules, charges)
        if first is None or (length := first.lengths[group]) < 0:
            given = None if given_floors is None else given_floors[group : group + 1]
            return solve_problem(problem) if settings.keep is None else solve_with_keep(problem, settings.keep, given)
        outcome = improve_above_floor(problem, first.chosen[members][:length], first.floors[group])
        return outcome if length == settings.k else outcome._replace(note=too_few_items(length, settings))
    except Exception as error:
        if not isolate or isinstance(error, MACHINE_FAULTS):
            raise
        return GroupOutcome("failed", note=failed(error))


def _store(outcome: GroupOutcome, batch: Batch, group: int, answers: Answers) -> list[Any]:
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
