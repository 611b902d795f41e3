"""The second pass of `keep`, for many groups in one compiled loop."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.formulation import formulate
from msdcore.core.matroids.counts import RuleArrays, gather_counts, load_group
from msdcore.core.objective import chosen_items, make_objective
from msdcore.core.ordering.spacing import capped_for_length, with_union_cut
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.solver.compiled_loop import Answers, Batch
from msdcore.solver.figures import GAP, MIN_DISTANCE, fill_display_order, fill_figures
from msdcore.solver.keep.floor import reachable_items, solve_above_floor, surpluses
from msdcore.solver.ordering.cutting import CUT_ROUNDS


class FirstLists(NamedTuple):
    """The lists of diversity 0, laid out as in `Answers`, and the floors that they set."""

    lengths: np.ndarray
    chosen: np.ndarray
    floors: np.ndarray


@kernel
def settle_above_floors(
    points: Points,
    rules: RuleArrays,
    batch: Batch,
    floors: np.ndarray,
    diversity: float,
    enough_gap: float,
    max_nodes: int,
    answers: Answers,
    spacings: np.ndarray,
) -> None:
    """Replace the list of each group that has one. A group that this cannot settle is marked as not settled."""
    set_of = np.full(rules.code_count, -1)
    for group in range(len(floors)):
        start, stop, length = batch.offsets[group], batch.offsets[group + 1], answers.lengths[group]
        if length < 0:
            continue
        own_diversity = load_group(rules, group, diversity)
        surplus, listed = surpluses(batch.relevance[start:stop], floors[group]), np.zeros(stop - start)
        for item in answers.chosen[start : start + length]:
            listed[item] = 1.0
        items = reachable_items(surplus, length, listed)
        rule_rows, relevance = _take(batch.rule_rows[start:stop], items), _take(batch.relevance[start:stop], items)
        amounts, pinned = np.empty((len(rules.limits), len(items))), np.empty(len(items))
        for item in range(len(items)):
            pinned[item] = rules.pinned[rule_rows[item]]
            for row in range(len(amounts)):
                amounts[row, item] = rules.amounts[row, rule_rows[item]]
        counts = gather_counts(rules, rule_rows, set_of)
        if len(spacings):
            counts = capped_for_length(counts, spacings, length)
        tree, side = formulate(counts, amounts, rules.limits, pinned, length)[:2]
        space = make_space(points, _take(batch.point_rows[start:stop], items), batch.units[group])
        objective, figures = make_objective(space, relevance, own_diversity, length, True), answers.figures[group]
        for item in range(len(items) if len(batch.charges) else 0):
            objective.weights[item] -= batch.charges[start + items[item]]
        surplus, listed = _take(surplus, items), _take(listed, items)
        x, bound, _ = solve_above_floor(objective, tree, side, surplus, listed, max_nodes)
        if len(spacings):
            for _round in range(CUT_ROUNDS):
                sets, counts = len(counts.rule), with_union_cut(counts, spacings, x, length)
                if len(counts.rule) == sets:
                    break
                tree, side = formulate(counts, amounts, rules.limits, pinned, length)[:2]
                x, bound, _ = solve_above_floor(objective, tree, side, surplus, listed, max_nodes)
        chosen = chosen_items(x)
        fill_figures(objective, relevance, chosen, bound, figures)
        fill_display_order(batch.scores[start:stop], _take(items, chosen), answers.chosen[start:stop])
        if figures[GAP] > enough_gap or figures[MIN_DISTANCE] < rules.apart:
            answers.lengths[group] = -1


@kernel
def _take(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """NumPy's indexing takes numba seconds to compile."""
    taken = np.empty(len(places), values.dtype)
    for place in range(len(places)):
        taken[place] = values[places[place]]
    return taken
