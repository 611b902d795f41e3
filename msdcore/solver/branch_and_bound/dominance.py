"""Dominance: an item that is always as good as another, so that a search need not tell copies apart."""

import numpy as np

from msdcore.core.matroids.laminar import Tree
from msdcore.core.side_rows import SideRows, entry_items


def dominance(weights: np.ndarray, form: np.ndarray, tree: Tree, side: SideRows) -> np.ndarray:
    """True at (i, j) if i can replace j in any list that lacks i, with no loss. Ties go to the earlier item.

    Such exchanges never go round in a circle, so some best list has no item without those that dominate it.
    """
    size, others = len(weights), int(tree.upper[0]) - 1
    amounts, is_free = np.zeros((size, len(side.limits))), tree.floor < tree.ceiling
    amounts[entry_items(side), side.rows] = side.amounts
    dominates = np.zeros((size, size), bool)
    for item in np.flatnonzero(is_free):
        rivals = np.flatnonzero(is_free & (tree.leaf == tree.leaf[item]) & (amounts >= amounts[item]).all(axis=1))
        changes = 2 * (form[item] - form[rivals])
        changes[:, item] = changes[np.arange(len(rivals)), rivals] = np.inf
        least_gain = weights[item] - weights[rivals] + np.sort(changes)[:, :others].sum(axis=1)
        dominates[item, rivals] = (least_gain > 0) | ((least_gain == 0) & (item < rivals))
    return dominates
