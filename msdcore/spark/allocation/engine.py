"""The passes of an allocation as Spark jobs. Each row holds one block of groups: its packed rows and its holdings."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from operator import add
from typing import Any

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.allocation.blocks import BlockReader
from msdcore.batch.allocation.passes import Bidding, Claims, Grants, Step, Stored, Tally
from msdcore.spark.compatibility import local_checkpoint, to_arrow
from msdcore.spark.crossing import spaced_out
from msdcore.spark.frames import spark_schema
from msdcore.spark.shipping import in_worker, ship, without_plan

ROWS, HOLDINGS, TALLY = "rows", "holdings", "tally"
_BLOCKS = pa.schema([(name, pa.binary()) for name in (ROWS, HOLDINGS, TALLY)])
_CLAIMS = pa.schema([(name, pa.int64()) for name in Claims._fields])
Batches = Iterable[pa.RecordBatch]
# Yields each block of a task, with its packed rows.
Visit = Callable[[BlockReader, Batches], Iterator[tuple[Any, Stored]]]


class InSpark:
    """The blocks stay on the executors' disks. What a lost executor held is computed again, and comes out the same."""

    def __init__(self, source: DataFrame, reader: Any, rows_of: Callable[[BlockReader, Batches], Batches]) -> None:
        """`reader` is shipped. `rows_of` turns a partition of `source` into rows with each group's side by side."""
        self._frame, self._reader, self._is_held = source, reader, False
        self._visit: Visit = partial(_cut_into_blocks, rows_of)

    def update(self, step: Step) -> Tally:
        held = _held(self._through(self._input(), partial(_run_step, True), step, _BLOCKS))
        try:
            tally = _gathered(held)
        except BaseException:
            held.unpersist()
            raise
        self.release()
        self._frame, self._visit, self._is_held = held, _stored_blocks, True
        return tally

    def read(self, step: Step) -> Tally:
        return _gathered(self._through(self._input(), partial(_run_step, False), step, _BLOCKS))

    def grant(self, bidding: Bidding, *, needs_blocks: bool) -> Grants:
        claims = self._through(self._input(with_rows=needs_blocks), _run_bidding, bidding, _CLAIMS)
        ranked = Window.partitionBy("limit").orderBy(F.desc("priority"))
        total = F.sum("units").over(ranked.rangeBetween(Window.unboundedPreceding, Window.currentRow))
        granted = claims.withColumn("total", total).where(F.col("total") <= F.col("room"))
        found = to_arrow(granted.groupBy("limit").agg(F.min("priority"), F.max("total")))
        return Grants(*(column.to_numpy() for column in found.columns))

    def sample(self, share: float) -> "InSpark":
        def rows_of(reader: BlockReader, batches: Batches) -> Batches:
            tables = (reader.sampled(stored.load(), share) for _, stored in _stored_blocks(reader, batches))
            return (batch for rows in tables for batch in rows.to_batches())

        return InSpark(self._input(), self._reader, rows_of)

    def release(self) -> None:
        if self._is_held:
            self._frame.unpersist(blocking=True)

    def lists(self, schema: pa.Schema, tasks: int) -> DataFrame:
        """The result. It lives in shuffle files, so it needs no cache, and outlasts `release`."""
        outputs = self._through(self._input(with_rows=False), _run_output, None, _BLOCKS)
        shuffled = outputs.select(ROWS).repartition(tasks, F.xxhash64(ROWS))
        settled = without_plan(shuffled)
        settled = local_checkpoint(shuffled) if settled is None else settled
        settled.count()

        def unpack(batches: Batches) -> Iterator[pa.RecordBatch]:
            return (part for batch in batches for value in batch[0].drop_null() for part in _table(value).to_batches())

        return spaced_out(settled, f"octet_length({ROWS})").mapInArrow(unpack, spark_schema(schema))

    def _input(self, *, with_rows: bool = True) -> DataFrame:
        if not self._is_held:
            return self._frame
        rows = F.col(ROWS) if with_rows else F.lit(b"").cast(T.BinaryType())
        blocks = self._frame.where(F.col(HOLDINGS).isNotNull()).select(rows.alias(ROWS), HOLDINGS)
        return spaced_out(blocks, f"octet_length({ROWS}) + octet_length({HOLDINGS})")

    def _through(self, frame: DataFrame, run: Callable[..., Batches], step: Any, schema: pa.Schema) -> DataFrame:
        # A step holds vectors over the catalog, so it travels once to each executor, and not with each task.
        reader, visit, shipped = self._reader, self._visit, ship(frame.sparkSession, step)
        return frame.mapInArrow(
            lambda batches: in_worker(run(shipped.value, visit(reader.value, batches))), spark_schema(schema)
        )


def _held(frame: DataFrame) -> DataFrame:
    """The frame on disk, under a plan that does not grow from round to round."""
    cut = without_plan(frame)
    return local_checkpoint(frame) if cut is None else cut.persist(StorageLevel.DISK_ONLY)


def _gathered(frame: DataFrame) -> Tally:
    rows = frame.select(TALLY).where(F.col(TALLY).isNotNull()).collect()
    return reduce(add, (_loaded(row[0]) for row in rows), Tally())


def _cut_into_blocks(
    rows_of: Callable[[BlockReader, Batches], Batches], reader: BlockReader, batches: Batches
) -> Iterator[tuple[Any, Stored]]:
    for rows in reader.tables(rows_of(reader, batches)):
        yield _packed(rows), Stored(reader, lambda rows=rows: rows)  # type: ignore[misc]


def _stored_blocks(reader: BlockReader, batches: Batches) -> Iterator[tuple[Any, Stored]]:
    for batch in batches:
        for rows, holdings in zip(batch[ROWS].drop_null(), batch[HOLDINGS].drop_null(), strict=True):
            yield rows.as_buffer(), Stored(reader, partial(_table, rows), _loaded(holdings.as_buffer()))


def _run_step(is_kept: bool, step: Step, blocks: Iterator[tuple[Any, Stored]]) -> Batches:
    total = Tally()
    for rows, stored in blocks:
        total += step(stored)
        if is_kept:
            yield _row(rows.to_pybytes(), _dumped(stored.holdings), None)
    yield _row(None, None, _dumped(total))


def _run_bidding(bidding: Bidding, blocks: Iterator[tuple[Any, Stored]]) -> Batches:
    return (pa.record_batch(list(claims), schema=_CLAIMS) for _, stored in blocks for claims in bidding(stored))


def _run_output(_: None, blocks: Iterator[tuple[Any, Stored]]) -> Batches:
    for _, stored in blocks:
        if outputs := [held.output for held in stored.holdings]:
            yield _row(_packed(pa.Table.from_batches(outputs)).to_pybytes(), None, None)


def _row(*values: bytes | None) -> pa.RecordBatch:
    return pa.record_batch([pa.array([value], pa.binary()) for value in values], schema=_BLOCKS)


def _packed(rows: pa.Table) -> pa.Buffer:
    stream, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(stream, rows.schema, options=options) as writer:
        writer.write_table(rows.combine_chunks())
    return stream.getvalue()


def _table(value: pa.Scalar) -> pa.Table:
    return pa.ipc.open_stream(value.as_buffer(), options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def _dumped(value: object) -> bytes:
    """Compressed, since a task's usage is mostly zeros where the catalog is large."""
    plain = pickle.dumps(value)
    return len(plain).to_bytes(8, "little") + pa.compress(plain, "lz4", asbytes=True)


def _loaded(data: Any) -> Any:
    return pickle.loads(pa.decompress(data[8:], int.from_bytes(bytes(data[:8]), "little"), "lz4"))
