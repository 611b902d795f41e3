"""The relaxation with side rows, by the method of multipliers.

Pairwise steps maximise f less a quadratic penalty on each row. The penalty's slope, max(0, u + penalty * (Ax - b)),
is the row's multiplier, so it follows every step. When the steps settle, it becomes the new u.
"""

from typing import NamedTuple

import numpy as np

from msdcore.compiling import inner, kernel
from msdcore.core.formulation import unit_factor
from msdcore.core.matroids.laminar import ROOM_TOLERANCE, Tree, room
from msdcore.core.objective import Iterate, Objective, column_slot, compute_ahead, curvature, transfer
from msdcore.core.relaxation import extreme_gradients, find_movers, slope_tolerance, steepest_riser
from msdcore.core.side_rows import SideRows, entries_by_row, fill_usage

_ROUNDS = 60
# A penalty starts at about the objective's own curvature: a harder one makes the steps zigzag.
_PAIRS_IN_PENALTY, _SPREAD_IN_PENALTY = 2.0, 0.3
_STALLED = 0.8  # a row whose residual keeps this share from one round to the next gets a harder penalty
# The last round's tolerance is a share of one pair's worth and of the largest multiplier. Earlier rounds need be no
# finer than a share of how far the multipliers still move.
_SLOPE_SHARE, _MULTIPLIER_SHARE, _MOVE_SHARE = 5e-3, 5e-4, 0.3
_ERROR_IN_SLOPES = 10  # what the residuals may cost the bound, in tolerances


class Penalties(NamedTuple):
    weights: np.ndarray
    slopes: np.ndarray  # u + weights * (Ax - b), which may be below 0
    multipliers: np.ndarray  # what the point's gradient has been charged for each row
    starts: np.ndarray  # the entries of A, row by row
    items: np.ndarray
    amounts: np.ndarray
    scratch: np.ndarray  # 0 for every row


@kernel
def relax_with_rows(objective: Objective, tree: Tree, side: SideRows, point: Iterate) -> tuple[np.ndarray, bool]:
    """Move `point` to the best x that keeps the rows. Returns the multipliers u, and whether they settled.

    The point's gradient ends as that of f - u'Ax.
    """
    rows, pair = len(side.limits), slope_tolerance(objective, tree, point, 1.0)
    starts, items, amounts = entries_by_row(side)
    penalties = Penalties(np.empty(rows), np.empty(rows), np.zeros(rows), starts, items, amounts, np.zeros(rows))
    weights, multipliers = penalties.weights, penalties.multipliers
    used, anchors, residuals = np.empty(rows), np.zeros(rows), np.zeros(rows)
    first_weight = _PAIRS_IN_PENALTY * pair + _SPREAD_IN_PENALTY / unit_factor(point.gradient)
    weights[:] = first_weight
    scratch = np.empty(len(point.x), np.int64), np.empty((2, len(tree.parent))), np.empty(len(tree.parent), np.int64)
    for _ in range(_ROUNDS):
        fill_usage(side, point.x, used)
        largest = moved = 0.0
        for row in range(rows):
            anchors[row] = multipliers[row]
            penalties.slopes[row] = anchors[row] + weights[row] * (used[row] - side.limits[row])
            _follow_slope(penalties, row, point.gradient)
            largest, moved = max(largest, multipliers[row]), max(moved, abs(multipliers[row] - anchors[row]))
        finest = _SLOPE_SHARE * pair + _MULTIPLIER_SHARE * largest
        tolerance = max(finest, _MOVE_SHARE * moved)
        is_level = _ascend(objective, tree, side, penalties, point, tolerance, scratch)
        error = 0.0
        for row in range(rows):
            residual = (multipliers[row] - anchors[row]) / weights[row]
            error += abs(residual) * max(multipliers[row], anchors[row], first_weight)
            if residual * residuals[row] > 0 and abs(residual) > _STALLED * abs(residuals[row]) and is_level:
                weights[row] = min(2 * weights[row], 1e6 * first_weight)
            elif residual * residuals[row] < 0 or (residual != 0 and not is_level):
                weights[row] *= 0.8
            residuals[row] = residual
        is_near = is_level and error <= _ERROR_IN_SLOPES * finest
        if is_near and (tolerance <= finest or _ascend(objective, tree, side, penalties, point, finest, scratch)):
            return multipliers, True
    return multipliers, False


@inner
def _ascend(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    penalties: Penalties,
    point: Iterate,
    tolerance: float,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> bool:
    """A round of steps. True if it ends because no move has a slope above `tolerance`."""
    movers, extremes, risers = scratch
    steps, max_steps = 0, 20 + 4 * round(tree.upper[0])
    while steps < max_steps:
        active, before = movers[: find_movers(tree, point, movers)], steps
        while steps < before + 1 + len(point.x) // (1 + len(active)):
            extreme_gradients(tree, point, active, extremes, risers)
            rising = steepest_riser(extremes, risers, tolerance)
            if rising < 0 or not _penalised_step(objective, tree, side, penalties, point, active, rising):
                break
            steps += 1
        if steps == before:
            return True
    return False


@inner
def _penalised_step(
    objective: Objective,
    tree: Tree,
    side: SideRows,
    penalties: Penalties,
    point: Iterate,
    items: np.ndarray,
    rising: int,
) -> bool:
    """Take mass from the partner that gains most. One with amounts like those of `rising` meets the least penalty."""
    x, gradient = point.x, point.gradient
    compute_ahead(objective, rising, gradient)
    distances = objective.columns.values[column_slot(objective, rising)]
    own_bend, shared = 0.0, penalties.scratch
    for entry in range(side.starts[rising], side.starts[rising + 1]):
        row, amount = side.rows[entry], side.amounts[entry]
        own_bend += penalties.weights[row] * (penalties.slopes[row] > 0) * amount * amount
        shared[row] = 2 * amount
    falling, best_gain, longest = -1, 0.0, 0.0
    for item in items:
        slope = gradient[rising] - gradient[item]
        if (slope > 0) & (slope * (x[item] - tree.floor[item]) > best_gain):
            bend = own_bend + 2 * curvature(objective, distances[item], rising, item)
            for entry in range(side.starts[item], side.starts[item + 1]):
                row, amount = side.rows[entry], side.amounts[entry]
                bend += penalties.weights[row] * (penalties.slopes[row] > 0) * amount * (amount - shared[row])
            space = room(tree, x, point.load, rising, item)
            stride = min(space, slope / max(bend, slope))
            if (stride * (slope - stride * bend / 2) > best_gain) & (space > ROOM_TOLERANCE / 2):
                falling, best_gain, longest = item, stride * (slope - stride * bend / 2), stride
    for entry in range(side.starts[rising], side.starts[rising + 1]):
        shared[side.rows[entry]] = 0.0
    if falling < 0:
        return False
    # The partner was chosen by the rows that are charged now. The step heeds those that it would bring in too.
    slope, bend = gradient[rising] - gradient[falling], 2 * curvature(objective, distances[falling], rising, falling)
    amount = min(longest, slope / max(bend + _penalty_curvature(side, penalties, rising, falling, longest), slope))
    transfer(objective, tree, point, rising, falling, amount)
    for item, change in ((rising, amount), (falling, -amount)):
        for entry in range(side.starts[item], side.starts[item + 1]):
            penalties.slopes[side.rows[entry]] += penalties.weights[side.rows[entry]] * side.amounts[entry] * change
    for item in (rising, falling):
        for entry in range(side.starts[item], side.starts[item + 1]):
            _follow_slope(penalties, side.rows[entry], gradient)
    return True


@inner
def _penalty_curvature(side: SideRows, penalties: Penalties, rising: int, falling: int, longest: float) -> float:
    """The most that the penalties bend the line between two items, within a move of `longest`."""
    a, a_stop = side.starts[rising], side.starts[rising + 1]
    b, b_stop = side.starts[falling], side.starts[falling + 1]
    bend, rows = 0.0, len(side.limits)
    while a < a_stop or b < b_stop:
        row, change = min(side.rows[a] if a < a_stop else rows, side.rows[b] if b < b_stop else rows), 0.0
        if a < a_stop and side.rows[a] == row:
            change += side.amounts[a]
            a += 1
        if b < b_stop and side.rows[b] == row:
            change -= side.amounts[b]
            b += 1
        if penalties.slopes[row] + penalties.weights[row] * max(change, 0.0) * longest > 0:
            bend += penalties.weights[row] * change * change
    return bend


@inner
def _follow_slope(penalties: Penalties, row: int, gradient: np.ndarray) -> None:
    multiplier = max(penalties.slopes[row], 0.0)
    rise, start, stop = multiplier - penalties.multipliers[row], penalties.starts[row], penalties.starts[row + 1]
    if rise != 0:
        penalties.multipliers[row], items, amounts = (
            multiplier,
            penalties.items[start:stop],
            penalties.amounts[start:stop],
        )
        if len(items) == len(gradient):  # a budget; without the look-up, the loop is vectorised
            for item in range(len(gradient)):
                gradient[item] -= rise * amounts[item]
        else:
            for entry in range(len(items)):
                gradient[items[entry]] -= rise * amounts[entry]
