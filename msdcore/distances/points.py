"""The features of many items under one blend of distances, laid out for the kernels."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.containers import as_table, column_names
from msdcore.columns.feature_types import FeatureUse
from msdcore.columns.features import Dense, read_features, read_settled
from msdcore.columns.sets import Sparse
from msdcore.compiling import inner
from msdcore.distances.distance import DISTANCES, SET_DISTANCES, TRANSFORMS, UNBOUNDED_DISTANCES, Distance
from msdcore.errors import InputError, RowError, suggest
from msdcore.limits import MAX_MATRIX_ITEMS

COSINE, ANGULAR, EUCLIDEAN, SQEUCLIDEAN, MANHATTAN, MINKOWSKI, HAMMING, JACCARD, DICE, RUSSELLRAO, PRECOMPUTED = range(
    len(DISTANCES)
)
NO_TRANSFORM, RATIO, LOG, EXP, POWER = range(len(TRANSFORMS) + 1)
DENSE, SPARSE, BITS, MATRIX = range(4)
AUTOMATIC = 0.0  # a scale or a width that is found from each group's items

TERM = np.dtype(
    [
        ("kind", np.int64),
        ("storage", np.int64),
        ("start", np.int64),  # columns of `dense`, or the row of `starts`
        ("stop", np.int64),
        ("power", np.float64),  # each distance is a function of the sum of |difference| ** power
        ("width", np.float64),
        ("weight", np.float64),
        ("scale", np.float64),
        ("transform", np.int64),
        ("param", np.float64),
        ("self_scaling", np.int64),
    ]
)
_POWERS = {"cosine": 2.0, "angular": 2.0, "euclidean": 2.0, "sqeuclidean": 2.0, "hamming": 0.0}
_SELF_SCALING_RATE = 6.0  # 5 favours the mean distance of a list, and 7 the smallest
_LARGEST_VALUE = 1e100  # so that sums of squares cannot overflow
_MATRIX_TOLERANCE = 1e-6
_NO_INDICES, _NO_VALUES, _NO_STARTS = np.empty(0, np.int64), np.empty(0), np.empty((0, 0), np.int64)


class Points(NamedTuple):
    """One row an item. Dense terms lie side by side in `dense`; sparse terms share `indices` and `values`.

    Under cosine and angular, rows have unit length. A precomputed row is its own position, then its distances.
    """

    terms: np.ndarray
    dense: np.ndarray
    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


def term_columns(terms: Sequence[Distance], features: Any, attributes: Any) -> list[Any]:
    """Each term's column: the features, or a named one out of the attributes."""
    named = features if isinstance(features, Mapping) else {}
    columns = []
    for term in terms:
        if term.column is None and (features is None or named):
            raise InputError(f"The {term.name} distance names no column, so it needs an array of features.")
        source = named if term.column in named else attributes
        columns.append(features if term.column is None else named_column(source, term.column, term))
    return columns


def named_column(attributes: Any, name: str, reader: object) -> Any:
    """A column of a mapping, or of a frame of any library."""
    if type(attributes) is dict and name in attributes:
        return attributes[name]
    table = as_table(attributes)
    known = column_names(table) if table is not None else () if attributes is None else attributes
    if name not in known:
        raise InputError(f"{reader} reads the column {name!r}, which is not in the attributes. {suggest(name, known)}")
    return (attributes if table is None else table)[name]


def feature_use(term: Distance, column: str | None = None) -> FeatureUse:
    """How a term uses its column. `column` is what the features are called, if they have a name."""
    column = term.column or column
    name = "The features" if column is None else f"Column {column!r}"
    return FeatureUse(name, term.name, term.name in SET_DISTANCES, term.packed)


def read_points(
    terms: Sequence[Distance], columns: Sequence[Any], *, settled: bool = False
) -> tuple[Points, np.ndarray]:
    """Read one column for each term. Also returns which rows are unusable; they keep their place.

    `settled` says that these are batches of Arrow columns, each of which has its `settled_type`.
    """
    dense: list[np.ndarray] = []
    sparse: list[Sparse] = []
    places, faults, start = [], [], 0
    for term, column in zip(terms, columns, strict=True):
        rows = (read_settled if settled else read_features)(column, feature_use(term))
        if isinstance(rows, Sparse):
            faults.append(_prepare_sparse(rows, term))
            places.append((SPARSE, len(sparse), len(sparse) + 1, rows.width))
            sparse.append(rows)
        else:
            values, fault, storage = _prepare_dense(rows, term)
            places.append((storage, start, start + values.shape[1], rows.bits or values.shape[1]))
            start += values.shape[1]
            dense.append(values)
            faults.append(fault)
        if len(faults[-1]) != len(faults[0]):
            raise InputError(f"The columns of the blend differ in length: {len(faults[0])} and {len(faults[-1])} rows.")
    bad = faults[0] if len(faults) == 1 else np.logical_or.reduce(faults)
    matrix = dense[0] if len(dense) == 1 else np.hstack([np.empty((len(bad), 0)), *dense])
    return Points(_term_table(tuple(terms), tuple(places)), matrix, *_share_storage(sparse)), bad


def refuse_bad_points(bad: np.ndarray) -> None:
    if np.count_nonzero(bad):
        raise RowError(
            f"The features in row {bad.argmax()} cannot be used: they hold null, NaN, infinity or broken text, or are "
            f"a zero vector under cosine or angular. Rows like it: {bad.sum()}.",
            int(bad.argmax()),
        )


@lru_cache(maxsize=64)
def _term_table(terms: tuple[Distance, ...], places: tuple[tuple[int, int, int, int], ...]) -> np.ndarray:
    """Shared between calls, since building it is a noticeable part of one small `select`."""
    total = sum(term.weight for term in terms)
    records = [_record(term, *place, share=term.weight / total) for term, place in zip(terms, places, strict=True)]
    return np.array(records, TERM)


def _record(term: Distance, storage: int, start: int, stop: int, width: int, *, share: float) -> tuple[float, ...]:
    if term.universe is not None and term.universe < width:
        raise InputError(f"{term} has a universe smaller than its {width} positions.")
    power = term.p or _POWERS.get(term.name, 1.0)
    scale = term.scale or (AUTOMATIC if term.name in UNBOUNDED_DISTANCES else 1.0)
    transform = NO_TRANSFORM if term.transform is None else TRANSFORMS.index(term.transform) + 1
    kind = DISTANCES.index(term.name)
    shaping = scale, transform, term.param or _SELF_SCALING_RATE * term.self_scaling, term.self_scaling
    return kind, storage, start, stop, power, term.universe or width, share, *shaping


def _share_storage(sparse: list[Sparse]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not sparse:
        return _NO_STARTS, _NO_INDICES, _NO_VALUES
    shifts = np.cumsum([0, *(len(rows.indices) for rows in sparse)])
    starts = np.stack([rows.starts + shift for rows, shift in zip(sparse, shifts, strict=False)])
    return starts, np.concatenate([rows.indices for rows in sparse]), np.concatenate([rows.values for rows in sparse])


def _prepare_dense(rows: Dense, term: Distance) -> tuple[np.ndarray, np.ndarray, int]:
    values, bad = rows.values, np.zeros(len(rows.values), bool)
    if term.name == "precomputed":
        return np.column_stack([np.arange(len(values)), checked_matrix(values)]), bad, MATRIX
    if len(values) and not values.shape[1]:
        raise InputError("The features have no dimensions.")
    starts = np.arange(0, values.size + 1, values.shape[1] or 1)
    check_rows(starts, values.reshape(-1), term.name in ("cosine", "angular"), bad)
    return values, bad, BITS if rows.bits else DENSE


def _prepare_sparse(rows: Sparse, term: Distance) -> np.ndarray:
    bad = rows.missing.copy()
    check_rows(rows.starts, rows.values, term.name in ("cosine", "angular"), bad)
    return bad


def checked_matrix(matrix: np.ndarray) -> np.ndarray:
    """A distance matrix, checked, and made exactly symmetric where only rounding kept it from that."""
    if not len(matrix):
        return np.empty((0, 0))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A precomputed matrix must be square, but has shape {matrix.shape}.")
    if len(matrix) > MAX_MATRIX_ITEMS:
        raise InputError(f"A precomputed matrix has {len(matrix):,} rows; the limit is {MAX_MATRIX_ITEMS:,}.")

    def require(holds: np.ndarray, demand: str) -> None:
        if not holds.all():
            row, column = np.unravel_index(holds.argmin(), holds.shape)
            found = f"row {row}, column {column} holds {matrix[row, column]:g}"
            raise RowError(f"A precomputed matrix must {demand}, but {found}.", int(row))

    require(np.abs(matrix) < _LARGEST_VALUE, "be finite")
    tolerance = _MATRIX_TOLERANCE * np.abs(matrix).max()
    require(matrix >= -tolerance, "be non-negative")
    require((matrix <= tolerance) | ~np.eye(len(matrix), dtype=bool), "have a zero diagonal")
    require(np.abs(matrix - matrix.T) <= tolerance, "be symmetric")
    symmetric = np.maximum((matrix + matrix.T) / 2, 0.0)
    np.fill_diagonal(symmetric, 0.0)
    return symmetric


@inner
def check_rows(starts: np.ndarray, values: np.ndarray, to_unit_length: bool, bad: np.ndarray) -> None:
    """Mark rows that are not finite, or have no direction where one is needed, and scale the rest in place."""
    for row in range(len(bad)):
        vector = values[starts[row] : starts[row + 1]]
        squares = _sum_of_squares(vector)
        if to_unit_length and not 1e-200 < squares < 1e200:
            largest = 0.0
            for value in vector:
                largest = max(largest, abs(value))
            for place in range(len(vector)):
                vector[place] /= largest
            squares = _sum_of_squares(vector)
        if not squares < _LARGEST_VALUE**2 or (to_unit_length and squares == 0):
            bad[row] = True
        elif to_unit_length:
            factor = 1 / math.sqrt(squares)
            for place in range(len(vector)):
                vector[place] *= factor


@inner
def _sum_of_squares(vector: np.ndarray) -> float:
    # Four running sums keep the processor busy without letting the compiler reorder them.
    first = second = third = fourth = 0.0
    for block in range(len(vector) // 4):
        first += vector[4 * block] ** 2
        second += vector[4 * block + 1] ** 2
        third += vector[4 * block + 2] ** 2
        fourth += vector[4 * block + 3] ** 2
    for value in vector[len(vector) // 4 * 4 :]:
        first += value * value
    return (first + second) + (third + fourth)
