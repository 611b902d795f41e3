"""What `tune` hands back."""

from dataclasses import dataclass
from html import escape

import pandas as pd
import yaml

from msdcore.policy import Policy
from msdcore.policy_dict import policy_to_dict


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The policy that `tune` chose, and its figures on the sample.

    Attributes
    ----------
    policy : Policy
    keep : float
        The share of relevance that was asked for, of what diversity 0 gives under the rules.
    reached : bool
        Always true, since diversity 0 keeps it all.
    groups : int
        How many were sampled.
    relevance_kept : float
        The share of the plain top k's relevance that is left after the rules and diversity.
    mean_distance, min_distance, twin_share : float
        As in `evaluate`.
    curve : pandas.DataFrame
        Every setting that was tried, as `sweep` gives them.
    rules_cost, diversity_cost : float
        The share of the plain top k's relevance that the rules take, and the share of the rest that diversity takes.
    mean_distance_before, min_distance_before : float
        The distances at diversity 0.
    """

    policy: Policy
    keep: float
    reached: bool
    groups: int
    relevance_kept: float
    mean_distance: float
    min_distance: float
    twin_share: float
    curve: pd.DataFrame
    rules_cost: float = 0.0
    diversity_cost: float = 0.0
    mean_distance_before: float = float("nan")
    min_distance_before: float = float("nan")

    @property
    def summary(self) -> str:
        """The setting and what it costs, in a few sentences."""
        policy, first = self.policy, self.policy.terms[0]
        shape = f" with the exp transform at {first.param:g}" if first.transform == "exp" and first.param else ""
        setting = f"diversity {policy.diversity:g}{shape}" if policy.keep is None else f"keep={policy.keep:g}"
        costs = f" The rules cost {self.rules_cost:.1%}, and diversity {self.diversity_cost:.1%} of the rest."
        return (
            f"On {self.groups:,} sampled groups, {setting} keeps {self.relevance_kept:.1%} of the top k's relevance."
            f"{costs if policy.rules else ''} From diversity 0, the mean distance goes from "
            f"{self.mean_distance_before:.3g} to {self.mean_distance:.3g}, and the smallest from "
            f"{self.min_distance_before:.3g} to {self.min_distance:.3g}."
        )

    def to_yaml(self) -> str:
        """The `policy` section of a config."""
        knob = "diversity" if self.policy.keep is None else "keep"
        settings = {"k": self.policy.k, knob: getattr(self.policy, knob), **policy_to_dict(self.policy)}
        # Only the innermost mappings, a rule or a distance, are written on one line.
        style = None if any(isinstance(value, dict | list) for value in settings.values()) else False
        return yaml.safe_dump({"policy": settings}, sort_keys=False, default_flow_style=style, allow_unicode=True)

    def to_python(self) -> str:
        """An import and an assignment to `policy`."""
        policy = self.policy
        parts = [policy, *policy.rules, *(() if isinstance(policy.distance, str) else policy.terms)]
        return f"from msdcore import {', '.join(sorted({type(part).__name__ for part in parts}))}\npolicy = {policy}\n"

    def __repr__(self) -> str:
        return f"{self.summary}\n\n{self.to_yaml()}\n{self.to_python()}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.summary)}</p><pre>{escape(self.to_yaml())}</pre><pre>{escape(self.to_python())}</pre>"
