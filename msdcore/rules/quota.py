"""`Quota`: a lower limit on one counted set."""

from dataclasses import dataclass
from typing import Any, cast

from msdcore.columns.labels import Labels
from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import PoolPicker, Rule


@dataclass(frozen=True, repr=False)
class Quota(Rule):
    """At least so many items with one value.

    Parameters
    ----------
    by : str
        The column. An array column counts an item under each of its values.
    value
        The value that is wanted.
    at_least : int or PerGroup
        The limit.
    soft : bool
        Whether the limit gives way, by the least amount, where a list would otherwise be short.
    """

    by: str
    value: Any
    at_least: int | PerGroup
    soft: bool = False

    compared = ("value",)
    passed_on = ("at_least", "value")

    def __post_init__(self) -> None:
        self._column("by")
        self._label("value")
        self._whole("at_least", 0)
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
        constraints.quota(values, self.at_least, self.value)

    def fill_pool(self, pool: PoolPicker) -> None:
        pool.add_by_value(self.value, present=True)

    def loosened_to(self, slack: int) -> str:
        return f"at least {cast(int, self.at_least) - slack}"
