"""Squared Euclidean distances from a few items at once: by differences, or by inner products between unit vectors."""

import numpy as np

from msdcore.compiling import fused, inner

# In d dimensions, 2 - 2 p'q is off by less than 2.5 (d + 8) / 2^53. From (d + 8) times this on, that is under 1e-11 of
# its value, a tenth of the bound's room for rounding.
_CLOSE = 2.0**-15
_TILE = 256  # so many items' sums stay in the first-level cache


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
def inner_products(coordinates: np.ndarray, items: tuple[int, ...], outs: tuple[np.ndarray, ...]) -> None:
    """For two items or four. Each sum runs along the axes in order, so its bits do not depend on the other items."""
    for out in outs:
        out[:] = 0.0
    for start in range(0, len(outs[0]), _TILE):
        # Numba tests no unsigned index for a negative value, and a loop over the items would not be vectorised.
        tile = range(np.uint64(start), np.uint64(min(start + _TILE, len(outs[0]))))
        for block in range(len(coordinates) // 4):
            axes = coordinates[4 * block : 4 * block + 4]
            for j in tile:
                outs[0][j] = _plus_products(outs[0][j], axes, j, items[0])
                outs[1][j] = _plus_products(outs[1][j], axes, j, items[1])
                if len(items) == 4:
                    outs[-2][j] = _plus_products(outs[-2][j], axes, j, items[-2])
                    outs[-1][j] = _plus_products(outs[-1][j], axes, j, items[-1])
    for axis in range(len(coordinates) // 4 * 4, len(coordinates)):
        for which in range(len(items)):
            values, out, own = coordinates[axis], outs[which], coordinates[axis, items[which]]
            for j in range(len(out)):
                out[j] += values[j] * own


@fused
def _plus_products(total: float, axes: np.ndarray, j: int, item: int) -> float:
    for axis in range(4):
        total += axes[axis, j] * axes[axis, item]
    return total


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
