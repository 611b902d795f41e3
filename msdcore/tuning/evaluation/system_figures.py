"""From an engine's totals to the table that `evaluate` returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from msdcore.tuning.evaluation.comparison import HELD_OUT, HISTORY, PREVIOUS, Comparison
from msdcore.tuning.evaluation.list_figures import SYSTEM

STATISTICS = "count", "sum", "std"
_NORMAL_95 = 1.959964


class Totals(NamedTuple):
    """All that reaches the driver. Its size does not grow with the number of lists."""

    statistics: pd.DataFrame  # one row for each system's number; a column for each (figure of a list, statistic)
    exposure: pd.DataFrame  # so many `items` of the catalog were listed so many `times` by a `system`
    items: int
    categories: int


def system_figures(comparison: Comparison, totals: Totals) -> pd.DataFrame:
    statistics = totals.statistics.reindex(range(len(comparison.systems))).astype(float)
    counts, sums, deviations = (statistics.xs(name, axis=1, level=1) for name in STATISTICS)
    means, lists = sums / counts, counts["length"].fillna(0)
    figures = {
        "lists": lists,
        "mean_length": means["length"],
        "relevance": means["relevance"],
        "relevance_kept": (sums["shared_relevance"] / sums["top_relevance"]).where(sums["top_relevance"] > 0),
        "mean_distance": means["mean_distance"],
        "min_distance": means["min_distance"],
        "first_four_distance": means["first_four_distance"],
        "neighbour_distance": means["neighbour_distance"],
        "twin_share": means["near_duplicates"],
    }
    if comparison.category is not None:
        # A list that holds no category has no row, and counts as 0.
        figures["categories"] = sums["categories"].fillna(0) / lists
        figures["category_coverage"] = figures["categories"] / (totals.categories or np.nan)
        figures["category_entropy"] = sums["entropy"].fillna(0) / lists
    shown = dict(iter(totals.exposure.sort_values("times").astype({"times": float, "items": float}).groupby(SYSTEM)))
    figures["catalog_coverage"] = pd.Series(
        {n: part["items"].sum() / totals.items for n, part in shown.items()}, dtype=float
    )
    figures["exposure_gini"] = pd.Series({n: _gini(part, totals.items) for n, part in shown.items()}, dtype=float)
    if comparison.has(PREVIOUS):
        figures["previous_overlap"] = means["overlap"]
    if comparison.has(HISTORY):
        figures["repeat_share"] = means["repeated"]
    if comparison.has(HELD_OUT):
        figures["held_out_groups"] = counts["ndcg"]
        for name in ("ndcg", "recall"):
            figures[name] = means[name]
            figures[f"{name}_margin"] = _NORMAL_95 * deviations[name] / np.sqrt(counts[name])
    table = pd.DataFrame(figures, statistics.index).where(lists > 0, axis=0)
    table = table.assign(
        **{name: table[name].fillna(0).astype(int) for name in ("lists", "held_out_groups") if name in table}
    )
    return table.set_axis(pd.Index(comparison.systems, name=SYSTEM))


def _gini(shown: pd.DataFrame, size: int) -> float:
    """Of `size` items, so many were shown so many times, in ascending order, and the rest never."""
    times, counts = shown["times"].to_numpy(), shown["items"].to_numpy()
    above = counts.sum() - np.cumsum(counts)
    below = size - counts - above
    return float((counts * times * (below - above)).sum() / (size * (counts * times).sum()))
