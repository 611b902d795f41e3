"""What counts as a near-duplicate, for `evaluate`, `tune` and the report alike."""

from typing import Any

TWIN_RATIO = 0.1


def holds_twins(mean_distance: Any, min_distance: Any) -> Any:
    """Whether a list's closest pair is at a tenth of its mean distance or less. Takes arrays or Spark columns."""
    return min_distance <= TWIN_RATIO * mean_distance
