"""One column of features, in any form that users have it, read as dense or sparse rows."""

from collections.abc import Set
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from msdcore.columns.containers import as_column, as_table, checked_arrow, column_names, members
from msdcore.columns.feature_types import FLAGS, FeatureUse, integer_type, settled, settled_type, side_by_side
from msdcore.columns.labels import Labels, read_labels
from msdcore.columns.sets import Sparse, flagged_sets, label_hashes, read_octets, sparse_rows, tag_sets
from msdcore.columns.values import is_binary, is_list_type, is_ml_vector, is_null, is_number, one_chunk
from msdcore.columns.vectors import check_width, read_matrix, rectangle
from msdcore.errors import InputError


class Dense(NamedTuple):
    values: np.ndarray  # a fresh float64 matrix, with NaN for null
    bits: int = 0  # for bit sketches, which are held 32 bits to a value: how many bits a row has


def read_features(column: Any, use: FeatureUse) -> Dense | Sparse:
    """Read a whole column as a user holds it."""
    if type(column) is np.ndarray:
        if column.dtype.kind == "f" and column.ndim == 2 and not (use.as_sets or use.packed):
            check_width(column.shape[1])
            return Dense(column.astype(np.float64, order="C"))
    else:
        if sp.issparse(column):
            return _from_matrix(column, use)
        column = _unwrapped(column, use)
    if isinstance(column, np.ndarray) and column.ndim == 2:
        if column.dtype.kind in "fiub" and not use.packed and _is_by_position(column, use):
            check_width(0 if use.as_sets else column.shape[1])
            return flagged_sets(column) if use.as_sets else Dense(column.astype(np.float64, order="C"))
        if column.dtype.kind in "US" and not use.needs_numbers:
            return _from_labels(read_labels(column, use.name), use, are_tags=use.as_sets)
    if isinstance(column, list) and not use.needs_numbers and _holds_tags(column):
        return tag_sets(read_labels(column, use.name))
    if isinstance(column, list) and use.needs_numbers:
        _refuse_words(column, use)
    column = checked_arrow(column, use.name)
    return read_settled(settled(column, settled_type(column, use)), use)


def read_settled(column: Any, use: FeatureUse) -> Dense | Sparse:
    """Read some rows of an Arrow column that has its `settled_type`. Only that type decides how."""
    column = one_chunk(column)
    kind = column.type
    element = kind.value_type if is_list_type(kind) else None
    is_numeric = element is not None and (is_number(element) or pa.types.is_boolean(element))
    if pa.types.is_null(kind):
        return Dense(np.full((len(column), 1), np.nan)) if not use.as_sets else tag_sets(read_labels(column, use.name))
    if not use.needs_numbers and (is_binary(kind) or (use.packed and element != pa.bool_())):
        return _from_octets(*read_octets(column, use.name), use)
    if is_ml_vector(kind) or (is_numeric and not (use.as_sets and pa.types.is_integer(element))):
        return _from_matrix(read_matrix(column, use.name, keep_sparse=use.as_sets), use)
    if not use.needs_numbers:
        return _from_labels(read_labels(column, use.name), use, are_tags=use.as_sets or element is not None)
    if element is None:
        raise InputError(
            f"{use.name} must be vectors for {use.distance}, but have type {kind}: features need shape "
            "(items, dimensions)."
        )
    return _from_matrix(read_matrix(column, f"{use.name} must be vectors for {use.distance}, and so"), use)


def sets_as_tags(column: Any) -> Any:
    """What `as_column` gave, with Python's sets as lists of text, which every distance takes as tags."""
    if not (isinstance(column, list) and _holds_sets(column)):
        return column
    return [None if (row := members(cell)) is None else list(map(str, row)) for cell in column]


def _holds_sets(rows: list[Any]) -> bool:
    return isinstance(next((row for row in rows if not is_null(row)), None), Set)


def _refuse_words(rows: list[Any], use: FeatureUse) -> None:
    if _holds_sets(rows):
        raise InputError(f"{use.name} must be vectors for {use.distance}, not sets: jaccard compares sets of tags.")
    for place, row in enumerate(rows):
        if type(row) is list and str in set(map(type, row)):
            word = next(value for value in row if isinstance(value, str))
            raise InputError(f"{use.name} must be vectors for {use.distance}, but row {place} holds {word!r}.")


def _unwrapped(column: Any, use: FeatureUse) -> Any:
    """What `as_column` gives, where a frame has one column for each dimension."""
    if type(column) is list:
        if use.needs_numbers and column and type(column[0]) in (list, tuple, np.ndarray):
            with suppress(ValueError, TypeError, RuntimeError):
                if len(set(map(len, column))) == 1 and (matrix := np.array(column)).dtype.kind in "fiub":
                    return matrix if matrix.size else column
        return column
    if (table := as_table(column)) is None:
        return as_column(column, use.name)
    names = column_names(table)
    if len(names) != 1 and hasattr(table, "__array__") and not isinstance(table, pa.Table | pa.RecordBatch):
        return as_column(np.asarray(table), use.name)
    columns = [checked_arrow(table[name], use.name) for name in names]
    if len(columns) == 1 and not (is_number(columns[0].type) and use.needs_numbers):
        return columns[0]
    if not columns:
        raise InputError("The features have no dimensions.")
    return side_by_side(columns)


def _is_by_position(matrix: np.ndarray, use: FeatureUse) -> bool:
    if use.needs_numbers or matrix.dtype.kind in "fb" or not matrix.size:
        return True
    if matrix.min() >= 0 and matrix.max() <= 1:
        return True
    return not use.as_sets and integer_type(matrix.ravel(), np.array([matrix.shape[1]]), use) != FLAGS


def _holds_tags(rows: list[Any]) -> bool:
    """Whether the first row is a set or a list of words, which need no trip through Arrow."""
    first = next((row for row in rows if isinstance(row, Set) or (isinstance(row, list | tuple) and row)), None)
    return isinstance(first, Set) or (first is not None and isinstance(first[0], str | tuple))


def _from_matrix(matrix: Any, use: FeatureUse) -> Dense | Sparse:
    if not sp.issparse(matrix):
        return flagged_sets(matrix) if use.as_sets else Dense(matrix)
    if use.distance == "precomputed":
        raise InputError(f"{use.name}: a precomputed matrix must be dense.")
    return sparse_rows(matrix, as_sets=use.as_sets)


def _from_labels(labels: Labels, use: FeatureUse, *, are_tags: bool) -> Dense | Sparse:
    """To a set distance, a category is a set of one."""
    if are_tags:
        return tag_sets(labels)
    # 52 bits of the hash fit a float exactly.
    values = np.append(label_hashes(labels.values) >> 12, np.nan)[labels.codes]
    return Dense(rectangle(values, labels.starts, labels.missing))


def _from_octets(octets: np.ndarray, missing: np.ndarray, use: FeatureUse) -> Dense | Sparse:
    if use.as_sets:
        return flagged_sets(np.unpackbits(octets, axis=1))._replace(missing=missing)
    values = np.pad(octets, ((0, 0), (0, -octets.shape[1] % 4))).view(np.uint32).astype(np.float64)
    values[missing] = np.nan
    return Dense(values, 8 * octets.shape[1])
