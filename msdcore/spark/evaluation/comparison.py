"""`evaluate`: the same figures for several systems' lists, side by side."""

from collections.abc import Iterator, Mapping
from functools import reduce

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM
from msdcore.batch.schema import check_policy
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.spark.evaluation import figures
from msdcore.spark.evaluation.ids import RANK, SYSTEM, Ids
from msdcore.spark.evaluation.measuring import TOP_K, Measures, top_k_policy
from msdcore.spark.frames import Source
from msdcore.spark.groups import diversify

OURS = "diversified"
_COUNTS = ("lists", "held_out_groups")


def evaluate(
    lists: DataFrame | Mapping[str, DataFrame],
    catalog: DataFrame | None,
    policy: Policy,
    columns: Columns | None = None,
    exclude: DataFrame | None = None,
    *,
    candidates: DataFrame | None = None,
    held_out: DataFrame | None = None,
    previous: DataFrame | None = None,
    category: str | None = None,
) -> pd.DataFrame:
    """One row of figures for each system, computed in Spark and returned as a small pandas table.

    `lists` is one table of lists, or several by name: as `diversify` returns them, as ALS recommends them, or as
    (query, item, rank or score) rows. `policy` gives k, the distance and the scaling of scores. `candidates` adds the
    plain top k, and the relevance kept of it; `held_out` (query, item) rows add nDCG and recall; `previous` lists add
    the overlap. `category` names a column of labels; the default is that of the first Cap or Quota.
    """
    check_policy(policy)
    columns, tables = Columns.given(columns), _by_name(lists)
    offered = None if candidates is None else Source.of_candidates(candidates, columns)
    if candidates is not None and offered and columns.score is not None and policy.k is not None:
        if TOP_K in tables:
            raise InputError(f"Given candidates, evaluate makes the lists {TOP_K!r} itself. Name yours otherwise.")
        offered.schema.check_numeric(columns.score, "the score", "With no scores, set the score column to None.")
        tables[TOP_K] = diversify(candidates, catalog, top_k_policy(policy), columns, exclude)
    systems = {name: Source.of_candidates(table, columns, f"lists {name!r}") for name, table in tables.items()}
    items = None if catalog is None else Source.of(catalog, "catalog")
    wanted = None if held_out is None else Source.of(held_out, "held-out interactions")
    earlier = None if previous is None else Source.of_candidates(previous, columns, "previous lists")
    ids = Ids(columns, [source for source in (*systems.values(), offered, wanted, earlier) if source], items)
    homes = [source for source in (items, offered) if source]
    if not homes:
        raise InputError("evaluate needs the items' features: give a catalog, or candidates that carry them.")
    categories = _categories(ids, homes, category, policy)
    measures = Measures(policy, ids, catalog, offered, exclude)

    def families(rows: DataFrame) -> Iterator[pd.DataFrame]:
        distances = measures.distances(rows)  # checks the features' columns before any list is read
        yield figures.size_figures(rows)
        yield figures.relevance_figures(measures.relevance(rows), ids.keys, TOP_K)
        yield figures.distance_figures(distances, ids.keys)
        if categories is not None:
            yield figures.category_figures(rows, ids.keys, categories)
        yield figures.exposure_figures(rows, homes[0].frame.select(ids.item(homes[0])).dropna().distinct())
        if earlier is not None:
            yield figures.overlap_figures(rows, ids.keys, ids.ranked(earlier, policy.k))
        if wanted is not None:
            k = policy.k or rows.agg(F.max(RANK)).collect()[0][0] or 1
            yield figures.accuracy_figures(rows, ids.keys, ids.pairs(wanted), k)

    named = (ids.ranked(source, policy.k).withColumn(SYSTEM, F.lit(name)) for name, source in systems.items())
    # Every family reads these rows, and lists that are not yet computed must be solved only once.
    rows = reduce(lambda first, second: first.unionByName(second), named).persist()
    try:
        table = pd.concat(list(families(rows)), axis=1).reindex(pd.Index(systems, name=SYSTEM)).astype(float)
    finally:
        rows.unpersist()
    return table.assign(**{name: table[name].fillna(0).astype(int) for name in _COUNTS if name in table})


def _by_name(lists: DataFrame | Mapping[str, DataFrame]) -> dict[str, DataFrame]:
    if not isinstance(lists, Mapping):
        return {OURS: lists}
    if not lists or not all(isinstance(name, str) for name in lists):
        raise InputError("lists must be a DataFrame, or a mapping from each system's name to its DataFrame.")
    return dict(lists)


def category_column(policy: Policy, category: str | None) -> str | None:
    return category or next(filter(None, (rule.category_column for rule in policy.rules)), None)


def _categories(ids: Ids, homes: list[Source], category: str | None, policy: Policy) -> DataFrame | None:
    """Distinct (item, category) rows. An array counts its item under each of its values."""
    name = category_column(policy, category)
    home = next((source for source in homes if name in source.schema), homes[0])
    if name is None or (category is None and name not in home.schema):
        return None
    is_array = isinstance(home.types.get(name), T.ArrayType)
    if not is_array:
        home.schema.id_type(name, "the category")
    label = F.explode(home.columns[name]) if is_array else home.columns[name]
    return home.frame.select(ids.item(home), label.alias("category")).dropna(subset=[ITEM, "category"]).distinct()
