"""Numbers by position: arrays, Spark ML vectors and printed vectors, read as a dense or a sparse matrix."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp

from msdcore.columns.amounts import read_numbers
from msdcore.columns.containers import lists_of
from msdcore.columns.printed_lists import BrokenListError, CutShortError, parse_list
from msdcore.columns.values import is_text, list_parts, null_rows
from msdcore.errors import InputError, RowError
from msdcore.limits import MAX_DIMENSIONS

WIDEST_MADE_DENSE = 4096
_ROWS_A_PARSE = 2048
_NUMBER = r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?"
_PLAIN_VECTOR = rf"^\[\s*{_NUMBER}((\s*,\s*{_NUMBER})*|(\s+{_NUMBER})*)\s*\]$"
_TRUTHS = {"true": 1, "false": 0, "t": 1, "f": 0}


class RaggedError(RowError):
    """Vectors of different lengths."""


def read_matrix(column: pa.Array, name: str, *, keep_sparse: bool = False) -> Any:
    """A column of lists or of ML vectors as a fresh float64 matrix, with NaN in a row that is null or empty."""
    if pa.types.is_struct(column.type):
        return _read_ml_vectors(column, name, keep_sparse)
    starts, entries = list_parts(column)
    return rectangle(read_numbers(entries, name), starts, null_rows(column))


def _read_ml_vectors(column: pa.Array, name: str, keep_sparse: bool) -> Any:
    parts = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
    starts, entries = list_parts(parts["values"])
    lengths, stated = np.diff(starts), read_numbers(parts["size"], name)
    is_sparse = read_numbers(parts["type"], name) == 0 if "type" in parts else ~np.isnan(stated)
    sizes = np.where(is_sparse, np.nan_to_num(stated), lengths).astype(np.int64)
    width = common_length(sizes, sizes == 0)
    positions = np.arange(starts[-1]) - np.repeat(starts[:-1], lengths)
    if is_sparse.any():
        indices = parts["indices"].filter(pa.array(is_sparse)).flatten()
        positions[np.repeat(is_sparse, lengths)] = read_numbers(indices, name)
    if len(positions) and not 0 <= positions.min() <= positions.max() < width:
        raise InputError(f"{name}: a sparse vector has an index outside its size of {width:,}.")
    matrix = sp.csr_matrix((read_numbers(entries, name), positions, starts), (len(column), width))
    absent = np.flatnonzero(sizes == 0)
    matrix = matrix + sp.csr_matrix((np.full(len(absent), np.nan), (absent, 0 * absent)), matrix.shape)
    return matrix if keep_sparse or "type" not in parts or width > WIDEST_MADE_DENSE else matrix.toarray()


def rectangle(values: np.ndarray, starts: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Rows that lie end to end, as a matrix. They must have one length."""
    lengths = np.diff(starts)
    missing = missing | (lengths == 0)
    width = check_width(common_length(lengths, missing))
    if not missing.any():
        return values.astype(np.float64, copy=False).reshape(len(lengths), width)
    matrix = np.full((len(lengths), width), np.nan)
    matrix[~missing] = values[np.repeat(~missing, lengths)].reshape(-1, width)
    return matrix


def common_length(lengths: np.ndarray, missing: np.ndarray) -> int:
    found, counts = np.unique(lengths[~missing], return_counts=True)
    if len(found) > 1:
        first = lengths[~missing][0]
        expected = first if counts[found == first] == counts.max() else found[counts.argmax()]
        row = int(np.argmax(~missing & (lengths != expected)))
        message = f"Vectors differ in length: row {row} has {lengths[row]} values, and others have {expected}."
        raise RaggedError(message, row)
    return int(found[0]) if len(found) else 1


def check_width(width: int) -> int:
    if width > MAX_DIMENSIONS:
        raise InputError(f"Vectors have {width:,} dimensions; the limit for dense ones is {MAX_DIMENSIONS:,}.")
    return width


def parse_rows(texts: pa.Array, element: pa.DataType) -> pa.Array:
    """Printed lists as lists of this type; null where a text is no such list. One that is cut short is an error."""
    parts = [pa.array([], pa.list_(element))]
    for start in range(0, len(texts), _ROWS_A_PARSE):
        some = texts.slice(start, _ROWS_A_PARSE)
        quick = _parse_plain(some) if pa.types.is_floating(element) else None
        if quick is None:
            quick = pa.array([parse_row(text, element) for text in some.to_pylist()], pa.list_(element))
        parts.append(quick)
    return pa.concat_arrays(parts)


def _parse_plain(texts: pa.Array) -> pa.Array | None:
    """The usual case, with no Python object for each number. `parse_row` gives the same."""
    if not pc.all(pc.match_substring_regex(texts, _PLAIN_VECTOR)).as_py():
        return None
    words = pc.ascii_split_whitespace(pc.ascii_trim(pc.replace_substring(texts, ",", " "), "[] \t\n\r\f"))
    starts, entries = list_parts(words)
    with suppress(pa.ArrowInvalid):
        return lists_of(entries.cast(pa.float64()), np.diff(starts), null_rows(texts))
    return None


def parse_row(text: str | None, element: pa.DataType) -> list[Any] | None:
    if text is None:
        return None
    try:
        elements = parse_list(text)
        if is_text(element):
            return [text] if elements is None else elements
        if elements is None and pa.types.is_boolean(element) and text and not text.strip("01"):
            return [bit == "1" for bit in text]
        return None if elements is None else [_element(word, element) for word in elements]
    except CutShortError:
        raise
    except (BrokenListError, ValueError):
        return None


def _element(word: str | None, kind: pa.DataType) -> Any:
    if word is None:
        return None
    if pa.types.is_integer(kind):
        number, half = int(word), 2 ** (kind.bit_width - 1)
        if not -half <= number < 2 * half:
            raise ValueError(word)
        return (number + half) % (2 * half) - half  # the same bits, signed
    value = _TRUTHS.get(word.lower(), word)
    if pa.types.is_boolean(kind):
        return bool(float(value)) if np.isfinite(float(value)) else None
    return float(value)
