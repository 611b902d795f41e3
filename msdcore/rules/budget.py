"""`Budget`: a knapsack constraint (Theorem 10)."""

from dataclasses import dataclass

import numpy as np

from msdcore.errors import PolicyError
from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, PoolPicker, Rule


@dataclass(frozen=True, repr=False)
class Budget(Rule):
    """Limits on the sum of a numeric column over the list.

    Parameters
    ----------
    of : str
        The column, of any sign.
    at_most, at_least : float or PerGroup, optional
        The limits. At least one is needed.
    """

    of: str
    at_most: float | PerGroup | None = None
    at_least: float | PerGroup | None = None

    reads = ColumnKind.NUMBERS
    passed_on = ("at_most", "at_least")

    def __post_init__(self) -> None:
        self._column("of")
        self._number("at_most", "a finite number", optional=True)
        self._number("at_least", "a finite number", optional=True)
        if self.at_most is None and self.at_least is None:
            raise PolicyError(f"Budget on {self.of!r} needs at_most, at_least or both.")
        if isinstance(self.at_most, float) and isinstance(self.at_least, float) and self.at_least > self.at_most:
            raise self._refuse("at_least", f"no more than at_most ({self.at_most})")

    @property
    def column(self) -> str:
        return self.of

    def constrain(self, constraints: Constraints, values: np.ndarray) -> None:
        constraints.limit_sum(values, self.at_most, self.at_least)

    def fill_pool(self, pool: PoolPicker) -> None:
        pool.add_lightest()
