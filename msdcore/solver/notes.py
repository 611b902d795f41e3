"""Why a list is short or missing, in plain words."""

from collections.abc import Sequence

from msdcore.policy import Cap, Policy, Quota, Rule

NOTHING_ELIGIBLE = "No item is eligible."
NOT_NEGATIVE_TYPE = "The distance matrix is not of negative type, so the bound is valid but loose."
NOT_RULED_OUT = "The search for a longer list reached its limit, so one may exist."


def too_few_items(count: int, policy: Policy) -> str:
    reason = f" under shortlist={policy.shortlist}" if policy.shortlist and count >= policy.shortlist else ""
    return f"Only {_items(count)} {'is' if count == 1 else 'are'} eligible{reason}, fewer than k={policy.k}."


def cut_short(length: int, k: int, rules: Sequence[Rule]) -> str:
    return f"The list has {_items(length)} instead of {k}: it is cut short by {_names(rules)}."


def clash(rules: Sequence[Rule], eligible: int, k: int | None) -> str:
    lists = "list" if k is None else f"list of up to {_items(k)}"
    together = " together" if len(rules) > 1 else ""
    return f"No {lists}, out of {eligible} eligible, obeys {_names(rules)}{together}."


def undecided(rules: Sequence[Rule]) -> str:
    return f"No list that obeys {_names(rules)} was found within the search's limit, and none was ruled out."


def failed(error: Exception) -> str:
    return f"The solver failed on this group: {type(error).__name__}: {error}"


def gave_way(rule: Cap | Quota, amount: int) -> str:
    limit = f"at most {rule.at_most + amount}" if isinstance(rule, Cap) else f"at least {rule.at_least - amount}"
    return f"The soft rule {rule} gave way by {amount}, to {limit}."


def _items(count: int) -> str:
    return "1 item" if count == 1 else f"{count} items"


def _names(rules: Sequence[Rule]) -> str:
    return " and ".join(map(repr, rules))
