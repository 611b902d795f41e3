"""Each family of figures, aggregated in Spark to one row a system.

`rows` has one row for each listed item: the system, the query's keys, the item and its rank.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from msdcore.batch.layout import ITEM
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.evaluation.ids import RANK, SYSTEM
from msdcore.tuning.near_duplicates import holds_twins

_NORMAL_95 = 1.959964


def size_figures(rows: DataFrame) -> pd.DataFrame:
    lists = F.count_if(F.col(RANK) == 1)
    return _by_system(rows, lists=lists, mean_length=F.count(ITEM) / lists)


def relevance_figures(lists: DataFrame, keys: Sequence[str], baseline: str) -> pd.DataFrame:
    """`lists` has each list's relevance. What is kept is measured on the groups that the baseline has too."""
    top = F.max(F.when(F.col(SYSTEM) == baseline, F.col("relevance"))).over(Window.partitionBy(*keys))
    own, top_total = F.sum(F.when(F.col("top").isNotNull(), F.col("relevance"))), F.sum("top")
    kept = F.when(top_total > 0, own / top_total)
    return _by_system(lists.withColumn("top", top), relevance=F.avg("relevance"), relevance_kept=kept)


def distance_figures(lists: DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    mean, smallest = F.col("mean_distance"), F.col("min_distance")
    lists = lists.withColumn("widest", F.max(mean).over(Window.partitionBy(*keys)))
    twins = F.coalesce(holds_twins(F.col("widest"), smallest), F.lit(False)).cast("int")
    return _by_system(lists, mean_distance=F.avg(mean), min_distance=F.avg(smallest), twin_share=F.avg(twins))


def category_figures(rows: DataFrame, keys: Sequence[str], categories: DataFrame) -> pd.DataFrame:
    """`categories` has distinct (item, category) rows."""
    counts = rows.join(categories, ITEM, "left").groupBy(SYSTEM, *keys, "category").agg(F.count("category").alias("n"))
    total = F.nullif(F.sum("n"), F.lit(0))
    entropy = F.log2(total) - F.sum(F.col("n") * F.log2(F.greatest("n", F.lit(1)))) / total
    lists = counts.groupBy(SYSTEM, *keys).agg(F.count("category").alias("kinds"), entropy.alias("entropy"))
    bits = F.avg(F.greatest("entropy", F.lit(0.0)))
    figures = _by_system(lists, categories=F.avg("kinds"), category_entropy=bits)
    known = categories.select("category").distinct().count()
    figures.insert(1, "category_coverage", figures["categories"] / (known or np.nan))
    return figures


def exposure_figures(rows: DataFrame, items: DataFrame) -> pd.DataFrame:
    """`items` has each item of the catalog once. Items that no list shows count as well."""
    shown = rows.groupBy(SYSTEM, ITEM).agg(F.count(RANK).alias("times")).join(items, ITEM, "left_semi")
    spread = to_arrow(shown.groupBy(SYSTEM, "times").count()).to_pandas().sort_values("times")
    size = items.count()
    figures = {
        system: (part["count"].sum() / size, _gini(part["times"].to_numpy(float), part["count"].to_numpy(float), size))
        for system, part in spread.groupby(SYSTEM)
    }
    return pd.DataFrame.from_dict(figures, orient="index", columns=["catalog_coverage", "exposure_gini"])


def overlap_figures(rows: DataFrame, keys: Sequence[str], previous: DataFrame) -> pd.DataFrame:
    marked = _marked(rows.join(previous.select(*keys), list(keys), "left_semi"), keys, previous)
    lists = marked.groupBy(SYSTEM, *keys).agg(F.avg("hit").alias("overlap"))
    return _by_system(lists, previous_overlap=F.avg("overlap"))


def accuracy_figures(rows: DataFrame, keys: Sequence[str], held_out: DataFrame, k: int) -> pd.DataFrame:
    """Every system is judged on the same groups, so one that has no list for a group scores 0 there."""
    held_out = held_out.distinct()
    wanted = held_out.groupBy(*keys).agg(F.count(ITEM).alias("wanted")).join(rows, list(keys), "left_semi")
    gain = F.sum(F.col("hit") * _discount(F.col(RANK)))
    found = _marked(rows, keys, held_out).groupBy(SYSTEM, *keys).agg(gain.alias("gain"), F.sum("hit").alias("hits"))
    judged = wanted.crossJoin(rows.select(SYSTEM).distinct()).join(found, [SYSTEM, *keys], "left")
    best_ranks = F.sequence(F.lit(1), F.least("wanted", F.lit(k)))
    ideal = F.aggregate(best_ranks, F.lit(0.0), lambda total, rank: total + _discount(rank))
    ndcg, recall = F.coalesce("gain", F.lit(0.0)) / ideal, F.coalesce("hits", F.lit(0)) / F.col("wanted")
    lists = judged.select(SYSTEM, ndcg.alias("ndcg"), recall.alias("recall"))
    return _by_system(
        lists,
        held_out_groups=F.count("ndcg"),
        ndcg=F.avg("ndcg"),
        ndcg_margin=_margin("ndcg"),
        recall=F.avg("recall"),
        recall_margin=_margin("recall"),
    )


def _by_system(frame: DataFrame, **figures: Column) -> pd.DataFrame:
    named = [figure.cast("double").alias(name) for name, figure in figures.items()]
    return to_arrow(frame.groupBy(SYSTEM).agg(*named)).to_pandas().set_index(SYSTEM).astype(float)


def _marked(rows: DataFrame, keys: Sequence[str], pairs: DataFrame) -> DataFrame:
    """`hit` is 1 for the rows that are among the distinct `pairs`, else 0."""
    return rows.join(pairs.select(*keys, ITEM, F.lit(1).alias("hit")), [*keys, ITEM], "left").fillna(0, ["hit"])


def _discount(rank: Column) -> Column:
    return 1 / F.log2(rank + 1)


def _margin(name: str) -> Column:
    return _NORMAL_95 * F.stddev(name) / F.sqrt(F.count(name))


def _gini(times: np.ndarray, counts: np.ndarray, size: int) -> float:
    """Of `size` items, `counts[i]` were shown `times[i]` times, in ascending order, and the rest never."""
    above = counts.sum() - np.cumsum(counts)
    below = size - counts - above
    return float((counts * times * (below - above)).sum() / (size * (counts * times).sum()))
