"""Whole distance matrices: building one, and Schoenberg's test for negative type."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from msdcore.distances.distance import Distance, blend_terms
from msdcore.distances.points import Points, checked_matrix, read_points, refuse_bad_points, term_columns
from msdcore.distances.space import Space, distance_block, make_space, subspace
from msdcore.distances.units import group_units
from msdcore.errors import InputError

ROUNDING_TOLERANCE = 1e-4


def pairwise(
    features: Any, distance: str | Distance | Sequence[str | Distance] = "cosine", attributes: Any = None
) -> np.ndarray:
    """The distances between all rows, before any transform or scale.

    Parameters
    ----------
    features, distance, attributes
        As for `select` and `Policy`.

    Returns
    -------
    numpy.ndarray
        A symmetric matrix of shape (items, items).
    """
    terms = blend_terms(distance)
    points, bad = read_points(terms, term_columns(terms, features, attributes))
    refuse_bad_points(bad)
    rows = np.arange(len(bad))
    return distance_block(_unscaled_space(points, rows), rows, True, len(rows))


def submatrix(space: Space, items: np.ndarray, *, raw: bool = False) -> np.ndarray:
    """The square matrix of distances between some of a group's items."""
    return distance_block(subspace(space, items), np.arange(len(items)), raw, len(items))


def matrix_space(matrix: np.ndarray) -> Space:
    points, _ = read_points([Distance("precomputed")], [matrix])
    return _unscaled_space(points, np.arange(len(matrix)))


def is_negative_type(matrix: Any, tolerance: float = ROUNDING_TOLERANCE) -> bool:
    """Schoenberg's criterion: b'Db <= 0 for every b that sums to 0.

    Parameters
    ----------
    matrix : array of shape (items, items)
        Symmetric and non-negative, with a zero diagonal.
    tolerance : float
        How far each entry may have been rounded, as a share of the largest. Independent errors of that size move an
        eigenvalue by about sqrt(items) times as much, which is allowed for.

    Returns
    -------
    bool
    """
    checked = checked_matrix(np.asarray(matrix, np.float64))
    return len(checked) < 3 or within_rounding(checked, slice_curvature(checked), tolerance)


def within_rounding(matrix: np.ndarray, curvature: float, tolerance: float = ROUNDING_TOLERANCE) -> bool:
    return bool(curvature <= (tolerance + 1e-13) * math.sqrt(len(matrix)) * matrix.max())


def slice_curvature(matrix: np.ndarray) -> float:
    """An upper bound, tight but for rounding, on b'Mb over the unit vectors b that sum to 0."""
    size = len(matrix)
    if size < 2:
        return 0.0
    # Centring makes the all-ones direction an eigenvector; sinking it leaves the largest of the others on top.
    norm = np.abs(matrix).sum(axis=1).max()
    sunk = double_centred(matrix) - 2 * norm / size
    return float(np.linalg.eigvalsh(sunk)[-1] + 1e-13 * norm)


def double_centred(matrix: np.ndarray) -> np.ndarray:
    means = matrix.sum(axis=0) / len(matrix)
    return matrix - means - (means[:, None] - means.sum() / len(matrix))


def metric_power(count: int) -> float:
    """The `param` of the `power` transform that gives negative type to any metric.

    Parameters
    ----------
    count : int
        The number of points.

    Returns
    -------
    float
    """
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
        raise InputError(f"metric_power takes the number of points, not {count!r}.")
    return math.log2(count / (count - 1)) if count > 2 else 1.0


def _unscaled_space(points: Points, rows: np.ndarray) -> Space:
    return make_space(points, rows, group_units(points, rows, np.array([0, len(rows)]), scored=False)[0])
