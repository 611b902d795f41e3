"""Diagonal shifts, which change no whole solution and tighten the relaxation while it stays concave."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space
from scipy.linalg.lapack import dpotrf

from msdcore.distances.matrices import slice_curvature

_BARRIER_STEPS = 25


def largest_even_rise(form: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """`shift` plus the largest constant that keeps x'(form + diag)x concave on the slice. That may be below 0."""
    return shift - slice_curvature(form + np.diag(shift))


def semidefinite_shift(form: np.ndarray, slopes: np.ndarray, length: int) -> np.ndarray:
    """The shift, item by item, that gives slopes'x + x'(form)x its lowest bound on the slice.

    It is the dual of the semidefinite relaxation in signs s = 2x - 1, with one more sign s_0 = 1: maximise <C, Z>
    with diag(Z) = 1, over the Z >= 0 whose range keeps the length. Any shift is safe once `largest_even_rise` has
    set its level, so the barrier method may stop early.
    """
    size, balance = len(slopes), 2 * length - len(slopes)
    cost = np.zeros((size + 1, size + 1))
    cost[1:, 1:], cost[0, 1:] = form / 4, (slopes + form.sum(axis=1)) / 4
    cost[1:, 0] = cost[0, 1:]
    face = null_space(np.append(-balance, np.ones(size))[None])
    # The moments of a list drawn at random lie strictly inside the feasible set.
    moments = np.full_like(cost, (balance**2 - size) / (size * (size - 1)))
    moments[0], moments[:, 0] = balance / size, balance / size
    np.fill_diagonal(moments, 1.0)
    primal, cost = face.T @ moments @ face, face.T @ cost @ face
    dual = np.full(size + 1, 1.1 * np.abs(cost).sum(axis=1).max())
    enough = 2e-3 * np.abs(form).mean()
    try:
        for _ in range(_BARRIER_STEPS):
            slack = (face.T * dual) @ face - cost
            if (gap := np.vdot(slack, primal)) <= enough:
                break
            primal, dual = _barrier_step(face, primal, dual, slack, 0.25 * gap / size)
    except np.linalg.LinAlgError:
        pass
    return largest_even_rise(form, -4 * dual[1:])


def _barrier_step(
    face: np.ndarray, primal: np.ndarray, dual: np.ndarray, slack: np.ndarray, barrier: float
) -> tuple[np.ndarray, np.ndarray]:
    """One primal-dual Newton step towards the point of the central path where primal @ slack = barrier * I."""
    inverse = cho_solve(cho_factor(slack, check_finite=False), np.eye(len(slack)), check_finite=False)
    lifted = face @ inverse @ face.T
    system = cho_factor(lifted * (face @ primal @ face.T), check_finite=False)
    dual_step = cho_solve(system, barrier * lifted.diagonal() - 1, check_finite=False)
    slack_step = (face.T * dual_step) @ face
    primal_step = barrier * inverse - primal - inverse @ slack_step @ primal
    primal_step = (primal_step + primal_step.T) / 2
    return primal + _stride(primal, primal_step) * primal_step, dual + _stride(slack, slack_step) * dual_step


def _stride(matrix: np.ndarray, step: np.ndarray) -> float:
    """A stride that keeps `matrix` well inside the positive definite cone."""
    for stride in 0.7 ** np.arange(20):
        if dpotrf(matrix + 1.05 * stride * step)[1] == 0:
            return float(stride)
    return 0.0
