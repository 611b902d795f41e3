"""`Spacing`: items that share a value keep their distance down the page."""

from dataclasses import dataclass
from typing import cast

from msdcore.columns.labels import Labels
from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import PoolPicker, Rule


@dataclass(frozen=True, repr=False)
class Spacing(Rule):
    """Among any `window` places in a row, at most `at_most` items share a value.

    The items are chosen so that such an order exists, and come in it, as near to the policy's `order` as it allows.

    Parameters
    ----------
    by : str
        The column. An array column counts an item under each of its values, and null belongs to no value.
    at_most : int or PerGroup
        The limit for each value.
    window : int or PerGroup
        How many places in a row it holds for. A list that is shorter is one window.
    """

    by: str
    at_most: int | PerGroup = 1
    window: int | PerGroup = 2

    def __post_init__(self) -> None:
        self._column("by")
        self._whole("at_most", 1)
        self._whole("window", 1)

    @property
    def column(self) -> str:
        return self.by

    @property
    def category_column(self) -> str:
        return self.by

    def constrain(self, constraints: Constraints, values: Labels) -> None:
        constraints.space(values, cast(int, self.at_most), cast(int, self.window))

    def fill_pool(self, pool: PoolPicker) -> None:
        at_most, window = cast(int, self.at_most), cast(int, self.window)
        pool.add_each_value(min(at_most, pool.length))
        pool.add_each_value(min(at_most, window) * -(-pool.length // window))  # as many as a full list can hold
