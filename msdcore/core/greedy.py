"""The greedy list: the start of the relaxation, and the floor under every answer."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.heap import best_place
from msdcore.core.matroids.laminar import Tree, claim, fill_loads, has_place, start_claims
from msdcore.core.objective import Iterate, Objective, add_mass, compute_ahead, iterate_at


@kernel
def greedy(objective: Objective, tree: Tree) -> Iterate:
    """From the pins on, add the item that gains most among those that leave the rules satisfiable."""
    point = iterate_at(objective, tree, tree.floor)
    claimed, gains = np.empty(len(tree.parent)), np.empty(len(tree.leaf))
    barred, is_full = np.empty(len(gains), np.bool_), np.empty(len(claimed), np.bool_)
    start_claims(tree, claimed)
    for item in range(len(gains)):
        barred[item] = tree.floor[item] == tree.ceiling[item]
    for _ in range(round(tree.upper[0] - point.load[0])):
        for item in range(len(gains)):
            gains[item] = -np.inf if barred[item] else point.gradient[item]
        best = best_place(gains)
        if not has_place(tree, claimed, tree.leaf[best]):
            for node in range(len(is_full)):
                is_full[node] = not has_place(tree, claimed, node)
            for item in range(len(gains)):
                barred[item] |= is_full[tree.leaf[item]]
                gains[item] = -np.inf if barred[item] else gains[item]
            best = best_place(gains)
        claim(tree, claimed, tree.leaf[best])
        barred[best] = True
        compute_ahead(objective, best, gains)
        add_mass(objective, point, best, 1.0)
    fill_loads(tree, point.x, point.load)
    return point
