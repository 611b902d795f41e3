"""Small operations on Arrow columns."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msdcore.columns.values import is_binary, is_list_type, one_chunk

Column: TypeAlias = pa.Array | pa.ChunkedArray


def flags(column: Column) -> np.ndarray:
    """A boolean column as a writable array, with false for null."""
    return np.array(column.fill_null(False))


def differs(first: Column, second: Column) -> np.ndarray:
    """Row by row, whether two columns of one type hold different values. Null equals null, and NaN equals NaN."""
    first, second = one_chunk(first), one_chunk(second)
    if pa.types.is_null(first.type):
        return np.zeros(len(first), dtype=bool)
    if pa.types.is_struct(first.type):
        different = np.any(list(map(differs, first.flatten(), second.flatten())), axis=0)
    elif is_list_type(first.type):
        different = _lists_differ(first, second)
    elif pa.types.is_integer(first.type) and not (first.null_count or second.null_count):
        different = first.to_numpy() != second.to_numpy()
    elif pa.types.is_floating(first.type):
        left, right = first.to_numpy(zero_copy_only=False), second.to_numpy(zero_copy_only=False)
        different = (left != right) & ~(np.isnan(left) & np.isnan(right))
    else:
        different = flags(pc.not_equal(first, second))
    if first.null_count or second.null_count:
        different |= flags(first.is_null()) != flags(second.is_null())
    return different


def _lists_differ(first: pa.Array, second: pa.Array) -> np.ndarray:
    lengths = lengths_of(first)
    different = lengths != lengths_of(second)
    alike = np.flatnonzero(~different)
    elements = differs(first.take(alike).flatten(), second.take(alike).flatten())
    different[np.repeat(alike, lengths[alike])[elements]] = True
    return different


def lengths_of(column: Column) -> np.ndarray:
    """The length of each list, ML vector or bit sketch; 1 for a plain value and 0 for null."""
    if is_list_type(column.type):
        lengths = pc.list_value_length(column)
    elif pa.types.is_struct(column.type):
        dense_lengths = pc.list_value_length(pc.struct_field(column, "values"))
        lengths = pc.coalesce(pc.struct_field(column, "size"), dense_lengths)
    elif is_binary(column.type):
        lengths = pc.binary_length(column)
    else:
        lengths = column.is_valid().cast(pa.int32())
    return np.asarray(lengths.fill_null(0), dtype=np.int64)


def group_offsets(rows: pa.Table, keys: Sequence[str]) -> np.ndarray:
    """Where each run of equal keys starts, and where the last one ends."""
    starts = np.zeros(rows.num_rows + 1, dtype=bool)
    starts[[0, -1]] = True
    for key in keys:
        column = one_chunk(rows[key])
        starts[1:-1] |= differs(column[1:], column[:-1])
    return np.flatnonzero(starts)


def sort_rows(rows: pa.Table, keys: Sequence[str]) -> pa.Table:
    return rows.sort_by([(key, "ascending") for key in keys])


def cluster_rows(rows: pa.Table, keys: Sequence[str]) -> pa.Table:
    """The rows with equal keys side by side, in no order of keys. Hashing makes this far quicker than `sort_rows`."""
    rows, order = rows.combine_chunks(), np.arange(rows.num_rows)
    codes = np.zeros(rows.num_rows, dtype=np.int64)
    for place, key in enumerate(keys):
        codes = codes * rows.num_rows + _value_codes(one_chunk(rows[key]))
        if place:
            codes = _value_codes(pa.array(codes))  # so that the next key cannot overflow them
    return rows.take(in_order_of(codes, order))


def _value_codes(column: pa.Array) -> np.ndarray:
    return column.dictionary_encode(null_encoding="encode").indices.to_numpy().astype(np.int64)


def in_order_of(numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Where a row fits in the low bits of its number, one sort of values does what a far slower argsort would."""
    bits = len(numbers).bit_length()
    if int(numbers.max(initial=0)).bit_length() + bits > 62:
        return rows[np.argsort(numbers[rows])]
    return np.sort(numbers[rows] << bits | rows) & (2**bits - 1)


def value_ranks(column: Column) -> np.ndarray:
    """Each value's place among the distinct values in ascending order; -1 for null."""
    encoded = one_chunk(column).dictionary_encode()
    return spread(encoded, np.argsort(pc.sort_indices(encoded.dictionary).to_numpy()))


def spread(encoded: pa.DictionaryArray, by_value: np.ndarray) -> np.ndarray:
    """From a number for each distinct value to a number for each row; -1 for null."""
    return np.append(by_value, -1).take(encoded.indices.fill_null(-1).to_numpy())
