"""Changes to the quadratic form that keep it concave and above every whole solution, and lower its relaxation."""

import numpy as np
from scipy.linalg import null_space

from msdcore.distances.matrices import double_centred, slice_curvature

_SPLITTING_STEPS = 300
_OVER_RELAXATION = 1.6
_PENALTY = 8  # in units of the spread of the form's entries
# The full multipliers are best at the root, but they overrate whole lists, and so the nodes far below it. With half of
# them, hard searches took several times fewer nodes.
_MULTIPLIER_SHARE = 0.5


def largest_even_rise(form: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`shift` plus the largest constant that keeps x'(form + diag)x concave on the slice. That may be below 0."""
    return shift - slice_curvature(form + np.diag(shift))


def lifted_form(form: np.ndarray, slopes: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """A form that is nowhere below `form`, and a shift for each item, under which the relaxation is much tighter.

    They are the multipliers of x_i x_j >= 0 and of x_i^2 = x_i in the semidefinite relaxation over Y = (1, x)(1, x)',
    found by alternating between the cone and those constraints (ADMM). The pair is valid however rough they are,
    because the rise is clipped at 0 and `largest_even_rise` sets the shift's level.
    """
    size, unit = len(slopes), _PENALTY * double_centred(form).std()
    if unit == 0:
        return form, np.zeros(size)
    cost = np.zeros((size + 1, size + 1))
    cost[1:, 1:], cost[0, 1:], cost[1:, 0] = form / unit, slopes / (2 * unit), slopes / (2 * unit)
    face = null_space(np.append(-length, np.ones(size))[None])  # the vectors (1, x) with sum(x) = length
    moments, multipliers = np.zeros_like(cost), cost.copy()
    moments[0, 0] = 1.0
    for _ in range(_SPLITTING_STEPS):
        values, vectors = np.linalg.eigh(face.T @ (moments + multipliers) @ face)
        kept = face @ vectors[:, values > 0]
        in_cone = _OVER_RELAXATION * (kept * values[values > 0]) @ kept.T + (1 - _OVER_RELAXATION) * moments
        moments = _nearest_moments(in_cone + cost - multipliers)
        multipliers += moments - in_cone
    unit *= _MULTIPLIER_SHARE
    rise = np.maximum(multipliers - cost, 0)[1:, 1:] * unit
    np.fill_diagonal(rise, 0.0)
    raised = form + (rise + rise.T) / 2
    return raised, largest_even_rise(raised, multipliers.diagonal()[1:] * unit)


def _nearest_moments(matrix: np.ndarray) -> np.ndarray:
    """The nearest matrix with a corner of 1, a diagonal equal to its first row, and no other entry below 0."""
    moments, means = np.maximum(matrix, 0), (matrix.diagonal() + 2 * matrix[0]) / 3
    means[0] = 1.0
    moments[0], moments[:, 0] = means, means
    np.fill_diagonal(moments, means)
    return moments
