"""What a column of features means where its type does not say: text, rows of integers, and ML vectors.

That is decided once for a whole column, which is then converted to a type that does say. So batches that are read
apart, with only a few rows each, all read it alike.
"""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from msdcore.columns.amounts import read_numbers
from msdcore.columns.arrow import lengths_of
from msdcore.columns.containers import lists_of
from msdcore.columns.labels import read_labels, warn_of_separator
from msdcore.columns.printed_lists import BrokenListError, CutShortError, parse_list, shown
from msdcore.columns.values import ML_VECTOR, is_list_type, is_ml_vector, is_number, is_text, list_parts, null_rows
from msdcore.columns.vectors import parse_row, parse_rows
from msdcore.errors import InputError, InputWarning

SAMPLE_ROWS = 1000  # that decide for a column which is not held whole
FLOATS, FLAGS, OCTETS = pa.list_(pa.float64()), pa.list_(pa.bool_()), pa.list_(pa.int8())
SPARSE_VECTOR = pa.struct(list(ML_VECTOR)[1:])  # an ML vector that is never made dense
_WORDS, _TAGS = pa.list_(pa.int64()), pa.list_(pa.string())
_ALWAYS_DENSE_WIDTH, _SPARSE_SHARE = 128, 1 / 16
_INTEGER = re.compile(r"-?[0-9]{1,20}")


class FeatureUse(NamedTuple):
    """How a distance uses a column, which messages call `name`."""

    name: str
    distance: str
    as_sets: bool
    packed: bool

    @property
    def needs_numbers(self) -> bool:
        return not self.as_sets and self.distance != "hamming"


def is_open(kind: pa.DataType, use: FeatureUse) -> bool:
    """Whether the meaning of a column of this type depends on its values."""
    if is_ml_vector(kind):
        return not use.as_sets and use.distance != "precomputed"
    return is_text(kind) or (not use.needs_numbers and is_list_type(kind) and pa.types.is_integer(kind.value_type))


def settled_type(column: pa.Array, use: FeatureUse) -> pa.DataType:
    """The type to convert a column to, going by all its rows or by a sample. It may be the column's own."""
    if not is_open(column.type, use):
        return FLOATS if has_dimension_fields(column.type) else column.type
    if is_text(column.type):
        return _text_type(column, use)
    if is_ml_vector(column.type):
        width, stored = lengths_of(column), len(pc.struct_field(column, "values").flatten())
        is_sparse = width.max(initial=0) > _ALWAYS_DENSE_WIDTH and stored < _SPARSE_SHARE * width.sum()
        return SPARSE_VECTOR if is_sparse else column.type
    starts, entries = list_parts(column)
    lengths = np.diff(starts)[~null_rows(column)]
    return integer_type(entries.fill_null(0).to_numpy(), lengths, use) or column.type


def has_dimension_fields(kind: pa.DataType) -> bool:
    """Whether it is a struct with one number for each dimension."""
    fields = [field.type for field in kind] if pa.types.is_struct(kind) else []
    return bool(fields) and all(is_number(field) or pa.types.is_boolean(field) for field in fields)


def settled(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """The column in the type that `settled_type` gave. A row that cannot have it is null, or holds a null."""
    if column.type == kind:
        return column
    if is_text(column.type):
        return parse_rows(column, kind.value_type)
    if kind == SPARSE_VECTOR:
        names = [field.name for field in kind]
        return pa.StructArray.from_arrays([pc.struct_field(column, name) for name in names], names)
    if pa.types.is_struct(column.type):
        return side_by_side(column.flatten())
    starts, entries = list_parts(column)
    values, absent = entries.fill_null(0).to_numpy(), null_rows(entries)
    converted = pa.array(values != 0 if kind == FLAGS else values.astype(np.int8), mask=absent)
    return lists_of(converted, np.diff(starts), null_rows(column))


def side_by_side(columns: list[pa.Array]) -> pa.Array:
    """One column for each dimension, as one column of lists."""
    if len({column.type for column in columns}) > 1 or pa.types.is_decimal(columns[0].type):
        columns = [pa.array(read_numbers(column, "A dimension")) for column in columns]
    rows = len(columns[0])
    order = np.arange(rows * len(columns)).reshape(len(columns), rows).T.ravel()
    return lists_of(pa.concat_arrays(columns).take(order), np.full(rows, len(columns)))


def integer_type(values: np.ndarray, lengths: np.ndarray, use: FeatureUse) -> pa.DataType | None:
    """What rows of integers are, under a set distance or hamming: `FLAGS`, `OCTETS`, or None for what they seem."""
    if not len(values):
        return None
    low, high = values.min().item(), values.max().item()
    is_rectangle = lengths.min() == lengths.max()
    fit_bytes = (low >= 0 and high < 256) or (low >= -128 and high < 128)
    if use.packed:
        # Python, JSON and Spark widen bytes. A lone word is a sketch of its own width.
        return OCTETS if fit_bytes and values.itemsize > 1 and (lengths.max() > 1 or values.itemsize == 2) else None
    if fit_bytes and is_rectangle and (low < -1 or high > 1):
        _doubt_bytes(values, max(high, -low), use)
    if not use.as_sets:
        return None
    if low >= 0 and high <= 1:
        return FLAGS if lengths.max() > 2 or (is_rectangle and lengths.max() == 2) else None
    return FLAGS if is_rectangle and _are_counts(values.reshape(len(lengths), -1)) else None


def _are_counts(matrix: np.ndarray) -> bool:
    """A list of tags would not hold 0 twice, unless as padding at its end."""
    zeros = matrix == 0
    return bool(zeros.sum(axis=1).max() > 1 and (zeros[:, :-1] & ~zeros[:, 1:]).any())


def _doubt_bytes(values: np.ndarray, largest: int, use: FeatureUse) -> None:
    """Under the wrong reading, packed bits differ in nearly every byte, and so all distances are about 1."""
    remedy = f"If they are packed bits, set Distance({use.distance!r}, packed=True)."
    is_narrow = values.itemsize == 1 or (values.itemsize == 2 and largest > 127)  # Spark widens uint8
    if is_narrow and largest >= 16:
        raise InputError(f"{use.name}: rows of bytes have two meanings. {remedy} If not, cast them to int32.")
    if is_narrow or (largest > 100 and not use.as_sets):
        warnings.warn(f"{use.name}: each integer is read as one value. {remedy}", InputWarning, stacklevel=2)


def _text_type(column: pa.Array, use: FeatureUse) -> pa.DataType:
    texts = (column if use.needs_numbers else column.unique()).drop_null()
    cut = texts.filter(pc.match_substring(texts, "..."))
    for text in cut[:SAMPLE_ROWS].to_pylist():
        _printed(text, use)
    sample = [text for text in texts[:SAMPLE_ROWS].to_pylist() if text.strip()]
    if use.needs_numbers:
        if sample and not any(parse_row(text, pa.float64()) is not None for text in sample):
            raise InputError(
                f"{use.name} holds text like {shown(sample[0])}, but the {use.distance} distance needs vectors of "
                "shape (items, dimensions), such as [0.5, 1.0]."
            )
        return FLOATS
    if _are_bit_strings(sample):
        return FLAGS
    printed = {text: row for text in sample if (row := _printed(text, use)) is not None}
    is_quoted = any(mark in text for text in printed for mark in "\"'")
    if any(printed.values()) and not is_quoted and (kind := _numbers_type(printed, use)) is not None:
        return kind
    warn_of_separator(read_labels(sample, use.name), use.name)
    # Any other distance reads each text for itself. These two count the tags, or tell them from categories.
    needs_lists = use.distance in ("hamming", "russellrao") and any(len(row) != 1 for row in printed.values())
    return _TAGS if needs_lists else column.type


def _printed(text: str, use: FeatureUse) -> list[str | None] | None:
    try:
        return parse_list(text)
    except CutShortError as error:
        raise InputError(f"{use.name}: {error}") from None
    except BrokenListError:
        return None


def _are_bit_strings(texts: list[str]) -> bool:
    """Short codes such as 10 and 101 are categories. Long ones of several lengths lost their leading zeros."""
    if any(text.strip("01") for text in texts):
        return False
    lengths = set(map(len, texts))
    return max(lengths, default=0) >= (3 if len(lengths) == 1 else 5)


def _numbers_type(printed: dict[str, list[str | None]], use: FeatureUse) -> pa.DataType | None:
    """For printed lists with no quotes in them. None if they are tags."""
    words = [word or "0" for row in printed.values() for word in row]
    if not all(map(_INTEGER.fullmatch, set(words))):
        return FLOATS if all(parse_row(text, pa.float64()) is not None for text in printed) else None
    values = np.array([min(max(int(word), -(2**63)), 2**63 - 1) for word in words])
    kind = integer_type(values, np.array(list(map(len, printed.values()))), use)
    return kind or (_WORDS if use.packed else None if use.as_sets else FLOATS)
