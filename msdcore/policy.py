"""`Policy`: what users ask for. Pickles name this module for the rules and `Distance` too, so it exports them."""

from collections.abc import Iterable, Sequence
from dataclasses import Field, dataclass
from functools import cached_property
from typing import Any

from msdcore.distances.distance import Distance, blend_terms
from msdcore.errors import PolicyError
from msdcore.fields import CheckedFields, PerGroup
from msdcore.limits import MAX_K, MAX_RULES
from msdcore.rules import Apart, Budget, Cap, Matroid, Pin, Quota, Rule, Slots, Spacing
from msdcore.rules.rule import ColumnKind

__all__ = ["Apart", "Budget", "Cap", "Distance", "Matroid", "Pin", "Policy", "Quota", "Rule", "Slots", "Spacing"]


class _Unset(float):
    """The default diversity, which `keep` changes."""


_DEFAULT_DIVERSITY = _Unset(0.3)


@dataclass(frozen=True, repr=False)
class Policy(CheckedFields):
    """How long a list is, how relevance trades against diversity, and which rules it obeys.

    Parameters
    ----------
    k : int, PerGroup or None
        The length of a list. With None the rules alone limit it, and the objective uses sums in place of means.
    diversity : float or PerGroup
        From 0, the top k by score, to 1, the most varied list whatever the scores. It is 0.3, or 1 with `keep`.
    distance : str, Distance or a list of them
        How unlike two items are. A list is a weighted blend.
    rules : list of rules
        What every list obeys.
    score_scaling : str
        "minmax" scales each group's scores to run from 0 to 1; "none" takes them as they are.
    shortlist : int, optional
        Only this many of a group's best-scored items, and its pinned ones, are eligible.
    exact : bool
        Search on until the list is proven best, or `max_nodes` is spent.
    max_nodes : int
        The most nodes that branch and bound visits for one list.
    seed : int
        Seeds random rounding and sampling. The same seed gives the same lists.
    target_gap : float, optional
        Search on as `exact` does, and stop once the gap is this small.
    keep : float or PerGroup, optional
        The share of relevance that every list keeps, such as 0.95, of what diversity 0 gives under the same rules. A
        distance that is left out or given by name then gets the self-scaling exp transform.
    order : str
        "score" is best score first. "spread" orders the same items so that the first few, and neighbours, differ.
    """

    k: int | PerGroup | None
    diversity: float | PerGroup = _DEFAULT_DIVERSITY
    distance: str | Distance | Sequence[str | Distance] = "cosine"
    rules: Sequence[Rule] = ()
    score_scaling: str = "minmax"
    shortlist: int | None = None
    exact: bool = False
    max_nodes: int = 20_000
    seed: int = 0
    target_gap: float | None = None
    keep: float | PerGroup | None = None
    order: str = "score"

    passed_on = ("diversity", "keep")

    def __post_init__(self) -> None:
        self._whole("k", 1, MAX_K, optional=True)
        self._number("keep", "a share above 0 and at most 1, such as 0.95", lambda keep: 0 < keep <= 1, optional=True)
        if self.keep is not None and self.k is None:
            raise PolicyError("Policy: keep compares a list with the best-scored one of its length, so it needs a k.")
        if self.keep is not None and self.diversity is _DEFAULT_DIVERSITY:
            self._store("diversity", 1.0)
        self._number("diversity", "a number from 0 to 1", lambda diversity: 0 <= diversity <= 1)
        if len(self.terms) and not isinstance(self.distance, str | Distance):
            self._store("distance", self.terms)
        self._check_rules()
        self._choice("score_scaling", "score_scaling", ("minmax", "none"))
        self._whole("shortlist", 1, optional=True)
        self._flag("exact")
        self._whole("max_nodes", 0)
        self._whole("seed", 0)
        self._choice("order", "order", ("score", "spread"))
        self._number("target_gap", "a share from 0 to 1, such as 0.001", lambda gap: 0 <= gap < 1, optional=True)

    def _default(self, field: Field[Any]) -> object:
        return 1.0 if field.name == "diversity" and self.keep is not None else field.default

    def _may_vary(self, name: str) -> bool:
        return name in ("k", "diversity", "keep")

    def _check_rules(self) -> None:
        if self.rules is None or isinstance(self.rules, Rule):
            self._store("rules", () if self.rules is None else (self.rules,))
        if isinstance(self.rules, Iterable):
            self._store("rules", tuple(self.rules))
        if not isinstance(self.rules, tuple) or not all(isinstance(rule, Rule) for rule in self.rules):
            raise self._refuse("rules", "a list of rules, such as Cap, Quota or Budget")
        if len(self.rules) > MAX_RULES:
            raise PolicyError(f"Policy has {len(self.rules):,} rules; the limit is {MAX_RULES:,}.")

    @cached_property
    def terms(self) -> tuple[Distance, ...]:
        """The distance as a blend, even of one term."""
        return blend_terms(self.distance, None if self.keep is None else "exp")

    @cached_property
    def rule_columns(self) -> tuple[str, ...]:
        """The columns that the rules read, each once."""
        return tuple(dict.fromkeys(rule.column for rule in self.rules if rule.column is not None))

    @property
    def shared_k(self) -> int | None:
        """`k` if it is one number for every group."""
        return None if isinstance(self.k, PerGroup) else self.k

    @cached_property
    def group_columns(self) -> tuple[str, ...]:
        """The columns of `groups` that are read, each once."""
        settings = (setting for owner in (self, *self.rules) for setting in owner.per_group.values())
        return tuple(dict.fromkeys(setting.column for setting in settings))

    @cached_property
    def reads_history(self) -> bool:
        """Whether a rule needs `history`."""
        return any(rule.reads is ColumnKind.HISTORY for rule in self.rules)

    @cached_property
    def conditions(self) -> str:
        """The rules that limit eligibility, as a note names them."""
        return " and ".join(repr(rule) for rule in self.rules if rule.condition is not None)


def has_matroid(policy: Policy) -> bool:
    return any(rule.by_position for rule in policy.rules)


def has_matrix(policy: Policy) -> bool:
    return any(term.name == "precomputed" for term in policy.terms)
