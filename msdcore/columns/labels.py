"""Columns of labels, one or a list of them a row, and columns of flags."""

import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import chain, count
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.columns.amounts import as_printed
from msdcore.columns.containers import as_column, members, to_arrow
from msdcore.columns.literals import of_one_type, plain_value, storable, to_column_type, type_clash, type_of
from msdcore.columns.printed_lists import BrokenListError, parse_list
from msdcore.columns.values import is_list_type, is_null, is_text, list_parts, null_rows
from msdcore.errors import InputError, InputWarning

_STRING, _INTEGER = pa.string(), pa.int64()
_BRACKET_OR_SEPARATOR = re.compile(r"[\[{(|;,]")
_SEPARATOR = re.compile(r"[|;,]")
_INTERVAL = re.compile(r"[(\[][^,]*,[^,]*[)\]]")


class Labels(NamedTuple):
    """Row r holds `values[code]` for the codes in `codes[starts[r]:starts[r + 1]]`. Code -1 is null."""

    starts: np.ndarray
    codes: np.ndarray
    values: list[Any]
    missing: np.ndarray  # rows that are null as a whole, or broken
    kind: pa.DataType = _INTEGER  # of one label
    broken: dict[int, str] | None = None  # rows of text that starts as a list and is none, and what is wrong with each
    separator: str | None = None  # found inside a label, which may therefore be a list

    def code_of(self, value: Any) -> int | None:
        """The code of a value of any type that stands for a label; None if no row has it. See `to_column_type`."""
        if type(value) in (str, int) and value in self.values:
            return self.values.index(value)
        wanted = to_column_type(value, self.kind)
        if wanted in self.values:
            return self.values.index(wanted)
        if set(map(type, self.values)) <= {type(wanted)}:
            return None
        stored = of_one_type(self.values)[0]
        return stored.index(wanted) if wanted in stored else None

    def codes_of(self, values: Iterable[Any], *, absent: int) -> np.ndarray:
        """The codes of values that are in the column's type already."""
        known = dict(zip(self.values, count()))
        return np.array([known.get(value, absent) for value in values], np.int64)

    def entry_rows(self) -> np.ndarray:
        """The row of each entry of `codes`."""
        return np.repeat(np.arange(len(self.missing)), np.diff(self.starts))

    def take(self, rows: np.ndarray) -> "Labels":
        """Some rows, none of them broken, with the same codes."""
        firsts, starts = self.starts[rows], np.zeros(len(rows) + 1, np.int64)
        lengths = self.starts[rows + 1] - firsts
        np.cumsum(lengths, out=starts[1:])
        entries = firsts if (lengths == 1).all() else np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)
        return Labels(starts, self.codes[entries], self.values, self.missing[rows], self.kind)


def read_labels(column: Any, name: str) -> Labels:
    """Number the values of a column that holds one value, or a collection of them, for each row."""
    column = as_column(column, name)
    if type(column) is list:
        return _python_labels(column, name)
    if type(column) is not np.ndarray or column.ndim != 1:
        return _arrow_labels(to_arrow(column), name)
    if column.dtype.kind == "i" and len(column):
        lowest, highest = column.item(column.argmin()), column.item(column.argmax())
        if highest - lowest < len(column):  # they are codes already, though some values may go unused
            codes = np.subtract(column, lowest, dtype=np.int64)
            return _one_a_row(codes, list(range(lowest, highest + 1)), _INTEGER, has_null=False)
    if column.dtype.kind in "iub" or column.dtype == np.float64:
        return _python_labels(column.tolist(), name)
    return _arrow_labels(to_arrow(column), name)


def _one_a_row(codes: np.ndarray, values: list[Any], kind: pa.DataType, *, has_null: bool = True) -> Labels:
    missing = codes < 0 if has_null else np.zeros(len(codes), bool)
    return Labels(np.arange(len(codes) + 1), codes, values, missing, kind)


def read_flags(column: Any, name: str) -> np.ndarray:
    """A boolean array, with false for null."""
    if type(column) is np.ndarray and column.dtype == bool and column.ndim == 1:
        return column.copy()
    labels = read_labels(column, name)
    strange = [value for value in labels.values if value not in (True, False)]
    if strange or len(labels.codes) != len(labels.missing):
        raise InputError(f"{name} must hold true or false, but holds {repr(strange[0]) if strange else 'lists'}.")
    return np.array([*labels.values, False], bool)[labels.codes]


def _python_labels(rows: list[Any], name: str) -> Labels:
    try:
        code_of = dict.fromkeys(rows, -1)
        kinds = set(map(type, code_of))
    except TypeError:  # lists
        code_of, kinds = {}, set(map(type, rows))
    if kinds == {str} or kinds == {int}:
        labels = _one_a_row(*_plain_codes(rows, code_of), _STRING if str in kinds else _INTEGER, has_null=False)
        return _with_printed_lists(labels) if str in kinds else labels
    if kinds <= {str, int, float, bool, type(None)} or all(members(row) is None for row in code_of or rows):
        labels = _one_a_row(*_number(rows, name))
        return _with_printed_lists(labels) if labels.kind == _STRING else labels
    held: list[Any] = rows if kinds == {list} else list(map(members, rows))
    missing = np.zeros(len(rows), bool)
    broken: dict[int, str] = {}
    for place in [place for place, row in enumerate(held) if row is None]:
        held[place], fault = _elements(rows[place])
        missing[place] = fault is not None or is_null(rows[place])
        broken |= {place: fault} if fault else {}
    codes, values, kind = _number(list(chain.from_iterable(held)), name)
    return Labels(np.cumsum([0, *map(len, held)]), codes, values, missing, kind, broken)


def _number(entries: list[Any], name: str) -> tuple[np.ndarray, list[Any], pa.DataType]:
    """A code for each entry, the distinct values, and their type."""
    try:
        code_of = dict.fromkeys(entries, -1)
    except TypeError as error:
        raise InputError(f"{name} must hold plain values or lists of them ({error}).") from None
    kinds = set(map(type, code_of))
    if kinds == {str} or kinds == {int}:
        return *_plain_codes(entries, code_of), _STRING if str in kinds else _INTEGER
    if any(issubclass(kind, tuple | frozenset) for kind in kinds):  # they are compared as they are
        given = [entry for entry in code_of if not is_null(entry)]
        stored, kind = given, pa.null()
    elif len(kinds & {str, int}) == 1 and kinds <= {str, int, type(None)}:
        given = [entry for entry in code_of if entry is not None]
        stored, kind = given, _STRING if str in kinds else _INTEGER
    else:
        given = [entry for entry in code_of if not is_null(plain_value(entry))]
        stored, kind = of_one_type(given)
    first: dict[Any, Any] = {}
    for entry, key in zip(given, stored, strict=True):
        first.setdefault(key, entry)
    place_of, values = dict(zip(first, count())), list(map(plain_value, first.values()))
    code_of.update(zip(given, map(place_of.__getitem__, stored), strict=True))
    return np.fromiter(map(code_of.__getitem__, entries), np.int64, len(entries)), values, kind


def _plain_codes(entries: list[Any], distinct: dict[Any, int]) -> tuple[np.ndarray, list[Any]]:
    code_of = dict(zip(distinct, count()))
    if 1 < len(distinct) <= 256:  # in half the time, which shows in one small `select`
        return np.frombuffer(bytes(itemgetter(*entries)(code_of)), np.uint8).astype(np.int64), list(distinct)
    return np.fromiter(map(code_of.__getitem__, entries), np.int64, len(entries)), list(distinct)


def _arrow_labels(column: pa.Array, name: str) -> Labels:
    starts, entries = list_parts(column)
    if pa.types.is_nested(entries.type):
        raise InputError(f"{name} must hold plain values or lists of them, but its type is {column.type}.")
    encoded = (as_printed(entries) if entries.type == pa.float16() else entries).dictionary_encode()
    recode, values, _ = _number(as_printed(encoded.dictionary).to_pylist(), name)
    codes = np.append(recode, -1)[encoded.indices.fill_null(-1).to_numpy()]
    missing = null_rows(column) if is_list_type(column.type) else codes < 0
    labels = Labels(starts, codes, values, missing, _STRING if is_text(entries.type) else entries.type)
    return _with_printed_lists(labels) if is_text(column.type) else labels


def _elements(cell: Any) -> tuple[list[Any], str | None]:
    """What a cell that is no collection holds, and what is wrong with it."""
    try:
        elements = parse_list(cell) if isinstance(cell, str) else None
    except BrokenListError as error:
        return [], str(error)
    return [cell] if elements is None else elements, None


def _with_printed_lists(labels: Labels) -> Labels:
    """From one text a row to the lists that some of the texts are. Each distinct text is parsed once."""
    try:
        if not _BRACKET_OR_SEPARATOR.search("".join(labels.values)):
            return labels
    except TypeError:  # objects among the texts
        pass
    held, faults = zip(*map(_elements, labels.values), strict=True)
    whole = (text for text, row in zip(labels.values, held, strict=True) if isinstance(text, str) and row == [text])
    found = next(filter(None, (_SEPARATOR.search(text) for text in whole if not _INTERVAL.fullmatch(text))), None)
    recode, values, _ = _number(list(chain.from_iterable(held)), "")
    sizes = np.array([*map(len, held), 0])
    lengths, firsts = sizes[labels.codes], (np.cumsum(sizes) - sizes)[labels.codes]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    codes = recode[np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], lengths)]
    is_broken = np.array([*map(bool, faults), False])[labels.codes]
    broken = {row: faults[labels.codes[row]] for row in np.flatnonzero(is_broken).tolist()}
    return Labels(starts, codes, values, labels.missing | is_broken, _STRING, broken, found and found[0])


def warn_of_separator(labels: Labels, name: str) -> None:
    """Say that text which only might be a list counts as one value."""
    if (mark := labels.separator) is not None:
        message = (
            f"{name} holds text with {mark!r} in it, and each such text counts as one value. If it lists several, "
            f"split it: split(column, ' *[{mark}] *') in Spark SQL, or .str.split(' *[{mark}] *') in pandas."
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def check_value(labels: Labels, value: Any, owner: object, *, is_whole: bool = True) -> None:
    """Warn if no row has a value that `owner` names. Refuse it if the rows are text that spells it another way.

    `is_whole` says that a value which these rows lack is in no other row either.
    """
    if type(value) is str and value in labels.values:
        return
    code = labels.code_of(value)
    is_there = code is not None and np.count_nonzero(labels.codes == code) > 0
    if is_there and not is_text(labels.kind):
        return
    kind = type_of(storable(value))
    if labels.kind == _STRING and not is_text(kind) and labels.values and value not in labels.values:
        alike = dict(_readable_as(labels.values, kind))
        wanted = to_column_type(value, kind)
        rivals = [text for text, read in alike.items() if read == wanted and labels.values.index(text) != code]
        if rivals or not (alike or is_there):
            example = (rivals or labels.values)[0]
            raise InputError(f"{type_clash(value, labels.kind)} Write it as the column does, like {example!r}.")
    if is_whole and not is_there and len(labels.missing):
        spelt = {str(label).casefold(): label for label in labels.values if label != value}
        near = get_close_matches(str(value).casefold(), spelt, n=1)
        advice = f" Did you mean {spelt[near[0]]!r}?" if near else ""
        warnings.warn(f"{owner}: no item has the value {value!r}.{advice}", InputWarning, stacklevel=3)


def _readable_as(texts: list[Any], kind: pa.DataType) -> Iterable[tuple[Any, Any]]:
    for text in texts:
        try:
            yield text, to_column_type(text, kind)
        except InputError:
            continue
