"""The last step of every path: finished lists come best score first, and leave in the order that the policy asks."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.matroids.counts import RuleArrays, gather_counts
from msdcore.core.ordering.pins import fixed_places
from msdcore.core.ordering.search import FOUND, MAX_BACKTRACKS, any_order, find_conflicts, nearest_order
from msdcore.core.ordering.spread import in_score_order, spread_order
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.rules.table import RuleTable
from msdcore.solver.compiled_loop import Answers, Batch
from msdcore.solver.settings import Settings


def needs_ordering(settings: Settings, table: RuleTable) -> bool:
    return settings.spread or bool(table.constraints.spacings or table.constraints.ranks)


def page_order(
    settings: Settings, points: Points, table: RuleTable, batch: Batch, offsets: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """List g is the candidates `chosen[offsets[g]:offsets[g + 1]]`. Returns the permutation of `chosen` to show."""
    rule_rows, order = batch.rule_rows[chosen], np.empty(len(chosen), np.int64)
    ranks = table.constraints.asked_ranks(rule_rows)
    if settings.spread:
        _spread(points, batch.point_rows[chosen], batch.relevance[chosen], batch.units, ranks, offsets, order)
    else:
        _place_pins(ranks, offsets, order)
    spacings = table.constraints.spacing_limits()
    if len(spacings) and not _space(table.arrays, spacings, rule_rows, ranks, offsets, order):
        raise AssertionError("A list was chosen that has no order under its spacing.")
    return order + np.repeat(offsets[:-1], offsets[1:] - offsets[:-1]) if len(offsets) > 2 else order


def reopen_unspaced(table: RuleTable, batch: Batch, answers: Answers) -> None:
    """A compiled loop knows only what counting says of a spacing. Each list with no order goes to the general path."""
    if table.constraints.spacings:
        spacings, ranks = table.constraints.spacing_limits(), table.constraints.asked_ranks(batch.rule_rows)
        _reopen(table.arrays, spacings, ranks, batch, answers)


@kernel
def _reopen(rules: RuleArrays, spacings: np.ndarray, ranks: np.ndarray, batch: Batch, answers: Answers) -> None:
    set_of = np.full(rules.code_count, -1)
    for group in range(len(answers.lengths)):
        start, length = batch.offsets[group], max(answers.lengths[group], 0)
        rows, asked = np.empty(length, np.int64), np.empty(length, np.int64)
        for place in range(length):
            candidate = start + answers.chosen[start + place]
            rows[place], asked[place] = batch.rule_rows[candidate], ranks[candidate]
        conflicts = find_conflicts(gather_counts(rules, rows, set_of), spacings, length)
        if len(conflicts.sizes) and any_order(conflicts, fixed_places(asked, length), MAX_BACKTRACKS)[0] != FOUND:
            answers.lengths[group] = -1


@kernel
def _place_pins(ranks: np.ndarray, offsets: np.ndarray, order: np.ndarray) -> None:
    for group in range(len(offsets) - 1):
        start, stop = offsets[group], offsets[group + 1]
        for place, item in enumerate(in_score_order(fixed_places(ranks[start:stop], stop - start))):
            order[start + place] = item


@kernel
def _spread(
    points: Points,
    rows: np.ndarray,
    relevance: np.ndarray,
    units: np.ndarray,
    ranks: np.ndarray,
    offsets: np.ndarray,
    order: np.ndarray,
) -> None:
    for group in range(len(offsets) - 1):
        start, stop = offsets[group], offsets[group + 1]
        if start < stop:
            space, fixed = (
                make_space(points, rows[start:stop], units[group]),
                fixed_places(ranks[start:stop], stop - start),
            )
            for place, item in enumerate(spread_order(space, relevance[start:stop], fixed)):
                order[start + place] = item


@kernel
def _space(
    rules: RuleArrays, spacings: np.ndarray, rows: np.ndarray, ranks: np.ndarray, offsets: np.ndarray, order: np.ndarray
) -> bool:
    """Replace each list's order by the nearest that obeys the spacings."""
    set_of = np.full(rules.code_count, -1)
    for group in range(len(offsets) - 1):
        start, stop = offsets[group], offsets[group + 1]
        conflicts = find_conflicts(gather_counts(rules, rows[start:stop], set_of), spacings, stop - start)
        if len(conflicts.sizes):
            fixed = fixed_places(ranks[start:stop], stop - start)
            verdict, spaced = nearest_order(conflicts, fixed, order[start:stop], MAX_BACKTRACKS)
            if verdict != FOUND:
                return False
            for place in range(len(spaced)):
                order[start + place] = spaced[place]
    return True
