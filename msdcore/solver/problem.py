"""One group's problem, and what is known about its best list of one length."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msdcore.core.knapsacks import Relaxation
from msdcore.core.matroids.laminar import Tree
from msdcore.core.objective import Objective, make_columns, make_objective
from msdcore.core.side_rows import SideRows, restrict_rows
from msdcore.distances.matrices import slice_curvature, submatrix, within_rounding
from msdcore.distances.space import Space, subspace
from msdcore.solver.group_rules import Formulation, GroupRules
from msdcore.solver.settings import Settings


class Solution(NamedTuple):
    x: np.ndarray  # a 0/1 point that obeys every rule
    value: float
    bound: float
    relaxation: Relaxation
    formulation: Formulation  # of the relaxation


@dataclass
class Problem:
    settings: Settings
    space: Space
    relevance: np.ndarray
    rules: GroupRules
    charges: np.ndarray | None = None  # taken off the items' weights, for limits across lists
    _latest: tuple[int, Objective] | None = None

    def objective(self, length: int) -> Objective:
        """Objectives of every length share one cache of columns."""
        if self._latest is None or self._latest[0] != length:
            objective = make_objective(
                self.space, self.relevance, self.settings.diversity, length, self.settings.k is not None
            )
            if self.charges is not None:
                objective.weights[:] -= self.charges
            objective.shift[:] = -objective.pair_weight * self._defect[0]
            self._latest = length, objective._replace(columns=self._latest[1].columns) if self._latest else objective
        return self._latest[1]

    def restricted(self, length: int, items: np.ndarray) -> tuple[Objective, Tree, SideRows]:
        """The problem over some of its items, in the order given. They include the pins and a list of this length."""
        whole, formulation = self.objective(length), self.rules.formulation(length)
        assert formulation is not None
        space, tree, cache = subspace(self.space, items), formulation.tree, make_columns(len(items))
        objective = Objective(whole.weights[items], whole.pair_weight, whole.shift[items], space, cache)
        tree = tree._replace(leaf=tree.leaf[items], floor=tree.floor[items], ceiling=tree.ceiling[items])
        return objective, tree, restrict_rows(formulation.side, items, np.zeros(len(self.relevance)))

    @property
    def has_negative_type(self) -> bool:
        return self._defect[1]

    @cached_property
    def _defect(self) -> tuple[float, bool]:
        """The constant that, added to every distance, gives negative type; and whether rounding explains it."""
        if not self.settings.has_matrix:
            return 0.0, True
        matrix = submatrix(self.space, np.arange(len(self.relevance)))
        curvature = max(slice_curvature(matrix), 0.0)
        return curvature, within_rounding(matrix, curvature)
