"""`Repeats`: a cap on one counted set, the items that the group was shown before."""

from dataclasses import dataclass
from typing import cast

from msdcore.columns.labels import Labels
from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, PoolPicker, Rule


@dataclass(frozen=True, repr=False)
class Repeats(Rule):
    """At most so many items from the group's history.

    Parameters
    ----------
    at_most : int or PerGroup
        The limit. With 0, nothing that was shown before is shown again.
    soft : bool
        Whether the limit gives way, by the least amount, where a list would otherwise be short.
    """

    at_most: int | PerGroup
    soft: bool = False

    reads = ColumnKind.HISTORY
    passed_on = ("at_most",)

    def __post_init__(self) -> None:
        self._whole("at_most", 0)
        self._flag("soft")

    def constrain(self, constraints: Constraints, values: Labels) -> None:
        constraints.cap(values, self.at_most, True)

    def fill_pool(self, pool: PoolPicker) -> None:
        pool.add_by_value(True, present=False)

    def loosened_to(self, slack: int) -> str:
        return f"at most {cast(int, self.at_most) + slack}"
