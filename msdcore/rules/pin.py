"""`Pin`: items that are fixed in the list."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from msdcore.fields import PerGroup
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import ColumnKind, Rule


@dataclass(frozen=True, repr=False)
class Pin(Rule):
    """Flagged items are in the list, and count towards every other rule.

    Parameters
    ----------
    where : str
        A column of true and false. Null is false.
    at : int or PerGroup, optional
        The flagged items take the ranks from this one on, best score first; the last ranks, if the list is shorter.
        The first rank is 1.
    """

    where: str
    at: int | PerGroup | None = None

    reads = ColumnKind.FLAGS

    def __post_init__(self) -> None:
        self._column("where")
        self._whole("at", 1, optional=True)

    @property
    def column(self) -> str:
        return self.where

    def constrain(self, constraints: Constraints, values: np.ndarray) -> None:
        constraints.require(values, cast("int | None", self.at))
