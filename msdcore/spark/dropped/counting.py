"""The plans that count dropped rows by reason. Only ids and reasons are shuffled."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.catalog.task import VECTOR
from msdcore.batch.column_names import Columns
from msdcore.batch.dropped import (
    BAD_QUERY,
    COUNTS,
    NO_QUERY,
    REASON,
    UNKNOWN_ITEM,
    DroppedRows,
    column_faults,
    count_reasons,
    first_reasons,
    summed,
)
from msdcore.batch.layout import ITEM, Layout
from msdcore.policy import Policy
from msdcore.spark.catalog.entry import with_exclusions
from msdcore.spark.catalog.inputs import read_inputs
from msdcore.spark.frames import spark_schema
from msdcore.spark.groups import check_inputs
from msdcore.spark.shipping import in_worker


def among_candidates(
    candidates: DataFrame, catalog: DataFrame | None, policy: Policy, columns: Columns, exclude: DataFrame | None
) -> list[DroppedRows]:
    inputs = check_inputs(candidates, catalog, policy, columns, exclude)
    layout, rows = inputs.layout, inputs.candidates
    if inputs.catalog is not None:

        def judge(items: pa.Table) -> pa.Table:
            reasons = first_reasons(column_faults(layout.attributes, items), items.num_rows)
            return pa.table({"known": items[ITEM], REASON: reasons})

        fields = [T.StructField("known", rows.schema[ITEM].dataType), T.StructField(REASON, T.StringType())]
        judged = _mapped(inputs.catalog, judge, T.StructType(fields)).dropDuplicates(["known"])
        rows = rows.join(judged, on=F.col(ITEM) == F.col("known"), how="left")
        rows = rows.withColumn(REASON, F.when(F.col("known").isNull(), UNKNOWN_ITEM).otherwise(F.col(REASON)))
    return _counted(rows.drop("known"), lambda table: count_reasons(layout, table))


def in_catalog(
    catalog: DataFrame,
    policy: Policy,
    queries: DataFrame | None,
    by: str | Sequence[str] | None,
    columns: Columns,
    exclude: DataFrame | None,
    similarity: str,
) -> list[DroppedRows]:
    """A bad item is dropped once for each query, and a bad query drops every item."""
    inputs = read_inputs(catalog, policy, queries, by, columns, exclude, similarity)
    layout, scoring = inputs.task.layout, inputs.task.scoring
    if inputs.queries is None or scoring is None:
        return _counted(with_exclusions(inputs), lambda table: count_reasons(layout, table))

    def of_items(items: pa.Table) -> pa.Table:
        faults = column_faults(scoring.attributes, pa.table({"t0": items[scoring.item_column]}))
        return count_reasons(layout, items.append_column(REASON, first_reasons(faults, items.num_rows)))

    query_input = (
        inputs.queries.dropDuplicates(layout.keys).withColumn(ITEM, F.col("q0")).withColumnRenamed(VECTOR, "t0")
    )
    scorer: Layout = replace(layout, attributes=scoring.attributes)
    unasked = _counted(query_input, lambda table: count_reasons(scorer, table))
    asked = query_input.count() - sum(entry.rows for entry in unasked)
    counts = [replace(entry, rows=entry.rows * asked) for entry in _counted(inputs.distinct_items(), of_items)]
    for entry in unasked:
        reason = entry.reason if entry.reason == NO_QUERY else BAD_QUERY
        counts.append(DroppedRows(reason, entry.rows * scoring.catalog_rows, entry.example))
    return summed(counts)


def _counted(rows: DataFrame, count: Callable[[pa.Table], pa.Table]) -> list[DroppedRows]:
    by_batch = _mapped(rows, count, spark_schema(COUNTS))
    return summed(DroppedRows(*row) for row in by_batch.groupBy(REASON).agg(F.sum("rows"), F.min("example")).collect())


def _mapped(rows: DataFrame, step: Callable[[pa.Table], pa.Table], output: T.StructType) -> DataFrame:
    def each(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return in_worker(done for batch in batches for done in step(pa.Table.from_batches([batch])).to_batches())

    return rows.mapInArrow(each, output)
