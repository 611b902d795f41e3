"""What `tune` hands back."""

from dataclasses import dataclass
from html import escape

import pandas as pd
import yaml

from msdcore.policy import Policy
from msdcore.policy_dict import policy_to_dict


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The chosen policy, its figures on the `groups` sampled, and in `curve` every setting that was tried.

    `reached` is false when the rules alone keep less relevance than `keep`; the policy then has diversity 0.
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

    @property
    def summary(self) -> str:
        if not self.reached:
            return (
                f"No setting keeps {100 * self.keep:g}% of the top k's relevance: "
                f"the rules alone keep {self.relevance_kept:.1%} on {self.groups:,} sampled groups."
            )
        start, first = self.curve.iloc[0], self.policy.terms[0]
        shape = f" with the exp transform at {first.param:g}" if first.transform == "exp" else ""
        return (
            f"Diversity {self.policy.diversity:g}{shape} keeps {self.relevance_kept:.1%} of the top k's relevance "
            f"on {self.groups:,} sampled groups. From diversity 0, the mean distance goes from "
            f"{start['mean_distance']:.3g} to {self.mean_distance:.3g}, and the smallest from "
            f"{start['min_distance']:.3g} to {self.min_distance:.3g}."
        )

    def to_yaml(self) -> str:
        """The `policy` section of a config."""
        settings = {"k": self.policy.k, "diversity": self.policy.diversity, **policy_to_dict(self.policy)}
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
