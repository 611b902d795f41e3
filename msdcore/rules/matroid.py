"""`Matroid`: the user's own independence oracle."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msdcore.core.matroids.oracles import Oracle
from msdcore.distances.space import Space
from msdcore.errors import MACHINE_FAULTS
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import Rule


@dataclass(frozen=True, repr=False)
class Matroid(Rule):
    """Any matroid, given by its independence test.

    Parameters
    ----------
    is_independent : callable
        From a list of row positions to whether they may be chosen together.
    """

    is_independent: Callable[[list[int]], bool]

    by_position = True

    def __post_init__(self) -> None:
        if not callable(self.is_independent):
            raise self._refuse("is_independent", "a function from a list of row positions to a bool")

    def __repr__(self) -> str:
        # A function's own repr holds its address, which would make notes differ between runs.
        return f"Matroid({getattr(self.is_independent, '__name__', type(self.is_independent).__name__)})"

    def constrain(self, constraints: Constraints, values: None) -> None:
        constraints.add_lazy(self._oracle)

    def _oracle(self, _rows: np.ndarray, space: Space) -> Oracle:
        """The caller's function knows an item by its row among the points."""
        positions, test = space.rows.tolist(), self.is_independent
        oracle = Oracle(lambda items: test([positions[item] for item in items]), len(positions), repr(self))
        try:
            accepts_nothing = test([])
        except MACHINE_FAULTS:
            raise
        except Exception:  # a function need not be written for the empty list, which is never asked about again
            accepts_nothing = True
        if not accepts_nothing:
            raise oracle.broken("it rejects the empty list")
        return oracle
