"""Eligibility as a kind of constraint: what an item's own value must be, whatever else is in the list."""

from typing import Any, NamedTuple

import numpy as np

from msdcore.columns.labels import Labels
from msdcore.columns.ordered import Ordered


class Condition(NamedTuple):
    """One value, or a range that includes its ends. Each may be an array, with an entry for each group."""

    value: Any = None
    at_least: Any = None
    at_most: Any = None

    def holds(self, column: Labels | Ordered, owners: np.ndarray | None) -> np.ndarray:
        """Which rows meet it. Null never does. Row r belongs to group `owners[r]`."""
        if isinstance(column, Labels):
            return self._has_value(column, owners)
        ends = (self.at_least, self.at_most) if self.value is None else (self.value, self.value)
        passes = ~np.isnan(column.numbers)
        for end, compare, is_upper in zip(ends, (np.greater_equal, np.less_equal), (False, True), strict=True):
            if isinstance(end, np.ndarray):
                places = end if column.values is None else [column.place_of(own, is_upper=is_upper) for own in end]
                passes &= compare(column.numbers, np.array(places, float)[owners])
            elif end is not None:
                passes &= compare(column.numbers, column.place_of(end, is_upper=is_upper))
        return passes

    def _has_value(self, labels: Labels, owners: np.ndarray | None) -> np.ndarray:
        rows, passes = labels.entry_rows(), np.zeros(len(labels.missing), bool)
        if isinstance(self.value, np.ndarray):
            passes[rows[labels.codes == labels.codes_of(self.value, absent=-2)[owners][rows]]] = True
        elif (code := labels.code_of(self.value)) is not None:
            passes[rows[labels.codes == code]] = True
        return passes
