"""Sets, held as sparse rows, and bit sketches."""

from hashlib import blake2b
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from msdcore.columns.labels import Labels
from msdcore.columns.values import is_binary, list_parts, null_rows
from msdcore.columns.vectors import rectangle
from msdcore.errors import InputError


class Sparse(NamedTuple):
    starts: np.ndarray
    indices: np.ndarray  # ascending within a row
    values: np.ndarray
    width: int  # 0 for tags, whose vocabulary is open
    missing: np.ndarray


def label_hashes(values: list[Any]) -> np.ndarray:
    """A 64-bit number for each label, the same in every process, so that tables read apart agree."""

    def digest(value: Any) -> bytes:
        whole = isinstance(value, Real) and float(value).is_integer()
        return blake2b(repr(int(value) if whole else value).encode(), digest_size=8).digest()

    return np.frombuffer(b"".join(map(digest, values)), "<i8")


def tag_sets(labels: Labels) -> Sparse:
    hashes = label_hashes(labels.values)
    order = np.argsort(hashes)
    rows = np.repeat(np.arange(len(labels.missing)), np.diff(labels.starts))
    present = labels.codes >= 0
    cells = np.unique(rows[present] * len(order) + np.argsort(order)[labels.codes[present]])
    sets = _sets_of_cells(cells, len(order), labels.missing)
    return sets._replace(indices=hashes[order][sets.indices], width=0)


def flagged_sets(matrix: np.ndarray) -> Sparse:
    """The positions in each row that are not zero."""
    missing = ~np.isfinite(matrix).all(axis=1) if matrix.dtype.kind == "f" else np.zeros(len(matrix), bool)
    return _sets_of_cells(np.flatnonzero(matrix), matrix.shape[1], missing)


def _sets_of_cells(cells: np.ndarray, width: int, missing: np.ndarray) -> Sparse:
    """From ascending places in a matrix of that width. SciPy's conversions would cost more than the solve."""
    starts = np.searchsorted(cells, np.arange(len(missing) + 1) * width)
    return Sparse(starts, cells % max(width, 1), np.ones(len(cells)), width, missing)


def sparse_rows(matrix: Any, *, as_sets: bool) -> Sparse:
    matrix = sp.csr_matrix(matrix, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    starts = matrix.indptr.astype(np.int64)
    missing = _rows_with(~np.isfinite(matrix.data), starts)
    values = np.ones(matrix.nnz) if as_sets else matrix.data
    return Sparse(starts, matrix.indices.astype(np.int64), values, matrix.shape[1], missing)


def read_octets(column: pa.Array, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Bytes, or integers of any width, as a matrix of bytes; and which rows are null."""
    if is_binary(column.type):
        missing, rows = null_rows(column), [row or b"" for row in column.to_pylist()]
        starts, words = np.cumsum([0, *map(len, rows)]), np.frombuffer(b"".join(rows), np.uint8)
    else:
        starts, entries = list_parts(column)
        missing = null_rows(column) | _rows_with(null_rows(entries), starts)
        if not pa.types.is_integer(entries.type) and entries.null_count < len(entries):
            raise InputError(f"{name}: packed bits must be integers or bytes, not {entries.type}.")
        words = (entries if pa.types.is_integer(entries.type) else entries.cast(pa.int8())).fill_null(0).to_numpy()
    octets = rectangle(np.ascontiguousarray(words).view(np.uint8), starts * words.itemsize, missing)
    return np.nan_to_num(octets).astype(np.uint8), missing | (np.diff(starts) == 0)


def _rows_with(flags: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.diff(np.concatenate([[0], np.cumsum(flags)])[starts]) > 0
