"""A spacing in the compiled loop: where several values compete for the odd places, cut that off and solve again."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.algorithm import solve_nested
from msdcore.core.matroids.counts import Counts
from msdcore.core.matroids.laminar import Tree, length_range, nest
from msdcore.core.objective import Iterate, Objective
from msdcore.core.ordering.spacing import with_union_cut

CUT_ROUNDS = 8


@kernel
def under_spacings(
    objective: Objective,
    tree: Tree,
    counts: Counts,
    spacings: np.ndarray,
    nested: tuple[Iterate, Iterate, float],
    max_steps: int,
) -> tuple[Tree, Counts, tuple[Iterate, Iterate, float]]:
    """From what `solve_nested` gave, to the same with the cuts that it needs. The list may still have no order."""
    length = round(tree.upper[0])
    for _ in range(CUT_ROUNDS):
        more = with_union_cut(counts, spacings, nested[0].x, length)
        if len(more.rule) == len(counts.rule):
            break
        tighter, node_of = nest(more, tree.floor, length)
        counts = more
        if node_of[-1] < 0 or length_range(tighter)[1] < length:
            break
        tighter.lower[0] = length
        tree, nested = tighter, solve_nested(objective, tighter, max_steps)
    return tree, counts, nested
