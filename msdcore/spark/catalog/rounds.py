"""The driver's side of the partitioned plan: the catalog stays in shards, and requests and replies are shuffled."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial, reduce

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
    opened = _through(
        ordered.withColumn(TASK, F.spark_partition_id()), partial(messages.open_searches, shards=shards), task
    )

    home = F.element_at(every_shard, F.pmod(F.xxhash64(ITEM), F.lit(len(numbers))).cast("int") + 1)
    window_rows = max(_WINDOW_BYTES // row_bytes, 1)
    packed = _through(items.withColumn(SHARD, home), lambda _, batches: messages.pack_items(batches, window_rows), task)
    with ExitStack() as held:
        stored = _held(packed.repartition(shards, SHARD), held)
        stored.count()  # only then does Spark know how it is partitioned
        state = _state(opened, held)
        states = [state]
        while blocks := state.where(_is(Kind.SEARCHES)).count():
            state = _state(_one_round(task, state, stored, every_shard, shards, min(tasks, blocks)), held)
            states.append(state)
        lists = _settled(reduce(DataFrame.union, [state.where(_is(Kind.LISTS)) for state in states]), tasks)
    return _through(lists, lambda _, batches: messages.unpack_lists(batches), task, task.layout.output)


def _one_round(
    task: Task, state: DataFrame, stored: DataFrame, every_shard: Column, shards: int, tasks: int
) -> DataFrame:
    addressed = F.explode(F.when(_is(Kind.REQUESTS), every_shard).otherwise(F.array(SHARD)))
    requests = state.where(_is(Kind.REQUESTS) | _is(Kind.FETCHES)).withColumn(SHARD, addressed)
    # Both sides are partitioned alike already, so Spark drops this shuffle and the catalog stays where it is.
    met = stored.unionByName(requests.repartition(shards, SHARD)).repartition(shards, SHARD)
    replies = _through(met.sortWithinPartitions(SHARD, KIND), messages.answer_requests, task)
    gathered = state.where(_is(Kind.SEARCHES)).unionByName(replies).repartition(tasks, BLOCK)
    return _through(gathered.sortWithinPartitions(BLOCK, KIND, SHARD), messages.advance_searches, task)


def _held(frame: DataFrame, held: ExitStack) -> DataFrame:
    """The frame, kept on the executors' disks from its first use until `held` closes."""
    frame = frame.persist(StorageLevel.DISK_ONLY)
    held.callback(frame.unpersist, blocking=True)
    return frame


def _state(frame: DataFrame, held: ExitStack) -> DataFrame:
    cut = without_plan(frame)
    return local_checkpoint(frame) if cut is None else _held(cut, held)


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
    if cut is None:
        return local_checkpoint(shuffled)
    cut.isEmpty()  # writes the files, while what they are made from is still held
    return cut


def _shard_numbers(session: SparkSession, shards: int) -> list[int]:
    """A number that Spark hashes to each partition. With 0, 1, 2, ... some would get three shards and others none."""
    partition = F.pmod(F.hash("id"), F.lit(shards))
    found = session.range(32 * shards, numPartitions=1).groupBy(partition).agg(F.min("id").alias(SHARD)).collect()
    return sorted(row[SHARD] for row in found)
