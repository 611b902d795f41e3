"""One column of features, in any form that users have it, read as dense or sparse rows."""

import json
from collections.abc import Set
from hashlib import blake2b
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from msdcore.columns import values as columnar
from msdcore.distances.distance import SET_DISTANCES, Distance
from msdcore.errors import InputError
from msdcore.limits import MAX_DIMENSIONS

_WIDEST_MADE_DENSE = 4096


class RaggedError(InputError):
    """Vectors of different lengths."""

    def __init__(self, row: int, length: int, expected: int) -> None:
        super().__init__(row, length, expected)
        self.row, self.length, self.expected = row, length, expected

    def __str__(self) -> str:
        return f"Vectors differ in length: row {self.row} has {self.length} values, and others have {self.expected}."


class Dense(NamedTuple):
    values: np.ndarray  # a fresh float64 matrix, with NaN for null
    bits: int = 0  # for bit sketches, which are held 32 bits to a value: how many bits a row has


class Sparse(NamedTuple):
    starts: np.ndarray
    indices: np.ndarray  # ascending within a row
    values: np.ndarray
    width: int  # 0 for tags, whose vocabulary is open
    missing: np.ndarray


def read_features(column: Any, term: Distance) -> Dense | Sparse:
    name = "The features" if term.column is None else f"Column {term.column!r}"
    wants_sets = term.name in SET_DISTANCES
    if type(column) is np.ndarray and column.ndim == 2 and column.dtype.kind in "fiub" and not term.packed:
        _check_width(0 if wants_sets else column.shape[1])
        return _flagged_sets(column) if wants_sets else Dense(column.astype(np.float64, order="C"))
    unwrapped = _unwrap(column, name)
    if isinstance(unwrapped, np.ndarray) and unwrapped is not column:
        return read_features(unwrapped, term)
    column = unwrapped
    if term.name == "hamming" and (term.packed or _holds_bytes(column)):
        return _read_bits(column, name)
    if (wants_sets or term.name == "hamming") and _holds_tags(column, integers_too=wants_sets):
        return _read_tags(column, name)
    if term.name == "hamming" and _holds_categories(column):
        return _read_categories(column, name)
    matrix = _read_matrix(column, name, term.name)
    if sp.issparse(matrix) and term.name == "precomputed":
        raise InputError(f"{name}: a precomputed matrix must be dense.")
    return _sparse_rows(matrix, as_sets=wants_sets) if wants_sets or sp.issparse(matrix) else Dense(matrix)


def label_hashes(values: list[Any]) -> np.ndarray:
    """A 64-bit number for each label, the same in every process, so that tables read apart agree."""

    def digest(value: Any) -> bytes:
        value = value.item() if isinstance(value, np.generic) else value
        whole = isinstance(value, Real) and float(value).is_integer()
        return blake2b(repr(int(value) if whole else value).encode(), digest_size=8).digest()

    return np.frombuffer(b"".join(map(digest, values)), "<i8")


def _unwrap(column: Any, name: str) -> Any:
    """The column as a sparse matrix, an Arrow array, a typed NumPy array or a list."""
    if isinstance(column, np.ma.MaskedArray):
        column = np.ma.filled(column.astype(np.float64), np.nan)
    if isinstance(column, pa.Table | pa.RecordBatch):
        column = column.column(0) if column.num_columns == 1 else column.to_pandas()
    if columnar.is_arrow(column):
        return columnar.one_chunk(column)
    if sp.issparse(column):
        return column
    if hasattr(column, "__array__"):
        column = np.asarray(column)
        if column.dtype != object and column.ndim:
            return column
    return [row.toArray() if hasattr(row, "toArray") else row for row in columnar.to_list(column, name)]


def _first_value(column: list[Any]) -> Any:
    return next((row for row in column if not columnar.is_null(row)), None)


def _holds_bytes(column: Any) -> bool:
    if isinstance(column, pa.Array):
        return any(
            test(column.type) for test in (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
        )
    return isinstance(column, list) and isinstance(_first_value(column), bytes | bytearray)


def _holds_categories(column: Any) -> bool:
    """One label for each row, or a matrix of strings."""
    if isinstance(column, pa.Array):
        return not pa.types.is_nested(column.type)
    if isinstance(column, np.ndarray):
        return column.ndim == 1 or column.dtype.kind in "US"
    return isinstance(column, list) and not isinstance(_first_value(column), columnar.COLLECTIONS)


def _holds_tags(column: Any, *, integers_too: bool) -> bool:
    """Whether rows list their members, rather than give a value for each position."""
    if _holds_categories(column):
        return integers_too  # to a set distance, a category is a set of one
    if isinstance(column, pa.Array) and columnar.is_list_type(column.type):
        kind = column.type.value_type
        if pa.types.is_integer(kind):
            starts, entries = columnar.list_parts(column)
            return integers_too and not _are_indicators(entries.unique().to_pylist(), np.diff(starts))
        return not (pa.types.is_boolean(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))
    if not isinstance(column, list):
        return False
    if isinstance(_first_value(column), Set):
        return True
    rows = [row for row in column if isinstance(row, columnar.COLLECTIONS)]
    entries = [entry for row in rows for entry in row if entry is not None]
    kinds = set(map(type, entries))
    if kinds and all(issubclass(kind, bool | np.bool_ | float | np.floating) for kind in kinds):
        return False
    if kinds and all(issubclass(kind, Real) for kind in kinds):
        return integers_too and not _are_indicators(entries, np.array(list(map(len, rows))))
    return True


def _are_indicators(entries: list[Any], lengths: np.ndarray) -> bool:
    """Rows of three or more zeros and ones would repeat a tag, so they mark positions."""
    return set(entries) <= {0, 1, None} and lengths.max(initial=0) > 2


def _read_tags(column: Any, name: str) -> Sparse:
    labels = columnar.read_labels(column, name)
    hashes = label_hashes(labels.values)
    order = np.argsort(hashes)
    rows = np.repeat(np.arange(len(labels.missing)), np.diff(labels.starts))
    present = labels.codes >= 0
    cells = np.unique(rows[present] * len(order) + np.argsort(order)[labels.codes[present]])
    sets = _sets_of_cells(cells, len(order), labels.missing)
    return sets._replace(indices=hashes[order][sets.indices], width=0)


def _flagged_sets(matrix: np.ndarray) -> Sparse:
    missing = ~np.isfinite(matrix).all(axis=1) if matrix.dtype.kind == "f" else np.zeros(len(matrix), bool)
    return _sets_of_cells(np.flatnonzero(matrix), matrix.shape[1], missing)


def _sets_of_cells(cells: np.ndarray, width: int, missing: np.ndarray) -> Sparse:
    """From ascending places in a matrix of that width. SciPy's conversions would cost more than the solve."""
    starts = np.searchsorted(cells, np.arange(len(missing) + 1) * width)
    return Sparse(starts, cells % max(width, 1), np.ones(len(cells)), width, missing)


def _read_categories(column: Any, name: str) -> Dense:
    labels = columnar.read_labels(column, name)
    # 52 bits of the hash fit a float exactly.
    values = np.append(label_hashes(labels.values) >> 12, np.nan)[labels.codes]
    return Dense(_rectangle(values, labels.starts, labels.missing))


def _read_bits(column: Any, name: str) -> Dense:
    missing = np.zeros(len(column), bool)
    if _holds_bytes(column):
        rows = column.to_pylist() if isinstance(column, pa.Array) else column
        missing = np.array(list(map(columnar.is_null, rows)), bool)
        rows = [b"" if absent else row for row, absent in zip(rows, missing, strict=True)]
        starts, words = np.cumsum([0, *map(len, rows)]), np.frombuffer(b"".join(rows), np.uint8)
    elif isinstance(column, np.ndarray):
        starts, words = np.arange(len(column) + 1) * (column.size // max(len(column), 1)), column.ravel()
    else:
        column = column if isinstance(column, pa.Array) else pa.array(column)
        starts, entries = columnar.list_parts(column)
        missing = columnar.null_rows(column) | _rows_with(columnar.null_rows(entries), starts)
        words = (entries.fill_null(0) if pa.types.is_integer(entries.type) else entries).to_numpy(zero_copy_only=False)
    if words.dtype.kind not in "iu" and words.size:
        raise InputError(f"{name}: packed bits must be integers or bytes, not {words.dtype}.")
    octets = _rectangle(np.ascontiguousarray(words).view(np.uint8), starts * words.itemsize, missing)
    padded = np.pad(np.nan_to_num(octets).astype(np.uint8), ((0, 0), (0, -octets.shape[1] % 4)))
    values = padded.view(np.uint32).astype(np.float64)
    values[missing] = np.nan
    return Dense(values, 8 * octets.shape[1])


def _rows_with(flags: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.diff(np.concatenate([[0], np.cumsum(flags)])[starts]) > 0


def _read_matrix(column: Any, name: str, distance: str) -> Any:
    """Numbers by position: a fresh float64 matrix, dense or sparse."""
    if sp.issparse(column):
        return sp.csr_matrix(column, dtype=np.float64, copy=True)
    if isinstance(column, pa.Array) and pa.types.is_struct(column.type) and "indices" in column.type.names:
        return _read_ml_vectors(column)
    if isinstance(column, pa.Array) and columnar.is_list_type(column.type):
        starts, entries = columnar.list_parts(column)
        return _rectangle(columnar.read_numbers(entries, name), starts, columnar.null_rows(column))
    rows = column.to_pylist() if isinstance(column, pa.Array) else list(column)
    vectors = [_read_vector(row, f"{name}, row {place},", distance) for place, row in enumerate(rows)]
    missing = np.array([not len(vector) for vector in vectors], bool)
    return _rectangle(np.concatenate([[], *vectors]), np.cumsum([0, *map(len, vectors)]), missing)


def _read_vector(row: Any, name: str, distance: str) -> np.ndarray:
    if isinstance(row, str) and row.lstrip().startswith("["):
        try:
            row = json.loads(row)
        except ValueError:
            return np.empty(0)
    if columnar.is_null(row):
        return np.empty(0)
    if not isinstance(row, list | tuple | np.ndarray):
        hint = "jaccard compares sets of tags" if isinstance(row, Set) else "features need shape (items, dimensions)"
        raise InputError(f"{name} must be a vector for {distance}, but is a {type(row).__name__}: {hint}.")
    return columnar.read_numbers(row, f"{name} a vector for {distance},")


def _read_ml_vectors(column: Any) -> Any:
    """Spark ML vectors as they cross Arrow. Wide sparse ones stay sparse."""
    parts = dict(zip(column.type.names, column.flatten(), strict=True))
    starts, entries = columnar.list_parts(parts["values"])
    lengths, is_sparse = np.diff(starts), parts["type"].fill_null(1).to_numpy() == 0
    sizes = np.where(is_sparse, parts["size"].fill_null(0).to_numpy(), lengths)
    width = _common_length(sizes, sizes == 0)
    positions = np.arange(starts[-1]) - np.repeat(starts[:-1], lengths)
    positions[np.repeat(is_sparse, lengths)] = parts["indices"].filter(is_sparse).flatten().to_numpy()
    matrix = sp.csr_matrix((columnar.read_numbers(entries, "A vector"), positions, starts), (len(column), width))
    absent = np.flatnonzero(sizes == 0)
    matrix = matrix + sp.csr_matrix((np.full(len(absent), np.nan), (absent, 0 * absent)), matrix.shape)
    return matrix.toarray() if width <= _WIDEST_MADE_DENSE else matrix


def _rectangle(values: np.ndarray, starts: np.ndarray, missing: np.ndarray) -> np.ndarray:
    lengths = np.diff(starts)
    missing = missing | (lengths == 0)
    width = _check_width(_common_length(lengths, missing))
    if not missing.any():
        return values.astype(np.float64, copy=False).reshape(len(lengths), width)
    matrix = np.full((len(lengths), width), np.nan)
    matrix[~missing] = values[np.repeat(~missing, lengths)].reshape(-1, width)
    return matrix


def _common_length(lengths: np.ndarray, missing: np.ndarray) -> int:
    found, counts = np.unique(lengths[~missing], return_counts=True)
    if len(found) > 1:
        first = lengths[~missing][0]
        expected = first if counts[found == first] == counts.max() else found[counts.argmax()]
        row = int(np.argmax(~missing & (lengths != expected)))
        raise RaggedError(row, int(lengths[row]), int(expected))
    return int(found[0]) if len(found) else 1


def _check_width(width: int) -> int:
    if width > MAX_DIMENSIONS:
        raise InputError(f"Vectors have {width:,} dimensions; the limit for dense ones is {MAX_DIMENSIONS:,}.")
    return width


def _sparse_rows(matrix: Any, *, as_sets: bool) -> Sparse:
    matrix = sp.csr_matrix(matrix, dtype=np.float64)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    starts = matrix.indptr.astype(np.int64)
    missing = _rows_with(~np.isfinite(matrix.data), starts)
    values = np.ones(matrix.nnz) if as_sets else matrix.data
    return Sparse(starts, matrix.indices.astype(np.int64), values, matrix.shape[1], missing)
