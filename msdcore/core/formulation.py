"""One group's constraints at one length: a laminar matroid for the sets that nest, and side rows for the rest."""

import math
from typing import NamedTuple

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.matroids.counts import Counts
from msdcore.core.matroids.laminar import CROSSING, Tree, nest
from msdcore.core.side_rows import SideRows

_SAMPLE = 16


class Formulation(NamedTuple):
    tree: Tree
    side: SideRows
    counts: Counts
    node_of: np.ndarray  # each counted set's node, CROSSING or IDLE
    # Side row r is `factors[r]` times: row `sources[r]` of the amounts, for the first `budget_rows`; else that set.
    sources: np.ndarray
    factors: np.ndarray
    budget_rows: int


@kernel
def formulate(counts: Counts, amounts: np.ndarray, limits: np.ndarray, floor: np.ndarray, length: int) -> Formulation:
    """For `amounts @ x <= limits`, with one column an item. `length_range` says whether the tree has such a list."""
    tree, node_of = nest(counts, floor, length)
    tree.lower[0] = length
    size, budgets = len(floor), len(limits)
    sources, rows, starts = np.arange(budgets + len(node_of)), budgets, np.zeros(size + 2, np.int64)
    for owner in range(len(node_of)):
        if node_of[owner] == CROSSING:
            sources[rows] = owner
            rows += 1
            for item in counts.members[counts.starts[owner] : counts.starts[owner + 1]]:
                starts[item + 2] += 1
    for item in range(size):
        starts[item + 2] += starts[item + 1] + budgets
    side = SideRows(starts[: size + 1], np.empty(starts[-1], np.int64), np.empty(starts[-1]), np.empty(rows))
    factors = np.empty(rows)
    for row in range(budgets):
        factors[row] = unit_factor(amounts[row])
        side.limits[row] = factors[row] * limits[row]
        for item in range(size):
            side.rows[starts[item + 1]], side.amounts[starts[item + 1]] = row, factors[row] * amounts[row, item]
            starts[item + 1] += 1
    for row in range(budgets, rows):
        # A counted set is a cap or a quota, never both; a quota is a row with its sign turned.
        owner = sources[row]
        factors[row] = -1.0 if counts.lower[owner] > 0 else 1.0
        side.limits[row] = -counts.lower[owner] if counts.lower[owner] > 0 else counts.upper[owner]
        for item in counts.members[counts.starts[owner] : counts.starts[owner + 1]]:
            side.rows[starts[item + 1]], side.amounts[starts[item + 1]] = row, factors[row]
            starts[item + 1] += 1
    return Formulation(tree, side, counts, node_of, sources[:rows], factors, budgets)


@kernel
def unit_factor(amounts: np.ndarray) -> float:
    """A power of two, so that scaling is exact, that makes typical differences between amounts about 1."""
    count, lowest, highest = min(len(amounts), _SAMPLE), np.inf, -np.inf
    for amount in amounts:
        lowest, highest = min(lowest, amount), max(highest, amount)
    sample = np.empty(count)
    for taken in range(count):
        amount, place = amounts[taken * len(amounts) // count], taken
        while place > 0 and sample[place - 1] > amount:
            sample[place], place = sample[place - 1], place - 1
        sample[place] = amount
    spread = sample[3 * count // 4] - sample[count // 4] or highest - lowest or abs(highest) or 1.0
    return math.ldexp(1.0, -math.frexp(max(spread, 1e-9 * max(highest, -lowest)))[1])
