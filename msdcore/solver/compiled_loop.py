"""Many groups in one compiled loop. It settles those for which it finds a full list that obeys every rule."""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.algorithm import solve_nested
from msdcore.core.matroids.counts import Counts, RuleArrays, gather_counts, load_group
from msdcore.core.matroids.laminar import length_range, nest
from msdcore.core.objective import chosen_items, make_objective
from msdcore.core.ordering.spacing import capped_for_length
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.solver.binding_rules import BindingRules, under_side_rows, under_slots
from msdcore.solver.figures import GAP, MIN_DISTANCE, fill_display_order, fill_figures
from msdcore.solver.ordering.cutting import under_spacings


class Batch(NamedTuple):
    """Eligible candidates. Those of group g are `offsets[g]` up to `offsets[g + 1]`."""

    offsets: np.ndarray
    point_rows: np.ndarray
    rule_rows: np.ndarray
    scores: np.ndarray
    relevance: np.ndarray
    units: np.ndarray
    charges: np.ndarray  # what each takes off the objective of a list that holds it; empty if none does


class Answers(NamedTuple):
    """Group g's list is the `lengths[g]` candidates at `chosen[offsets[g]:]`. Length -1 means not settled yet."""

    lengths: np.ndarray
    chosen: np.ndarray
    figures: np.ndarray


@kernel
def settle_groups(
    points: Points,
    rules: RuleArrays,
    batch: Batch,
    k: int,
    diversity: float,
    enough_gap: float,
    max_steps: int,
    answers: Answers,
    binding: BindingRules | None,
) -> None:
    set_of = np.full(rules.code_count, -1)
    for group in range(len(batch.offsets) - 1):
        start, stop = batch.offsets[group], batch.offsets[group + 1]
        rule_rows, length, floor = batch.rule_rows[start:stop], min(k, stop - start), np.empty(stop - start)
        for item in range(len(floor)):
            floor[item] = rules.pinned[rule_rows[item]]
        own_diversity = load_group(rules, group, diversity)
        counts = gather_counts(rules, rule_rows, set_of)
        if binding is not None:  # noqa: SIM102, since numba drops a branch only if its whole test is about None
            if len(binding.spacings):
                counts = capped_for_length(counts, binding.spacings, length)
        tree, _ = nest(counts, floor, length)
        if length == 0 or length_range(tree)[1] < length:
            continue
        tree.lower[0] = length
        space = make_space(points, batch.point_rows[start:stop], batch.units[group])
        relevance, figures = batch.relevance[start:stop], answers.figures[group]
        objective = make_objective(space, relevance, own_diversity, length, True)
        for item, charge in enumerate(batch.charges[start:stop]):
            objective.weights[item] -= charge
        nested = solve_nested(objective, tree, max_steps)
        x, bound = nested[0].x, nested[2]
        if binding is not None:
            if len(binding.spacings):
                tree, counts, nested = under_spacings(objective, tree, counts, binding.spacings, nested, max_steps)
                x, bound = nested[0].x, nested[2]
            if not obeys(rules, rule_rows, counts, x):
                x, bound = under_side_rows(objective, tree, rules, rule_rows, counts, nested, binding.draws)
            if binding.has_slots and bound < np.inf:
                x, bound = under_slots(objective, tree, binding.slots, rule_rows, x, bound, start)
        if bound == np.inf or not obeys(rules, rule_rows, counts, x):
            continue
        items = chosen_items(x)
        fill_figures(objective, relevance, items, bound, figures)
        if figures[GAP] <= enough_gap and not figures[MIN_DISTANCE] < rules.apart:
            answers.lengths[group] = length
            fill_display_order(batch.scores[start:stop], items, answers.chosen[start:stop])


@inner
def obeys(rules: RuleArrays, rule_rows: np.ndarray, counts: Counts, x: np.ndarray) -> bool:
    for owner in range(len(counts.lower)):
        taken = 0.0
        for item in counts.members[counts.starts[owner] : counts.starts[owner + 1]]:
            taken += x[item]
        if not counts.lower[owner] <= taken <= counts.upper[owner]:
            return False
    for row in range(len(rules.limits)):
        spent = 0.0
        for item in range(len(x)):
            spent += rules.amounts[row, rule_rows[item]] * x[item]
        if spent > rules.limits[row]:
            return False
    return True
