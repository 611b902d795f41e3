"""The places of pinned items."""

import numpy as np

from msdcore.compiling import kernel

FREE = -1


@kernel
def fixed_places(ranks: np.ndarray, length: int) -> np.ndarray:
    """The item at each place, or FREE. Items come best first, and each asks for a rank from 1 on, or with 0 for none.

    An item whose rank is taken gets the next one. Those that would fall off the end move up.
    """
    by_rank, count = np.empty(len(ranks), np.int64), 0
    for item in range(len(ranks)):
        if ranks[item]:
            turn, count = count, count + 1
            while turn and ranks[by_rank[turn - 1]] > ranks[item]:
                by_rank[turn], turn = by_rank[turn - 1], turn - 1
            by_rank[turn] = item
    fixed, place = np.full(length, FREE), -1
    for turn in range(count):
        place = min(max(place + 1, ranks[by_rank[turn]] - 1), length - count + turn)
        fixed[place] = by_rank[turn]
    return fixed
