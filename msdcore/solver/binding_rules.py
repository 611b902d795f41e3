"""What the compiled loop does for a group whose list from the nested path breaks a side row or has no slots.

The loop is given None for a policy that has no use for any of this. Numba then leaves it out, so a plain policy does
not wait for it to compile.
"""

import math
from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.formulation import formulate
from msdcore.core.knapsacks import random_draws, solve_knapsacks
from msdcore.core.matchings import solve_matching
from msdcore.core.matroids.counts import Counts, RuleArrays
from msdcore.core.matroids.laminar import Tree
from msdcore.core.matroids.transversal import gather_slots, match
from msdcore.core.objective import Iterate, Objective, iterate_at, value
from msdcore.rules.table import RuleTable
from msdcore.solver.settings import Settings


class SlotColumn(NamedTuple):
    starts: np.ndarray
    codes: np.ndarray
    scratch: np.ndarray  # -1 for every code
    filled: np.ndarray  # for each candidate that is chosen, the code of its slot


_NO_SLOTS = SlotColumn(*np.empty((4, 0), np.int64))
NO_SPACINGS = np.empty((0, 3), np.int64)


class BindingRules(NamedTuple):
    draws: np.ndarray  # for random rounding
    spacings: np.ndarray  # with no rows if there are none
    has_slots: bool
    slots: SlotColumn


def binding_rules(table: RuleTable, settings: Settings, candidates: int) -> BindingRules | None:
    """None unless there is a budget, a spacing or a matching, or counted sets may cross."""
    rules, constraints = table.arrays, table.constraints
    # One column with one value a row cannot cross.
    starts = rules.starts
    may_cross = len(rules.counted) and (len(starts) > 1 or np.count_nonzero(starts[0, 1:] - starts[0, :-1] > 1))
    if not (may_cross or len(rules.limits) or constraints.matchings or constraints.spacings):
        return None
    has_slots = len(constraints.matchings) == 1 and settings.keep is None  # the pass above the floor fills no slots
    slots = _NO_SLOTS
    if has_slots:
        labels = constraints.labels[constraints.matchings[0]]
        starts, codes = (np.require(array, np.int64, ["C", "W"]) for array in (labels.starts, labels.codes))
        slots = SlotColumn(starts, codes, np.full(len(labels.values), -1), np.empty(candidates, np.int64))
    spacings = constraints.spacing_limits() if constraints.spacings else NO_SPACINGS
    return BindingRules(random_draws(settings.seed), spacings, has_slots, slots)


@kernel
def under_side_rows(
    objective: Objective,
    tree: Tree,
    rules: RuleArrays,
    rule_rows: np.ndarray,
    counts: Counts,
    nested: tuple[Iterate, Iterate, float],
    draws: np.ndarray,
) -> tuple[np.ndarray, float]:
    """A list and its bound, from what `solve_nested` returned. The bound is infinite if the group is not settled."""
    amounts = np.empty((len(rules.limits), len(rule_rows)))
    for row in range(len(amounts)):
        for item in range(len(rule_rows)):
            amounts[row, item] = rules.amounts[row, rule_rows[item]]
    side = formulate(counts, amounts, rules.limits, tree.floor, round(tree.upper[0])).side
    found, _, settled = solve_knapsacks(objective, tree, side, nested[0], nested[1], draws)
    return found.x, min(nested[2], found.bound) if settled else np.inf


@kernel
def under_slots(
    objective: Objective, tree: Tree, slots: SlotColumn, rule_rows: np.ndarray, x: np.ndarray, bound: float, first: int
) -> tuple[np.ndarray, float]:
    """The list x if its items have slots, or else one that keeps only the pins and the slots; and a bound as above.

    The slots are noted in `slots.filled`, where the group's candidates begin at `first`.
    """
    matching, length = gather_slots(slots.starts, slots.codes, rule_rows, slots.scratch), tree.upper[0]
    if not match(matching, x):
        x, own_bound = solve_matching(objective, tree, matching)
        # Theorem 5's ratio is checked here. A list that misses it is left to the rounding that guarantees it.
        if own_bound == np.inf or (
            value(objective, iterate_at(objective, tree, x)) < (1 - (4 + 2 * math.log(length)) / length) * own_bound
        ):
            return x, np.inf
        match(matching, x)
        bound = min(bound, own_bound)
    for item in range(len(x)):
        if x[item]:
            slots.filled[first + item] = matching.codes[matching.slot_of[item]]
    return x, bound
