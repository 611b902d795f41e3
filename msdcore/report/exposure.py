"""What `Exposure` changed: the published lists beside those that the same policy gives without it."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.batch.allocation.limits import split_policy
from msdcore.io.publishing import Destination
from msdcore.report.examples import most_shown, titles_by_text
from msdcore.report.study import Study
from msdcore.rules import Exposure
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.frames import InputFrame, quoted

_LOSS_BANDS = {"nothing": 1e-9, "up to 2%": 0.02, "2% to 5%": 0.05, "5% to 10%": 0.1, "10% to 20%": 0.2}
_CURVE_POINTS = 200


class Spread(NamedTuple):
    """How one set of lists spreads over the catalog."""

    curve: tuple[np.ndarray, np.ndarray]  # the rank of an item by its number of lists, and that number
    coverage: float
    gini: float
    most_shown: list[tuple[str, int]]


class ExposureEffect(NamedTuple):
    before: Spread
    after: Spread
    relevance_cost: float | None  # None where the output keeps no relevance
    payers: dict[str, int]  # lists, by the share of their relevance that they lost
    proof: dict[str, Any] | None  # from the run's record
    dearest: list[dict[str, Any]]  # rows of `usage`, with an item's title as its `value`


def exposure_effect(study: Study) -> ExposureEffect | None:
    per_list, rules = split_policy(study.config.policy)
    if not rules:
        return None
    items, proof = study.item_tables[0], _recorded(study)
    size = items.frame.select(items.columns[study.columns.item]).dropna().distinct().count()
    free = study.lists_under(per_list).persist()
    try:
        spreads = _spread(study, free, size), _spread(study, study.published, size)
        return ExposureEffect(
            *spreads, *_cost(study, free), proof, _titled(study, rules, proof["dearest"]) if proof else []
        )
    finally:
        free.unpersist()


def _titled(study: Study, rules: Sequence[Exposure], limits: list[dict[str, Any]]) -> list[dict[str, Any]]:
    on_items = {repr(rule) for rule in rules if rule.by is None}
    titles = titles_by_text(study, [str(row["value"]) for row in limits if row["rule"] in on_items])
    return [
        row | {"value": titles.get(str(row["value"]), row["value"])} if row["rule"] in on_items else row
        for row in limits
    ]


def _spread(study: Study, lists: DataFrame, size: int) -> Spread:
    source = InputFrame.of_candidates(lists, study.columns)
    rows = source.frame.groupBy(source.columns[study.columns.item].alias("item")).count().dropna()
    counts = np.sort(to_arrow(rows.select("count"))["count"].to_numpy())[::-1]
    size, ranks = max(size, len(counts), 1), np.arange(1, len(counts) + 1)
    gini = float(np.sum((size + 1 - 2 * ranks) * counts) / (size * max(counts.sum(), 1)))
    shown = np.unique(np.geomspace(1, len(counts), _CURVE_POINTS).round().astype(int)) if len(counts) else ranks
    return Spread((shown, counts[shown - 1]), len(counts) / size, gini, most_shown(study, lists))


def _cost(study: Study, free: DataFrame) -> tuple[float | None, dict[str, int]]:
    if "relevance" not in study.published.columns:
        return None, {}

    def relevance(lists: DataFrame, name: str) -> DataFrame:
        keys = (quoted(key).alias(f"q{place}") for place, key in enumerate(study.columns.queries))
        return lists.select(*keys, F.col("relevance").alias(name))

    before, after = relevance(free, "before").dropna(), relevance(study.published, "after")
    lost = F.col("before") - F.coalesce("after", F.lit(0.0))
    within = (F.count_if(lost <= edge * F.abs("before")) for edge in _LOSS_BANDS.values())
    both = before.join(after, on=before.columns[:-1], how="left")
    loss, total, *counts = both.agg(F.sum(lost), F.sum(F.abs("before")), *within, F.count("*")).collect()[0]
    if not total:
        return None, {}
    return loss / total, dict(zip([*_LOSS_BANDS, "over 20%"], np.diff([0, *counts]).tolist(), strict=True))


def _recorded(study: Study) -> dict[str, Any] | None:
    """What the latest run that published this date said of its allocation."""
    records, day = Destination.of(study.spark, study.config).records, study.config.run_date
    for name in sorted(records.names() if records.exists() else [], reverse=True):
        facts = json.loads((records / name).read()) if name.endswith(".json") else {}
        if facts.get("status") == "published" and facts.get("run_date") == (day and str(day)):
            return facts.get("exposure")
    return None
