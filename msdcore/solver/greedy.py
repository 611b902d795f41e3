"""The greedy list: the start of the relaxation, and the floor under every answer."""

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.constraints.tree import Tree, claim, fill_loads, has_place, start_claims
from msdcore.solver.objective import Iterate, Objective, add_mass, iterate_at


@kernel
def greedy(objective: Objective, tree: Tree) -> Iterate:
    """From the pins on, add the item that gains most among those that leave the rules satisfiable."""
    point = iterate_at(objective, tree, tree.floor)
    claimed, barred = np.empty(len(tree.parent)), np.zeros(len(tree.leaf))
    start_claims(tree, claimed)
    for item in range(len(barred)):
        if tree.floor[item] == tree.ceiling[item]:
            barred[item] = -np.inf
    for _ in range(round(tree.upper[0] - point.load[0])):
        best = _best_open(point.gradient, barred)
        if not has_place(tree, claimed, tree.leaf[best]):
            for item in range(len(barred)):
                if not has_place(tree, claimed, tree.leaf[item]):
                    barred[item] = -np.inf
            best = _best_open(point.gradient, barred)
        claim(tree, claimed, tree.leaf[best])
        barred[best] = -np.inf
        add_mass(objective, point, best, 1.0)
    fill_loads(tree, point.x, point.load)
    return point


@inner
def _best_open(gains: np.ndarray, barred: np.ndarray) -> int:
    """Two passes that vectorise beat one that does not."""
    best, highest = len(gains) - 1, -np.inf
    for item in range(len(gains)):
        highest = max(highest, gains[item] + barred[item])
    for item in range(len(gains)):
        best = min(best, item if gains[item] + barred[item] == highest else len(gains))
    return best
