"""Why a list is short or missing, in plain words."""

from collections.abc import Mapping, Sequence

from msdcore.rules import Rule
from msdcore.solver.settings import Settings

NOTHING_ELIGIBLE = "No item is eligible."
IS_SHORT = r"fewer than k=\d|The list has \d+ items? instead of \d"  # a pattern for the note of every short list
NOT_NEGATIVE_TYPE = "The distance matrix is not of negative type, so the bound is valid but loose."
NOT_RULED_OUT = "The search for a longer list reached its limit, so one may exist."
LESS_SLACK_NOT_RULED_OUT = "The search reached its limit, so a list that bends the soft rules less may exist."


def nothing_eligible(settings: Settings) -> str:
    return f"No item is eligible under {settings.conditions}." if settings.conditions else NOTHING_ELIGIBLE


def too_few_items(count: int, settings: Settings) -> str:
    reason = f" under shortlist={settings.shortlist}" if settings.shortlist and count >= settings.shortlist else ""
    reason = reason or (settings.conditions and f" under {settings.conditions}")
    return f"Only {_items(count)} {'is' if count == 1 else 'are'} eligible{reason}, fewer than k={settings.k}."


def shortlist_to_blame(settings: Settings, *, proven: bool) -> str:
    return f"Items beyond shortlist={settings.shortlist} {'would' if proven else 'may'} make a longer list."


def cut_short(length: int, k: int, culprits: Sequence[Rule] | None, hard: Sequence[Rule]) -> str:
    """`culprits` are the rules that are proven to allow no longer list; None without a proof."""
    note = f"The list has {_items(length)} instead of {k}: it is cut short by {_names(culprits or hard)}."
    return f"{note} {NOT_RULED_OUT}" if culprits is None else note


def no_list(eligible: int, k: int | None, culprits: Sequence[Rule] | None, hard: Sequence[Rule]) -> tuple[str, str]:
    """The status and the note, with `culprits` as in `cut_short`."""
    if culprits is None:
        found = f"No list that obeys {_names(hard)} was found within the search's limit, and none was ruled out."
        return "unresolved", found
    lists = "list" if k is None else f"list of up to {_items(k)}"
    together = " together" if len(culprits) > 1 else ""
    return "infeasible", f"No {lists}, out of {eligible} eligible, obeys {_names(culprits)}{together}."


def failed(error: Exception) -> str:
    return f"The solver failed on this group: {type(error).__name__}: {error}"


def gave_way(rules: Sequence[Rule], slack: Mapping[int, int]) -> list[str]:
    moved = ((rules[place], amount) for place, amount in slack.items() if amount)
    return [f"The soft rule {rule} gave way by {amount}, to {rule.loosened_to(amount)}." for rule, amount in moved]


def _items(count: int) -> str:
    return "1 item" if count == 1 else f"{count} items"


def _names(rules: Sequence[Rule]) -> str:
    return " and ".join(map(repr, rules))
