"""What each single swap would cost a list. It decides who keeps a scarce item, and who fills a floor."""

import numpy as np

from msdcore.compiling import kernel
from msdcore.core.objective import column_slot, make_objective
from msdcore.distances.points import Points
from msdcore.distances.space import make_space
from msdcore.solver.compiled_loop import Batch

# What a candidate is to its group.
BARRED, OPEN, LISTED, FIXED = range(4)


@kernel
def swap_losses(
    points: Points, batch: Batch, roles: np.ndarray, diversities: np.ndarray, slacks: np.ndarray, as_means: bool
) -> np.ndarray:
    """For each candidate, the least that a swap of a LISTED for an OPEN one loses, of the swaps that it is part of.

    It is infinite where there is none. A swap may lower the sum of relevance by the group's slack; rules are not asked.
    """
    losses = np.full(len(roles), np.inf)
    for group in range(len(diversities)):
        start, stop, length, any_open = batch.offsets[group], batch.offsets[group + 1], 0, False
        role, loss, relevance = roles[start:stop], losses[start:stop], batch.relevance[start:stop]
        for kind in role:
            length, any_open = length + (kind >= LISTED), any_open or kind == OPEN
        if length == 0 or not any_open:
            continue
        space = make_space(points, batch.point_rows[start:stop], batch.units[group])
        objective = make_objective(space, relevance, diversities[group], length, as_means)
        gains, pair, none = objective.weights, 2 * objective.pair_weight, np.zeros(len(role))
        for item in range(len(role)):
            gains[item] -= batch.charges[start + item]
            if role[item] >= LISTED and pair > 0:
                for other, distance in enumerate(objective.columns.values[column_slot(objective, item)]):
                    gains[other] += pair * distance
        for item in range(len(role)):
            if role[item] == LISTED:
                distances = objective.columns.values[column_slot(objective, item)] if pair > 0 else none
                for other in range(len(role)):
                    if role[other] == OPEN and not relevance[item] - relevance[other] > slacks[group]:
                        lost = gains[item] - gains[other] + pair * distances[other]
                        loss[item], loss[other] = min(loss[item], lost), min(loss[other], lost)
    return losses
