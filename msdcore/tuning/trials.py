"""One policy after another on the same sample, each measured against the plain top k and against diversity 0."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from msdcore.batch.cleaning import Groups
from msdcore.errors import InputError, PolicyError
from msdcore.policy import Distance, Policy
from msdcore.result import FIGURES
from msdcore.solver.groups import solve_groups
from msdcore.solver.settings import Settings
from msdcore.tuning.evaluation.comparison import top_k_policy
from msdcore.tuning.near_duplicates import holds_near_duplicates
from msdcore.tuning.progress import TrialLog
from msdcore.tuning.sample import Sample, without_proof

# Over the mean distance of a varied list: from nearly a plain sum to caring only about the closest pairs.
_EXP_LADDER = (2, 4, 8, 11, 16)


class Trial(NamedTuple):
    """Means over the sampled groups that got a list."""

    exp_param: float | None
    diversity: float
    relevance_kept: float  # of the plain top k's
    mean_distance: float
    min_distance: float
    twin_share: float
    mean_gap: float
    keep: float | None
    rules_cost: float  # the share of the plain top k's relevance that is lost at diversity 0
    diversity_cost: float  # the share of what is left that this setting gives up
    groups: int


def with_exp(policy: Policy, param: float | None) -> Policy:
    """The policy with the exp transform on each term of its distance, or for None with no exp on any."""

    def shaped(term: Distance) -> Distance:
        if param is None:
            return replace(term, transform=None, param=None) if term.transform == "exp" else term
        return replace(term, transform="exp", param=param)

    terms = tuple(map(shaped, policy.terms))
    if terms == policy.terms:
        return policy
    return replace(policy, distance=terms[0] if len(terms) == 1 else terms)


class Trials:
    """Runs settings on a sample, and remembers what each gave."""

    def __init__(self, sample: Sample, policy: Policy, progress: TrialLog | None = None) -> None:
        if policy.k is None:
            raise PolicyError("Tuning measures relevance against the top k, so the policy needs a k.")
        self.sample, self.policy, self.progress = sample, policy, progress or TrialLog()
        self._done: dict[Policy, Trial] = {}
        self._latest: tuple[Policy, Groups] | None = None
        top = self._figures(top_k_policy(policy))
        self._top, self._top_distance = top["relevance"], top["mean_distance"]
        self.groups = int(self._top.count())
        if self._groups(top_k_policy(policy)).candidates.scores is None:
            raise InputError("Tuning trades relevance against diversity, so the candidates need scores.")
        if not self.groups:
            raise InputError("No sampled group has an eligible item: each is excluded, unknown or has bad features.")
        if not self._top.sum() > 0:
            raise InputError("The top k's scores are not positive, so no share of them can be kept. Scale by minmax.")
        self._ruled = self._figures(replace(policy, diversity=0.0, keep=None))["relevance"]

    def policy_at(self, exp_param: float | None, diversity: float) -> Policy:
        return replace(with_exp(replace(self.policy, keep=None), exp_param), diversity=diversity)

    def policy_keeping(self, keep: float) -> Policy:
        return replace(self.policy, keep=keep, diversity=1.0 if self.policy.keep is None else self.policy.diversity)

    def run(self, policy: Policy) -> Trial:
        if policy not in self._done:
            self._done[policy] = self._measure(policy)
            self.progress.tried(policy, self.groups)
        return self._done[policy]

    def kept_by_group(self, policy: Policy) -> pd.Series:
        """For each group with a list, its share of its own top k's relevance."""
        return (self._figures(policy)["relevance"] / self._top.where(self._top > 0)).dropna()

    def curve(self, *others: "Trials") -> pd.DataFrame:
        """Every trial so far, with those of `others`."""
        done = [trial for trials in (self, *others) for trial in trials._done.values()]
        curve = pd.DataFrame(done, columns=Trial._fields, dtype=float).astype({"groups": int})
        order, ascending = ["keep", "exp_param", "diversity"], [False, True, True]
        return curve.sort_values(order, ascending=ascending, na_position="first", ignore_index=True)

    def _measure(self, policy: Policy) -> Trial:
        lists = self._figures(policy).dropna(subset="relevance")
        if lists.empty:
            raise InputError(f"No sampled group has a list that obeys the rules {list(policy.rules)}.")
        widest, first = lists["mean_distance"].clip(lower=self._top_distance[lists.index]), policy.terms[0]
        own, top = lists["relevance"].sum(), self._top[lists.index].sum()
        ruled = self._ruled[lists.index].fillna(lists["relevance"]).sum()
        return Trial(
            exp_param=first.param if first.transform == "exp" else None,
            diversity=policy.diversity if isinstance(policy.diversity, float) else float("nan"),
            relevance_kept=own / top,
            mean_distance=lists["mean_distance"].mean(),
            min_distance=lists["min_distance"].mean(),
            twin_share=holds_near_duplicates(widest, lists["min_distance"]).mean(),
            mean_gap=lists["gap"].mean(),
            keep=policy.keep if isinstance(policy.keep, float) else None,
            rules_cost=1 - ruled / top,
            diversity_cost=(ruled - own) / (abs(ruled) or top),
            groups=self.groups,
        )

    def exp_ladder(self) -> list[float]:
        """Parameters for exp that suit the data, since distances of 0.05 need larger ones than distances of 1."""
        half, plain = 0.5, [replace(term, transform=None, param=None) for term in self.policy.terms]
        lists = self._figures(replace(top_k_policy(self.policy), diversity=half, distance=plain))
        # Only the objective holds the distance as the transform will see it, after its scale.
        typical = ((lists["objective"] - half * lists["relevance"]) / half).mean()
        return [float(f"{rung / typical:.2g}") for rung in _EXP_LADDER] if typical > 1e-9 else []

    def _figures(self, policy: Policy) -> pd.DataFrame:
        if policy.group_columns or not self._groups(policy).candidates.rules.is_complete:
            return self.sample.lists(policy).select(list(FIGURES)).to_pandas()
        lists = solve_groups(Settings.of(without_proof(policy)), *self._groups(policy).candidates)
        return pd.DataFrame(lists.figures, columns=FIGURES)

    def _groups(self, policy: Policy) -> Groups:
        alike = replace(policy, diversity=0.0, keep=None, distance=policy.terms)
        if self._latest is None or self._latest[0] != alike:
            self._latest = alike, self.sample.prepare(alike)
        return self._latest[1]
