"""The relevance and the distances of any system's lists.

Both come from `diversify` itself, so that features are read, and eligible items found, exactly as in a run.
"""

from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, SCORE, Attributes
from msdcore.limits import MAX_K
from msdcore.policy import Policy
from msdcore.spark.evaluation.ids import SYSTEM, Ids
from msdcore.spark.frames import Source
from msdcore.spark.groups import diversify

TOP_K = "top_k"


def top_k_policy(policy: Policy) -> Policy:
    """The best scores, with no diversity and no rules."""
    return replace(policy, diversity=0.0, rules=(), exact=False, target_gap=None)


@dataclass(frozen=True)
class Measures:
    """`rows`, in each method, has one row for each listed item of each system."""

    policy: Policy
    ids: Ids
    catalog: DataFrame | None
    candidates: Source | None
    exclude: DataFrame | None

    def distances(self, rows: DataFrame) -> DataFrame:
        """Each list's mean and smallest distance: as its own candidates, with room for all, it is chosen whole."""
        columns, keys = self.ids.columns, self.ids.keys
        carried = self._carried_features()
        if self.candidates is not None and carried:
            own = self.ids.pairs(self.candidates, **{plain: self.candidates.columns[name] for name, plain in carried})
            rows = rows.join(own, [*keys, ITEM], "left")
        groups = [f"_msdcore_{name}" for name in (SYSTEM, *keys)]
        names = [*groups, columns.item, *(name for name, _ in carried)]
        listed = rows.select(SYSTEM, *keys, ITEM, *(plain for _, plain in carried)).toDF(*names)
        whole = Policy(k=self.policy.k or MAX_K, distance=self.policy.distance)
        lists = diversify(listed, self.catalog, whole, Columns(groups, columns.item, None, columns.features))
        figures = ["mean_distance", "min_distance"]
        return lists.select(*groups, *figures).toDF(SYSTEM, *keys, *figures).dropna(subset=figures[0])

    def relevance(self, rows: DataFrame) -> DataFrame:
        """Each list's mean scaled score, from the candidates if they have scores, or else as its table states it."""
        keys, name = self.ids.keys, self.ids.columns.score
        if self.candidates is None or name is None or self.policy.k is None:
            return rows.groupBy(SYSTEM, *keys).agg(F.max("stated").alias("relevance"))
        score = self.candidates.columns[name].cast("double")
        offered = self.ids.pairs(self.candidates, score=score).where(F.abs(SCORE) < float("inf"))
        listed = offered.join(rows, [*keys, ITEM], "left_semi").groupBy(*keys, ITEM).agg(F.max(SCORE).alias(SCORE))
        scored = rows.join(listed, [*keys, ITEM], "left").join(self._lowest_scores(self.candidates, name), keys)
        low = F.col("low")
        high = F.max(F.when(F.col(SYSTEM) == TOP_K, F.col(SCORE))).over(Window.partitionBy(*keys))
        scaled = scored.withColumn("high", high).withColumn("scaled", self._scaled(F.col(SCORE), low, F.col("high")))
        return scaled.groupBy(SYSTEM, *keys).agg(F.avg("scaled").alias("relevance"))

    def _scaled(self, score: Column, low: Column, high: Column) -> Column:
        # An item that was not eligible has no better claim than the worst that was.
        within = F.least(F.greatest(score, low), high)
        if self.policy.score_scaling == "none":
            return within
        return F.when(high > low, (within - low) / (high - low)).otherwise((score >= low).eqNullSafe(True).cast("int"))

    def _lowest_scores(self, candidates: Source, name: str) -> DataFrame:
        """Each group's lowest eligible score: the last of its shortlist, or else the best once scores are negated."""
        columns, shortlist = self.ids.columns, self.policy.shortlist
        sign = 1 if shortlist else -1
        values = candidates.columns | {name: sign * candidates.columns[name].cast("double")}
        signed = candidates.frame.select(*values.values()).toDF(*values)
        policy = replace(top_k_policy(self.policy), k=min(shortlist or 1, MAX_K))
        ends = Source.of_candidates(diversify(signed, self.catalog, policy, columns, self.exclude), columns)
        scores = self.ids.pairs(ends, score=sign * ends.columns["score"])
        return scores.groupBy(*self.ids.keys).agg(F.min(SCORE).alias("low"))

    def _carried_features(self) -> list[tuple[str, str]]:
        """The caller's name and a plain one, for each column of the distance that only the candidates have."""
        attributes = Attributes(self.policy, self.ids.columns.features)
        plain_of = {attributes.names[plain]: plain for plain in attributes.terms}
        on_catalog = [] if self.catalog is None else self.catalog.columns
        offered = {} if self.candidates is None else self.candidates.columns
        return [(name, plain) for name, plain in plain_of.items() if name in offered and name not in on_catalog]
