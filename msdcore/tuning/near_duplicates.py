"""What counts as a near-duplicate, for `evaluate`, `tune` and the report alike."""

from typing import Any

TWIN_RATIO = 0.1


def holds_twins(widest: Any, min_distance: Any) -> Any:
    """Whether a list's closest pair are twins. Takes arrays or Spark columns.

    `widest` is the largest mean distance among the group's lists that are compared. A list's own would clear one that
    holds nothing but twins.
    """
    return min_distance <= TWIN_RATIO * widest
