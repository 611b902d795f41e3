"""The whole method under a laminar matroid, in one compiled call: greedy, relax, round, search locally, bound."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.bound import ROUNDING_ROOM, dual_bound
from msdcore.core.greedy import greedy
from msdcore.core.local_search import local_search
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Iterate, Objective, copy_iterate, value
from msdcore.core.relaxation import relax, slope_tolerance
from msdcore.core.rounding import round_point
from msdcore.core.side_rows import no_side_rows

SLOPE_SHARE = 2e-2
MAX_STEPS = 100_000


@kernel
def solve_nested(objective: Objective, tree: Tree, max_steps: int) -> tuple[Iterate, Iterate, float]:
    """The list, the relaxed point and the bound."""
    start = greedy(objective, tree)
    relaxed = copy_iterate(start)
    if objective.pair_weight == 0 or tree.upper[0] == len(start.x):
        # Greedy is exact for a linear objective. Room relative to the value keeps a best value of 0 provable.
        best = value(objective, start)
        return start, relaxed, best + ROUNDING_ROOM * abs(best)
    relax(objective, tree, relaxed, slope_tolerance(objective, tree, start, SLOPE_SHARE), max_steps)
    rounded, side = copy_iterate(relaxed), no_side_rows(len(start.x))
    round_point(objective, tree, rounded, np.empty(0))
    local_search(objective, tree, side, rounded)
    if value(objective, rounded) < value(objective, start):
        local_search(objective, tree, side, start)
        rounded = start
    return rounded, relaxed, dual_bound(objective, tree, relaxed)
