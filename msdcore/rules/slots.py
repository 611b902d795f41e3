"""`Slots`: a transversal matroid."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from msdcore.columns.labels import Labels
from msdcore.core.matroids.oracles import SlotMatching
from msdcore.distances.space import Space
from msdcore.rules.constraints import Constraints
from msdcore.rules.rule import PoolPicker, Rule


@dataclass(frozen=True, repr=False)
class Slots(Rule):
    """Each chosen item fills a different slot. The result says which.

    Parameters
    ----------
    by : str
        A column that lists the slots which each item can fill.
    """

    by: str

    def __post_init__(self) -> None:
        self._column("by")

    @property
    def column(self) -> str:
        return self.by

    @property
    def slot_column(self) -> str:
        return self.by

    def constrain(self, constraints: Constraints, values: Labels) -> None:
        constraints.add_lazy(partial(self._matching, values), matches=values)

    def fill_pool(self, pool: PoolPicker) -> None:
        pool.add_each_value(1)

    def _matching(self, labels: Labels, rows: np.ndarray, _space: Space) -> SlotMatching:
        listed = (labels.codes[labels.starts[row] : labels.starts[row + 1]].tolist() for row in rows)
        return SlotMatching([[slot for slot in row if slot >= 0] for row in listed], labels.values, repr(self))
