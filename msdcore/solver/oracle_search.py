"""Greedy and local search under lazy constraints, which have to be asked about each list."""

import numpy as np

from msdcore.core.matroids.laminar import Tree, claim, has_place, room, start_claims
from msdcore.core.objective import Iterate, Objective, add_mass, column_slot, iterate_at, magnitude, transfer
from msdcore.core.side_rows import excess_change, fill_usage
from msdcore.solver.group_rules import Formulation, GroupRules


def oracle_greedy(objective: Objective, tree: Tree, rules: GroupRules) -> np.ndarray:
    """The greedy list under the tree and the asked rules. It may end short, and knows nothing of side rows."""
    point, claimed = iterate_at(objective, tree, tree.floor), np.empty(len(tree.parent))
    start_claims(tree, claimed)
    chosen, barred = set(np.flatnonzero(tree.floor).tolist()), np.where(tree.floor > 0, -np.inf, 0.0)
    asked = rules.asked_at(int(tree.upper[0]))
    while len(chosen) < tree.upper[0] and barred[item := int(np.argmax(point.gradient + barred))] == 0:
        barred[item] = -np.inf
        if has_place(tree, claimed, tree.leaf[item]) and all(rule.admits(chosen, item) for rule in asked):
            claim(tree, claimed, tree.leaf[item])
            add_mass(objective, point, item, 1.0)
            chosen.add(item)
    return point.x


def oracle_local_search(objective: Objective, formulation: Formulation, rules: GroupRules, x: np.ndarray) -> Iterate:
    """Make the best swap that keeps every rule while one helps."""
    point = iterate_at(objective, formulation.tree, x)
    for _ in range(100 + 10 * int(x.sum())):
        if (swap := _best_allowed_swap(objective, formulation, rules, point)) is None:
            break
        transfer(objective, formulation.tree, point, *swap, 1.0)
    return point if rules.allows(point.x) else iterate_at(objective, formulation.tree, x)


def _best_allowed_swap(
    objective: Objective, formulation: Formulation, rules: GroupRules, point: Iterate
) -> tuple[int, int] | None:
    tree, side, x = formulation.tree, formulation.side, point.x
    chosen, used, least_gain = set(np.flatnonzero(x).tolist()), 0 * side.limits, 1e-13 * magnitude(objective, point)
    fill_usage(side, x, used)
    best, asked = None, rules.asked_at(len(chosen))
    for leaving in np.flatnonzero(x > tree.floor).tolist():
        distances, rest = objective.columns.values[column_slot(objective, leaving)], chosen - {leaving}
        curvatures = 2 * objective.pair_weight * distances - objective.shift - objective.shift[leaving]
        gains = point.gradient - point.gradient[leaving] - curvatures
        helpful = np.flatnonzero((gains > least_gain) & (x == 0))
        for entering in helpful[np.argsort(-gains[helpful], kind="stable")].tolist():
            fits = (
                room(tree, x, point.load, entering, leaving) > 0.5 and excess_change(side, used, entering, leaving) <= 0
            )
            if fits and all(rule.admits(rest, entering) for rule in asked):
                best, least_gain = (entering, leaving), gains[entering]
                break
    return best
