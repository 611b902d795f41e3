"""The rule that docs/extending.md builds."""

from dataclasses import dataclass

import numpy as np

from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule


@dataclass(frozen=True, repr=False)
class Bargains(Rule):
    """At least `at_least` items whose column `of` is under `under`."""

    of: str
    under: float
    at_least: int = 1

    reads = ColumnKind.NUMBERS

    def __post_init__(self) -> None:
        self._column("of")
        self._number("under", "a finite number")
        self._whole("at_least", 0)

    @property
    def column(self) -> str:
        return self.of

    def constrain(self, constraints: Constraints, values: np.ndarray) -> None:
        is_bargain = np.where(np.isnan(values), np.nan, values < self.under)
        constraints.limit_sum(is_bargain, at_least=self.at_least)
