"""`Pin`: items that are fixed in the list."""

from dataclasses import dataclass

import numpy as np

from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule


@dataclass(frozen=True, repr=False)
class Pin(Rule):
    """Flagged items are in the list, and count towards every other rule.

    Parameters
    ----------
    where : str
        A column of true and false. Null is false.
    """

    where: str

    reads = ColumnKind.FLAGS

    def __post_init__(self) -> None:
        self._column("where")

    @property
    def column(self) -> str:
        return self.where

    def constrain(self, constraints: Constraints, values: np.ndarray) -> None:
        constraints.require(values)
