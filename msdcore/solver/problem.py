"""One group's problem, and what is known about its best list of one length."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msdcore.core.objective import Iterate, Objective, make_objective
from msdcore.distances.matrices import slice_curvature, submatrix, within_rounding
from msdcore.distances.space import Space
from msdcore.policy import Policy, has_matrix
from msdcore.result import OPTIMAL_GAP
from msdcore.rules.group import GroupRules, Layout


class Relaxation(NamedTuple):
    """A proof of `bound`. The point's gradient is that of the objective less the side rows' charges, A'u."""

    layout: Layout
    point: Iterate
    multipliers: np.ndarray
    bound: float


class Solution(NamedTuple):
    x: np.ndarray  # a 0/1 point that obeys every rule
    value: float
    bound: float
    relaxation: Relaxation


@dataclass
class Problem:
    policy: Policy
    space: Space
    relevance: np.ndarray
    diversity: float
    rules: GroupRules
    _latest: tuple[int, Objective] | None = None

    def objective(self, length: int) -> Objective:
        """Objectives of every length share one cache of columns."""
        if self._latest is None or self._latest[0] != length:
            objective = make_objective(self.space, self.relevance, self.diversity, length, self.policy.k is not None)
            objective.shift[:] = -objective.pair_weight * self._defect[0]
            self._latest = length, objective._replace(columns=self._latest[1].columns) if self._latest else objective
        return self._latest[1]

    @property
    def has_negative_type(self) -> bool:
        return self._defect[1]

    @cached_property
    def _defect(self) -> tuple[float, bool]:
        """The constant that, added to every distance, gives negative type; and whether rounding explains it."""
        if not has_matrix(self.policy):
            return 0.0, True
        matrix = submatrix(self.space, np.arange(len(self.relevance)))
        curvature = max(slice_curvature(matrix), 0.0)
        return curvature, within_rounding(matrix, curvature)


def wanted_gap(policy: Policy) -> float:
    """The gap at which to stop searching. A full proof aims well under the gap that counts as optimal."""
    if policy.target_gap is None and not policy.exact:
        return np.inf
    return max(policy.target_gap or 0.0, OPTIMAL_GAP / 100)
