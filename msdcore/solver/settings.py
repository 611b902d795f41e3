"""A `Policy` as the solver needs it. Its distances and rules are arrays by now, so the rest is plain numbers."""

from typing import NamedTuple

import numpy as np

from msdcore.policy import Policy, has_matrix
from msdcore.result import OPTIMAL_GAP
from msdcore.solver.branch_and_bound.depth_first import STEPS_A_NODE


class Settings(NamedTuple):
    k: int | None
    diversity: float
    minmax: bool
    shortlist: int | None
    wanted_gap: float  # where branch and bound stops; infinite for no search
    max_nodes: int
    seed: int
    has_matrix: bool
    keep: float | None
    self_scaling: bool

    @classmethod
    def of(cls, policy: Policy) -> "Settings":
        # A full proof aims well under the gap that counts as optimal.
        searches = policy.exact or policy.target_gap is not None
        gap = max(policy.target_gap or 0.0, OPTIMAL_GAP / 100) if searches else np.inf
        minmax = policy.score_scaling == "minmax"
        self_scaling = any(term.self_scaling for term in policy.terms)
        effort, matrix = (gap, policy.max_nodes, policy.seed), has_matrix(policy)
        keep = policy.keep if policy.diversity else None  # the list of diversity 0 is on its own floor
        return cls(policy.k, policy.diversity, minmax, policy.shortlist, *effort, matrix, keep, self_scaling)

    @property
    def floor_nodes(self) -> int:
        """The most nodes for the depth-first search under `keep`. A proof that was asked for gets more."""
        return min(self.max_nodes * (STEPS_A_NODE if self.wanted_gap < np.inf else 1), 2**62)

    @property
    def scaling_items(self) -> int:
        """How many of a group's best items set the scale of a self-scaling exp."""
        return 3 * (self.k or 10) if self.self_scaling else 0
