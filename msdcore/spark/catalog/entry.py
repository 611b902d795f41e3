"""`diversify_catalog`, and its choice between one task and partitioned rounds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from msdcore.batch.allocation.limits import split_policy
from msdcore.batch.catalog.in_task import solve_departments, solve_queries
from msdcore.batch.catalog.queries import ScoredPart
from msdcore.batch.catalog.task import Scoring, Task
from msdcore.batch.column_names import Columns
from msdcore.batch.items import distinct_items
from msdcore.batch.layout import ITEM, Role
from msdcore.columns.arrow import flags
from msdcore.errors import PolicyError
from msdcore.policy import Policy
from msdcore.spark.allocation import allocate
from msdcore.spark.catalog.inputs import CatalogInputs, read_inputs, with_role
from msdcore.spark.catalog.rounds import solve_in_rounds
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.frames import InputFrame, spark_schema
from msdcore.spark.per_group import with_rows
from msdcore.spark.shipping import broadcast_limit, in_worker, ship, task_count

SHARD_BYTES = 128 * 2**20
GROUP_BYTES = 256 * 2**20  # the most that one task is given of one group


def diversify_catalog(
    catalog: DataFrame,
    policy: Policy,
    queries: DataFrame | None = None,
    by: str | Sequence[str] | None = None,
    columns: Columns | None = None,
    exclude: DataFrame | None = None,
    *,
    similarity: str = "dot",
    partitions: int | None = None,
    groups: DataFrame | None = None,
    history: DataFrame | None = None,
) -> DataFrame:
    """Choose each group's list from every item of the catalog, with a bound that covers them all.

    A catalog that fits in an executor is solved by each action on the result. One that is split is solved by this
    call, and actions then only read the lists.

    Parameters
    ----------
    catalog : DataFrame
        One row for each item, with its features and the rules' columns.
    policy : Policy
        The length, the trade-off and the rules.
    queries : DataFrame, optional
        One row for each query, with its vector. Each gets a list. Without queries, items are scored by the catalog's
        score column, if it has one.
    by : str or list of str, optional
        In place of `queries`: catalog columns, each value of which gets a list. With neither, there is one list.
    columns : Columns, optional
        The names of your columns.
    exclude : DataFrame, optional
        (query, item) rows that may not be chosen.
    similarity : str
        An item's score for a query: the "dot" product or the "cosine" of their vectors.
    partitions : int, optional
        Splits the catalog into this many shards. It does not change the result.
    groups, history : DataFrame, optional
        As in `diversify`, with the `by` columns in place of the query's if there are no queries.

    Returns
    -------
    DataFrame
        One row for each group, as from `diversify`.
    """
    if split_policy(policy)[1]:
        if queries is None or by is not None:
            raise PolicyError(
                "Exposure needs queries or candidates. For one list a department, use allocate on candidates."
            )
        InputFrame.of(queries, "queries")  # refuses pandas, which `allocate` would take
        options: dict[str, Any] = {
            "similarity": similarity,
            "partitions": partitions,
            "groups": groups,
            "history": history,
        }
        return allocate(None, catalog, policy, columns, exclude, queries=queries, **options).lists
    inputs = read_inputs(catalog, policy, queries, by, columns, exclude, similarity, groups, history, needs_groups=True)
    tasks = task_count(catalog.sparkSession)
    shards = task_count(catalog.sparkSession, partitions)
    if partitions is None:
        shards = max(shards, -(-inputs.bytes // SHARD_BYTES))
    if inputs.queries is None or inputs.task.scoring is None:
        most_rows = (
            GROUP_BYTES // inputs.row_bytes if partitions is None else inputs.task.effort.opening(inputs.task.settings)
        )
        return _for_departments(inputs, most_rows, shards, tasks)

    query_input = inputs.query_rows()
    if partitions is None and inputs.bytes <= broadcast_limit(catalog.sparkSession):
        return _for_queries_in_task(inputs, inputs.task.scoring, query_input, tasks)
    items = inputs.screened(inputs.distinct_items())
    return solve_in_rounds(inputs.task, query_input, items, shards=shards, tasks=tasks, row_bytes=inputs.row_bytes)


@dataclass(frozen=True)
class _Shipped:
    """The catalog travels as it is stored, and each Python worker reads it for the solver once."""

    task: Task
    scoring: Scoring
    rows: pa.Table

    @cached_property
    def catalog(self) -> ScoredPart:
        return ScoredPart(self.task, self.scoring, self.rows)


def _for_queries_in_task(inputs: CatalogInputs, scoring: Scoring, query_input: DataFrame, tasks: int) -> DataFrame:
    task, rows = inputs.task, to_arrow(inputs.items)
    rows = pa.concat_tables([distinct_items(inputs.named, rows), rows.filter(flags(rows[ITEM].is_null()))])
    shipped = ship(query_input.sparkSession, _Shipped(task, scoring, rows))

    def solve_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return in_worker(solve_queries(task, scoring, shipped.value.catalog, batches))

    together = query_input.repartition(tasks, *task.layout.keys).sortWithinPartitions(*task.layout.keys)
    return together.mapInArrow(solve_partition, spark_schema(task.layout.output))


def _for_departments(inputs: CatalogInputs, most_rows: int, shards: int, tasks: int) -> DataFrame:
    """Groups of more than `most_rows` rows are split among the shards, and each of the others goes to one task."""
    task, keys, rows = inputs.task, inputs.task.layout.keys, with_exclusions(inputs)
    if (screened := inputs.screened(rows)) is not rows:  # a group whose items are all ineligible still gets its row
        rows = with_rows(screened, with_role(inputs.items.select(*keys).distinct(), Role.PLACEHOLDER) if keys else None)
    own = inputs.per_group

    def in_rounds(groups: DataFrame, items: DataFrame, tasks: int) -> DataFrame:
        if own is not None:
            groups = with_rows(with_role(groups, Role.CANDIDATE), own.join(groups, keys, "left_semi") if keys else own)
            groups = groups if keys else groups.repartition(1)
        return solve_in_rounds(task, groups, items, shards=shards, tasks=tasks, row_bytes=inputs.row_bytes)

    if not keys:
        the_group = rows.sparkSession.range(1, numPartitions=1)
        if inputs.rows > most_rows:
            return in_rounds(the_group, rows, 1)
        # The placeholder gives an empty catalog its row.
        rows = rows.unionByName(with_role(the_group, Role.PLACEHOLDER).drop("id"), allowMissingColumns=True)
        return _in_task(task, with_rows(rows, own).repartition(1))

    sizes = inputs.items.dropna(subset=keys).groupBy(*keys).count()
    large = sizes.where(F.col("count") > most_rows).select(*keys)
    if inputs.rows <= most_rows or large.isEmpty():
        return _in_task(task, with_rows(rows, own).repartition(tasks, *keys).sortWithinPartitions(*keys))
    small = with_rows(rows, own).join(large, on=keys, how="left_anti")
    small = small.repartition(tasks, *keys).sortWithinPartitions(*keys)
    return _in_task(task, small).union(in_rounds(large, rows.join(large, on=keys, how="left_semi"), tasks))


def with_exclusions(inputs: CatalogInputs) -> DataFrame:
    """An excluded item stays as a placeholder, so that a group with nothing left still gets its row."""
    rows = inputs.distinct_items()
    if inputs.exclude is None:
        return with_role(rows, Role.CANDIDATE)
    marked = rows.join(inputs.exclude.distinct().withColumn("seen", F.lit(True)), on=inputs.exclude.columns, how="left")
    return with_role(marked, F.when(F.col("seen"), Role.PLACEHOLDER.value).otherwise(Role.CANDIDATE.value)).drop("seen")


def _in_task(task: Task, rows: DataFrame) -> DataFrame:
    return rows.mapInArrow(
        lambda batches: in_worker(solve_departments(task, batches)), spark_schema(task.layout.output)
    )
