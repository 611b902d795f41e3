"""The driver's side of the partitioned plan: the catalog stays in shards, and requests and replies are shuffled."""

from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from msdcore.batch.catalog import messages
from msdcore.batch.catalog.messages import BLOCK, KIND, MESSAGE, SHARD, TASK, Kind
from msdcore.batch.catalog.task import Task
from msdcore.batch.layout import ITEM
from msdcore.spark.compatibility import local_checkpoint
from msdcore.spark.frames import spark_schema
from msdcore.spark.shipping import in_worker, without_plan

_WINDOW_BYTES = 64 * 2**20


def solve_in_rounds(
    task: Task, groups: DataFrame, items: DataFrame, *, shards: int, tasks: int, row_bytes: int
) -> DataFrame:
    """Search until every group is finished. `groups` has the rows that `open_searches` reads, in any order."""
    numbers = _shard_numbers(items.sparkSession, shards)
    every_shard = F.array(*(F.lit(number).cast("long") for number in numbers))
    keys = task.layout.keys
    ordered = groups.repartition(tasks, *keys).sortWithinPartitions(*keys) if keys else groups
    opened = _through(ordered.withColumn(TASK, F.spark_partition_id()), messages.open_searches, task)
    state = _settled(opened, tasks)

    home = F.element_at(every_shard, F.pmod(F.xxhash64(ITEM), F.lit(len(numbers))).cast("int") + 1)
    window_rows = max(_WINDOW_BYTES // row_bytes, 1)
    packed = _through(items.withColumn(SHARD, home), lambda _, batches: messages.pack_items(batches, window_rows), task)
    stored = packed.repartition(shards, SHARD).persist(StorageLevel.DISK_ONLY)
    try:
        stored.count()
        while blocks := state.where(_is(Kind.REQUESTS)).count():
            state = _settled(_one_round(task, state, stored, every_shard, shards, min(tasks, blocks)), tasks)
    finally:
        stored.unpersist(blocking=True)
    return _through(state, lambda _, batches: messages.unpack_lists(batches), task, task.layout.output)


def _one_round(
    task: Task, state: DataFrame, stored: DataFrame, every_shard: Column, shards: int, tasks: int
) -> DataFrame:
    requests = state.where(_is(Kind.REQUESTS)).withColumn(SHARD, F.explode(every_shard)).repartition(shards, SHARD)
    # Both sides are partitioned alike already, so Spark drops this shuffle and the catalog stays where it is.
    met = stored.unionByName(requests).repartition(shards, SHARD).sortWithinPartitions(SHARD, KIND)
    replies = _through(met, messages.answer_requests, task)
    gathered = state.where(_is(Kind.SEARCHES)).unionByName(replies).repartition(tasks, BLOCK)
    advanced = _through(gathered.sortWithinPartitions(BLOCK, KIND, SHARD), messages.advance_searches, task)
    return advanced.unionByName(state.where(_is(Kind.LISTS)))


def _is(kind: Kind) -> Column:
    return F.col(KIND) == kind.value


def _through(
    frame: DataFrame,
    step: Callable[[Task, Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]],
    task: Task,
    schema: pa.Schema = MESSAGE,
) -> DataFrame:
    return frame.mapInArrow(lambda batches: in_worker(step(task, batches)), spark_schema(schema))


def _settled(frame: DataFrame, tasks: int) -> DataFrame:
    """The frame, computed once, under a plan of one node.

    Classic Spark keeps it in shuffle files, which need no cache and are made again if an executor is lost. Where
    `without_plan` cannot hold on to those, it is a local checkpoint.
    """
    shuffled = frame.repartition(tasks, BLOCK)
    cut = without_plan(shuffled)
    return local_checkpoint(shuffled) if cut is None else cut


def _shard_numbers(session: SparkSession, shards: int) -> list[int]:
    """A number that Spark hashes to each partition. With 0, 1, 2, ... some would get three shards and others none."""
    partition = F.pmod(F.hash("id"), F.lit(shards))
    found = session.range(32 * shards, numPartitions=1).groupBy(partition).agg(F.min("id").alias(SHARD)).collect()
    return sorted(row[SHARD] for row in found)
