"""Squared Euclidean distances from two items at once: by differences, or by inner products between unit vectors."""

import numpy as np

from msdcore.compiling import fused, inner

# In d dimensions, 2 - 2 p'q is off by less than 2.5 (d + 8) / 2^53. From (d + 8) times this on, that is under 1e-11 of
# its value, a tenth of the bound's room for rounding.
_CLOSE = 2.0**-15


@fused
def squared_differences(coordinates: np.ndarray, items: tuple[int, int], outs: tuple[np.ndarray, np.ndarray]) -> None:
    (p, q), (to_p, to_q) = items, outs
    to_p[:] = to_q[:] = 0.0
    for block in range(len(coordinates) // 4):
        a, b = coordinates[4 * block], coordinates[4 * block + 1]
        c, d = coordinates[4 * block + 2], coordinates[4 * block + 3]
        ap, bp, cp, dp, aq, bq, cq, dq = a[p], b[p], c[p], d[p], a[q], b[q], c[q], d[q]
        for j in range(len(to_p)):
            aj, bj, cj, dj = a[j], b[j], c[j], d[j]
            to_p[j] = _plus_squares(to_p[j], aj - ap, bj - bp, cj - cp, dj - dp)
            to_q[j] = _plus_squares(to_q[j], aj - aq, bj - bq, cj - cq, dj - dq)
    for axis in range(len(coordinates) // 4 * 4, len(coordinates)):
        a = coordinates[axis]
        ap, aq = a[p], a[q]
        for j in range(len(to_p)):
            to_p[j] += (a[j] - ap) * (a[j] - ap)
            to_q[j] += (a[j] - aq) * (a[j] - aq)


@fused
def _plus_squares(total: float, a: float, b: float, c: float, d: float) -> float:
    return total + a * a + b * b + c * c + d * d  # not ** 2, which numba compiles apart and so would not fuse


@fused
def inner_products(coordinates: np.ndarray, items: tuple[int, int], outs: tuple[np.ndarray, np.ndarray]) -> None:
    (p, q), (to_p, to_q) = items, outs
    to_p[:] = to_q[:] = 0.0
    for block in range(len(coordinates) // 8):
        axes = coordinates[8 * block : 8 * block + 8]
        for j in range(len(to_p)):
            with_p, with_q = to_p[j], to_q[j]
            for axis in range(8):
                with_p += axes[axis, j] * axes[axis, p]
                with_q += axes[axis, j] * axes[axis, q]
            to_p[j], to_q[j] = with_p, with_q
    for axis in range(len(coordinates) // 8 * 8, len(coordinates)):
        for j in range(len(to_p)):
            to_p[j] += coordinates[axis, j] * coordinates[axis, p]
            to_q[j] += coordinates[axis, j] * coordinates[axis, q]


@inner
def squared_chords(dense: np.ndarray, start: int, stop: int, rows: np.ndarray, item: int, out: np.ndarray) -> None:
    """Turn inner products with `item` into squared distances, in place. The unit vectors are `dense[rows, start:stop]`.

    Cancellation would spoil close pairs, so those are taken from differences.
    """
    close, close_pairs = (stop - start + 8) * _CLOSE, 0
    for other in range(len(out)):
        out[other] = max(2 - 2 * out[other], 0.0)
        close_pairs += (out[other] < close) & (other != item)
    for other in range(len(out) if close_pairs else 0):
        if out[other] < close:
            out[other] = _squared_distance(dense[rows[item], start:stop], dense[rows[other], start:stop])


@fused
def _squared_distance(p: np.ndarray, q: np.ndarray) -> float:
    total = 0.0
    for block in range(len(p) // 4):
        a, b = p[4 * block :], q[4 * block :]
        # Each block is summed apart, so that it need not wait for the one before.
        total += _plus_squares(0.0, a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3])
    for axis in range(len(p) // 4 * 4, len(p)):
        total += (p[axis] - q[axis]) * (p[axis] - q[axis])
    return total
