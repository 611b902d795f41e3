"""A `Policy` as the solver needs it. Its distances and rules are arrays by now, so the rest is plain numbers."""

from typing import Any, NamedTuple, cast

import numpy as np

from msdcore.core.matroids.counts import DIVERSITY, KEEP
from msdcore.policy import Policy, has_matrix
from msdcore.result import OPTIMAL_GAP
from msdcore.solver.branch_and_bound.depth_first import STEPS_A_NODE


class Settings(NamedTuple):
    k: int | None
    diversity: float  # this and `keep` are NaN where each group of a batch has its own
    minmax: bool
    shortlist: int | None
    wanted_gap: float  # where branch and bound stops; infinite for no search
    max_nodes: int
    seed: int
    has_matrix: bool
    keep: float | None
    self_scaling: bool
    conditions: str  # the rules that limit eligibility, as a note names them
    spread: bool

    @classmethod
    def of(cls, policy: Policy) -> "Settings":
        """No `PerGroup` may be left in the policy."""
        # A full proof aims well under the gap that counts as optimal.
        searches = policy.exact or policy.target_gap is not None
        gap = max(policy.target_gap or 0.0, OPTIMAL_GAP / 100) if searches else np.inf
        minmax = policy.score_scaling == "minmax"
        self_scaling = any(term.self_scaling for term in policy.terms)
        effort, matrix = (gap, policy.max_nodes, policy.seed), has_matrix(policy)
        k, diversity, keep = cast("tuple[Any, Any, Any]", (policy.k, policy.diversity, policy.keep))
        if type(diversity) is np.ndarray:
            diversity = np.nan if diversity.any() else 0.0
        # The list of diversity 0 is on its own floor.
        keep = None if not diversity else np.nan if type(keep) is np.ndarray else keep
        extras = self_scaling, policy.conditions, policy.order == "spread"
        return cls(k, diversity, minmax, policy.shortlist, *effort, matrix, keep, *extras)

    def of_group(self, values: np.ndarray) -> "Settings":
        """With one group's own values, from its row of `RuleArrays.group_values`."""
        diversity = float(values[DIVERSITY]) if np.isnan(self.diversity) else self.diversity
        return self._replace(diversity=diversity, keep=None if self.keep is None else float(values[KEEP]))

    @property
    def floor_nodes(self) -> int:
        """The most nodes for the depth-first search under `keep`. A proof that was asked for gets more."""
        return min(self.max_nodes * (STEPS_A_NODE if self.wanted_gap < np.inf else 1), 2**62)

    @property
    def scaling_items(self) -> int:
        """How many of a group's best items set the scale of a self-scaling exp."""
        return 3 * (self.k or 10) if self.self_scaling else 0
