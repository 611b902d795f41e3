"""What a distance is measured against within one group: its scale, and the number of tags that exist."""

import math
from operator import itemgetter

import numpy as np
import scipy.sparse as sp

from msdcore.compiling import kernel
from msdcore.distances.points import AUTOMATIC, HAMMING, MATRIX, RUSSELLRAO, SPARSE, SQEUCLIDEAN, TERM, Points

SCALE, WIDTH = range(2)
_UNIT_FIELDS = itemgetter(*map(list(TERM.names or ()).index, ("kind", "scale", "width")))


def group_units(points: Points, rows: np.ndarray, offsets: np.ndarray, *, scored: bool) -> np.ndarray:
    """The scale and the width of every term in every group, with shape (groups, terms, 2)."""
    units = np.empty((len(offsets) - 1, len(points.terms), 2))
    for place, fields in enumerate(points.terms.tolist()):  # a record's fields are slow to read by name
        kind, scale, width = _UNIT_FIELDS(fields)
        units[:, place, SCALE], units[:, place, WIDTH] = scale or 1.0, width
        needs_scale = scored and scale == AUTOMATIC
        needs_width = width == AUTOMATIC and kind in (HAMMING, RUSSELLRAO)
        for group in range(len(units) if needs_scale or needs_width else 0):
            term, members = points.terms[place], rows[offsets[group] : offsets[group + 1]]
            if needs_width:
                units[group, place, WIDTH] = max(len(np.unique(sparse_entries(points, term, members)[1])), 1)
            elif len(members):
                units[group, place, SCALE] = _scale(points, term, members)
    return units


def scale_from_variances(term: np.void, variances: np.ndarray) -> float:
    """The distance between two points that differ in each coordinate by its root-mean-square difference.

    For Euclidean distance that is the root-mean-square distance between two items drawn at random.
    """
    total = float(((2 * variances) ** (term["power"] / 2)).sum())
    return (total if term["kind"] == SQEUCLIDEAN else total ** (1 / term["power"])) or 1.0


def sparse_entries(points: Points, term: np.void, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starts, indices and values of some rows of a sparse term."""
    first, last = points.starts[term["start"], rows], points.starts[term["start"], rows + 1]
    starts = np.concatenate([[0], np.cumsum(last - first)])
    entries = np.arange(starts[-1]) + np.repeat(first - starts[:-1], last - first)
    return starts, points.indices[entries], points.values[entries]


def _scale(points: Points, term: np.void, rows: np.ndarray) -> float:
    if term["storage"] == MATRIX:
        columns = term["start"] + 1 + points.dense[rows, term["start"]].astype(np.int64)
        return math.sqrt(np.mean(points.dense[np.ix_(rows, columns)] ** 2)) or 1.0
    if term["storage"] == SPARSE:
        starts, indices, values = sparse_entries(points, term, rows)
        used, columns = np.unique(indices, return_inverse=True)
        matrix = sp.csr_array((values, columns, starts), shape=(len(rows), len(used)))
        means, absent = matrix.sum(axis=0) / len(rows), len(rows) - np.bincount(columns)
        squares = np.bincount(columns, (values - means[columns]) ** 2) + absent * means**2
        return scale_from_variances(term, squares / len(rows))
    return scale_from_variances(term, dense_variances(points.dense, rows, term["start"], term["stop"]))


@kernel
def dense_variances(dense: np.ndarray, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
    # Measuring from the first row keeps precision far from the origin, and gives equal rows exactly 0.
    origin = dense[rows[0], start:stop]
    sums, squares = np.zeros(stop - start), np.zeros(stop - start)
    for row in rows:
        vector = dense[row, start:stop]
        for place in range(len(vector)):
            difference = vector[place] - origin[place]
            sums[place] += difference
            squares[place] += difference * difference
    for place in range(len(sums)):
        squares[place] = max(squares[place] / len(rows) - (sums[place] / len(rows)) ** 2, 0.0)
    return squares
