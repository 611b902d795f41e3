"""Columns that are compared with the ends of a range: numbers, dates, times or text."""

from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.columns.amounts import read_amounts
from msdcore.columns.containers import as_column
from msdcore.columns.labels import read_labels
from msdcore.columns.literals import to_column_type, type_clash, type_of
from msdcore.columns.values import is_arrow, is_number, is_text
from msdcore.errors import InputError

_NUMBERS = pa.float64()


class Ordered(NamedTuple):
    """A number for each row, with NaN for null: its own value, or its place among `values`, which ascend."""

    numbers: np.ndarray
    values: list[Any] | None = None
    kind: pa.DataType = _NUMBERS

    def take(self, rows: np.ndarray) -> "Ordered":
        return self._replace(numbers=self.numbers[rows])

    def place_of(self, end: Any, *, is_upper: bool) -> float:
        """An end of a range, on the scale of `numbers`."""
        end = range_end(end, self.kind)
        if self.values is None:
            return end
        return bisect_right(self.values, end) - 1 if is_upper else bisect_left(self.values, end)


def range_end(end: Any, kind: pa.DataType) -> Any:
    """An end of a range, in the type of the column. As text, 10 would come before 9, so text never meets a number."""
    if is_text(kind) and is_number(type_of(end)):
        raise InputError(f"{type_clash(end, kind)} Cast the column to numbers.")
    return to_column_type(end, _NUMBERS if is_number(kind) or kind == pa.bool_() else kind)


def read_ordered(column: Any, name: str) -> Ordered:
    column = as_column(column, name)
    if not is_arrow(column) or is_number(column.type) or column.type == pa.bool_():
        try:
            numbers = read_amounts(column, name)
            return Ordered(numbers, [], pa.null()) if np.isnan(numbers).all() else Ordered(numbers)
        except InputError:
            pass
    labels = read_labels(column, name)
    if labels.broken or not np.array_equal(np.diff(labels.starts) | labels.missing, np.ones(len(labels.missing))):
        raise InputError(f"{name} must hold one value for each item to be compared with a range, but holds lists.")
    values = [to_column_type(value, labels.kind) for value in labels.values]
    order = sorted(range(len(values)), key=values.__getitem__)
    numbers = np.full(len(labels.missing), np.nan)
    numbers[np.diff(labels.starts) > 0] = np.append(np.argsort(order), np.nan)[labels.codes]
    return Ordered(numbers, [values[place] for place in order], labels.kind)
