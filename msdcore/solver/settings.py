"""A `Policy` as the solver needs it. Its distances and rules are arrays by now, so the rest is plain numbers."""

from typing import NamedTuple

import numpy as np

from msdcore.policy import Policy, has_matrix
from msdcore.result import OPTIMAL_GAP


class Settings(NamedTuple):
    k: int | None
    diversity: float
    minmax: bool
    shortlist: int | None
    wanted_gap: float  # where branch and bound stops; infinite for no search
    max_nodes: int
    seed: int
    has_matrix: bool

    @classmethod
    def of(cls, policy: Policy) -> "Settings":
        # A full proof aims well under the gap that counts as optimal.
        searches = policy.exact or policy.target_gap is not None
        gap = max(policy.target_gap or 0.0, OPTIMAL_GAP / 100) if searches else np.inf
        minmax = policy.score_scaling == "minmax"
        return cls(
            policy.k, policy.diversity, minmax, policy.shortlist, gap, policy.max_nodes, policy.seed, has_matrix(policy)
        )
