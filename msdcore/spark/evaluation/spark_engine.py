"""The totals of a comparison, from one shuffle that brings all the rows of each group together."""

from collections.abc import Iterable, Iterator, Set
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.column_names import Columns
from msdcore.batch.items import read_items
from msdcore.batch.layout import ITEM, ROLE, Role
from msdcore.batch.schema import InputSchema
from msdcore.batch.solving import GroupSolver
from msdcore.distances import read_points
from msdcore.spark.attributes import each_label
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.frames import InputFrame, arrow_schema, spark_schema, spark_type
from msdcore.spark.groups import CheckedInputs, check_inputs
from msdcore.spark.shipping import in_worker, ship, task_count
from msdcore.spark.survey import merge_copies
from msdcore.tuning.evaluation.comparison import LISTED_VALUES, TABLE, Comparison, ListTable
from msdcore.tuning.evaluation.list_distances import counting_terms
from msdcore.tuning.evaluation.list_figures import (
    CATEGORY_FIGURES,
    ITEMS,
    LIST_FIGURES,
    SYSTEM,
    ListMeasurer,
    category_figures,
)
from msdcore.tuning.evaluation.system_figures import STATISTICS, Totals


class SparkSource(NamedTuple):
    given: DataFrame
    source: InputFrame
    schema: InputSchema


def read_source(frame: DataFrame, label: str, columns: Columns, _used: Set[str | None], nested: bool) -> SparkSource:
    source = InputFrame.of_candidates(frame, columns, label) if nested else InputFrame.of(frame, label, columns)
    return SparkSource(frame, source, source.schema)


def totals(comparison: Comparison) -> Totals:
    # Three totals read these rows, and lists that are not yet computed must be solved only once.
    lists = _measured_lists(comparison).persist()
    try:
        entries = lists.select(*comparison.keys, SYSTEM, F.explode(ITEMS).alias(ITEM))
        statistics, categories = [_statistics(lists, LIST_FIGURES)], 0
        if comparison.category is not None:
            home, name = comparison.category
            labels = _labels(comparison, home.source, name)
            statistics.append(_statistics(_category_figures(entries.join(labels, ITEM), comparison), CATEGORY_FIGURES))
            categories = labels.select("label").distinct().count()
        home = comparison.item_source.source
        items = home.frame.select(_id(comparison, home, ITEM)).dropna().distinct()
        shown = entries.groupBy(SYSTEM, ITEM).agg(F.count(ITEM).alias("times")).join(items, ITEM, "left_semi")
        exposure = to_arrow(shown.groupBy(SYSTEM, "times").agg(F.count(ITEM).alias("items"))).to_pandas()
        return Totals(pd.concat(statistics, axis=1), exposure, items.count(), categories)
    finally:
        lists.unpersist()


def _measured_lists(comparison: Comparison) -> DataFrame:
    keys, listed = comparison.keys, reduce(_union, [_listed(comparison, table) for table in comparison.tables])
    inputs = _checked_inputs(comparison, listed)
    offered = [
        frame
        for frame in (inputs.candidates, inputs.exclude, inputs.per_group)
        if frame is not None and comparison.candidates
    ]
    rows = reduce(_union, [listed, *(_with_shared_ids(comparison, frame) for frame in offered)])
    attributes, items = inputs.layout.attributes, None
    catalog = None if inputs.catalog is None else _with_shared_ids(comparison, inputs.catalog)
    if catalog is not None and inputs.plan == "broadcast":
        items = read_items(attributes, to_arrow(catalog))
    elif catalog is not None:
        # Spark takes an array for one element, and so would broadcast many a catalog that is far too large.
        known = merge_copies(attributes, catalog).withColumn("known", F.lit(True)).hint("merge")
        rows = rows.join(known, ITEM, "left").where(f"known or {ROLE} != {Role.CANDIDATE.value}").drop("known")

    universes = None if comparison.candidates else _catalog_universes(inputs)
    longest = comparison.policy.shared_k
    if longest is None:
        lengths = listed.where(f"{TABLE} >= 0").groupBy(TABLE, *keys).agg(F.count_distinct(ITEM).alias("length"))
        longest = lengths.agg(F.max("length")).collect()[0][0] or 1
    reader = GroupSolver(inputs.layout, items, inputs.samples)
    measurer = ListMeasurer(reader, comparison.systems, comparison.makes_top_k, longest, universes)
    shipped, schema = ship(rows.sparkSession, measurer), spark_schema(measurer.schema(arrow_schema(rows.schema)))

    def measure_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return in_worker(shipped.value.measure_stream(batches))

    together = rows.repartition(task_count(rows.sparkSession), *keys).sortWithinPartitions(*keys, ITEM)
    return together.mapInArrow(measure_partition, schema)


def _union(first: DataFrame, second: DataFrame) -> DataFrame:
    return first.unionByName(second, allowMissingColumns=True)


def _checked_inputs(comparison: Comparison, listed: DataFrame) -> CheckedInputs:
    columns, policy = comparison.columns, comparison.policy
    candidates, catalog, exclude = (
        source.given if source else None for source in (comparison.candidates, comparison.catalog, comparison.exclude)
    )
    if candidates is None:
        columns = replace(columns, query=[f"_msdcore_{key}" for key in comparison.keys])
        candidates = listed.select(*comparison.keys, ITEM).toDF(*columns.queries, columns.item)
    groups = comparison.groups.given if comparison.groups else None
    return check_inputs(candidates, catalog, policy, columns, exclude, groups=groups)


def _id(comparison: Comparison, source: InputFrame, plain: str) -> Column:
    return source.id_column(*comparison.id_columns[plain]).alias(plain)


def _listed(comparison: Comparison, table: ListTable) -> DataFrame:
    source = table.source.source
    values = {plain: F.lit(None) for plain in LISTED_VALUES}
    values |= {plain: sign * source.columns[name].cast("double") for plain, (name, sign) in table.values.items()}
    rows = source.frame.select(
        *(_id(comparison, source, plain) for plain in comparison.id_columns),
        F.lit(Role.PLACEHOLDER.value).cast("byte").alias(ROLE),
        F.lit(table.number).alias(TABLE),
        *(value.cast("double").alias(plain) for plain, value in values.items()),
    )
    return rows.dropna(subset=list(comparison.id_columns))


def _with_shared_ids(comparison: Comparison, rows: DataFrame) -> DataFrame:
    """Rows of `check_inputs` that have all their ids, in types wide enough for the lists' too."""
    ids = {plain: kind for plain, (_, kind) in comparison.id_columns.items() if plain in rows.columns}
    rows = rows.withColumns({plain: F.col(plain).cast(spark_type(kind)) for plain, kind in ids.items()})
    if ROLE not in rows.columns and len(ids) > 1:
        rows = rows.withColumn(ROLE, F.lit(Role.CANDIDATE.value).cast("byte"))
    return rows.dropna(subset=list(ids))


def _catalog_universes(inputs: CheckedInputs) -> list[int]:
    """For each term that needs it, how many tags the catalog has."""
    assert inputs.catalog is not None
    universes = []
    for plain, term in inputs.layout.attributes.terms.items():
        counts_tags = len(counting_terms(read_points([term], [inputs.samples[plain][plain]], settled=True)[0])) > 0
        tags = F.explode(plain) if isinstance(inputs.catalog.schema[plain].dataType, T.ArrayType) else F.col(plain)
        universes.append(inputs.catalog.select(tags.alias("tag")).dropna().distinct().count() if counts_tags else 0)
    return universes


def _labels(comparison: Comparison, source: InputFrame, name: str) -> DataFrame:
    """Distinct (item, label) rows. An array counts its item under each of its values."""
    label = each_label(source, name)
    return source.frame.select(_id(comparison, source, ITEM), label.alias("label")).dropna().distinct()


def _category_figures(labelled: DataFrame, comparison: Comparison) -> DataFrame:
    def of_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return in_worker(category_figures(*batch.columns) for batch in batches)

    counts = labelled.groupBy(SYSTEM, *comparison.keys, "label").count()
    lists = counts.groupBy(SYSTEM, *comparison.keys).agg(F.sort_array(F.collect_list("count")).alias("counts"))
    schema = ", ".join([f"{SYSTEM} long", *(f"{name} double" for name in CATEGORY_FIGURES)])
    return lists.select(SYSTEM, "counts").mapInArrow(of_partition, schema)


def _statistics(lists: DataFrame, figures: tuple[str, ...]) -> pd.DataFrame:
    wanted = pd.MultiIndex.from_product([figures, STATISTICS])
    totals = lists.groupBy(SYSTEM).agg(*(F.expr(f"double({how}({name})) as {name}_{how}") for name, how in wanted))
    return to_arrow(totals).to_pandas().set_index(SYSTEM).set_axis(wanted, axis=1)
