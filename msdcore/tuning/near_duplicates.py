"""What counts as a near-duplicate, for `evaluate`, `tune` and the report alike."""

import pandas as pd

NEAR_DUPLICATE_RATIO = 0.1


def holds_near_duplicates(widest: pd.Series, min_distance: pd.Series) -> pd.Series:
    """For each list, whether its closest pair are near-duplicates.

    `widest` is the largest mean distance among the group's lists that are compared. A list's own would clear one that
    holds nothing but near-duplicates.
    """
    return min_distance <= NEAR_DUPLICATE_RATIO * widest
