"""Greedy and swaps under rules that have to be asked about each list: oracles and `Apart`."""

import numpy as np

from msdcore.core.matroids.laminar import Tree, claim, has_place, room, start_claims
from msdcore.core.objective import Iterate, Objective, add_mass, column_slot, iterate_at, magnitude, transfer
from msdcore.core.side_rows import excess_change, fill_usage
from msdcore.rules.group import GroupRules, Layout


def asking_greedy(objective: Objective, tree: Tree, rules: GroupRules) -> np.ndarray:
    """The greedy list under the tree and the asked rules. It may end short, and knows nothing of side rows."""
    point, claimed = iterate_at(objective, tree, tree.floor), np.empty(len(tree.parent))
    start_claims(tree, claimed)
    chosen, barred = set(np.flatnonzero(tree.floor).tolist()), np.where(tree.floor > 0, -np.inf, 0.0)
    while len(chosen) < tree.upper[0] and barred[item := int(np.argmax(point.gradient + barred))] == 0:
        barred[item] = -np.inf
        if has_place(tree, claimed, tree.leaf[item]) and all(r.admits(chosen, item) for r in rules.asked.values()):
            claim(tree, claimed, tree.leaf[item])
            add_mass(objective, point, item, 1.0)
            chosen.add(item)
    return point.x


def asking_polish(objective: Objective, layout: Layout, rules: GroupRules, x: np.ndarray) -> Iterate:
    """Make the best swap that keeps every rule while one helps."""
    point = iterate_at(objective, layout.tree, x)
    for _ in range(100 + 10 * int(x.sum())):
        if (swap := _best_allowed_swap(objective, layout, rules, point)) is None:
            break
        transfer(objective, layout.tree, point, *swap, 1.0)
    return point if rules.allows(point.x) else iterate_at(objective, layout.tree, x)


def _best_allowed_swap(
    objective: Objective, layout: Layout, rules: GroupRules, point: Iterate
) -> tuple[int, int] | None:
    tree, side, x = layout.tree, layout.side, point.x
    chosen, used, least_gain = set(np.flatnonzero(x).tolist()), 0 * side.limits, 1e-13 * magnitude(objective, point)
    fill_usage(side, x, used)
    best = None
    for leaving in np.flatnonzero(x > tree.floor).tolist():
        distances, rest = objective.columns.values[column_slot(objective, leaving)], chosen - {leaving}
        curvatures = 2 * objective.pair_weight * distances - objective.shift - objective.shift[leaving]
        gains = point.gradient - point.gradient[leaving] - curvatures
        helpful = np.flatnonzero((gains > least_gain) & (x == 0))
        for entering in helpful[np.argsort(-gains[helpful], kind="stable")].tolist():
            fits = (
                room(tree, x, point.load, entering, leaving) > 0.5 and excess_change(side, used, entering, leaving) <= 0
            )
            if fits and all(rule.admits(rest, entering) for rule in rules.asked.values()):
                best, least_gain = (entering, leaving), gains[entering]
                break
    return best
