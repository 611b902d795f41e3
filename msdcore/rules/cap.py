"""`Cap`: sets of a laminar matroid where they nest, and side rows where they cross."""

from dataclasses import dataclass
from typing import Any, cast

from msdcore.columns.labels import Labels
from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import PoolPicker, Rule


@dataclass(frozen=True, repr=False)
class Cap(Rule):
    """At most so many items for each value of a column, or for one value.

    Parameters
    ----------
    by : str
        The column. An array column counts an item under each of its values, and null belongs to no value.
    at_most : int or PerGroup
        The limit.
    value : optional
        The one value that is limited.
    soft : bool
        Whether the limit gives way, by the least amount, where a list would otherwise be short.
    """

    by: str
    at_most: int | PerGroup
    value: Any = None
    soft: bool = False

    compared = ("value",)
    passed_on = ("at_most", "value")

    def __post_init__(self) -> None:
        self._column("by")
        self._whole("at_most", 0)
        if self.value is not None:
            self._label("value")
        self._flag("soft")

    @property
    def column(self) -> str:
        return self.by

    @property
    def category_column(self) -> str:
        return self.by

    @property
    def named_value(self) -> Any:
        return self.value

    def constrain(self, constraints: Constraints, values: Labels) -> None:
        constraints.cap(values, self.at_most, self.value)

    def fill_pool(self, pool: PoolPicker) -> None:
        if self.value is None:
            pool.add_each_value(cast(int, self.at_most))
        else:
            pool.add_by_value(self.value, present=False)

    def loosened_to(self, slack: int) -> str:
        return f"at most {cast(int, self.at_most) + slack}"
