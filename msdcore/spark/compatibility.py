"""All that differs between Spark 3.5, 4.0, 4.1 and 4.2. Other modules call these, and never ask for the version."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyspark
from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from msdcore.errors import InputError
from msdcore.spark.frames import arrow_schema, spark_schema
from msdcore.spark.shipping import is_connect

SPARK_VERSION = tuple(int(part) for part in pyspark.__version__.split(".")[:2])
_IS_SPARK_3 = SPARK_VERSION < (4, 0)
_ROWS_A_BATCH = 10_000


def to_arrow(frame: DataFrame) -> pa.Table:
    """`frame.toArrow()`. Spark 3.5 has no public way, so there each batch is collected as one binary value."""
    if not _IS_SPARK_3:
        return frame.toArrow()

    def encode(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            stream = pa.BufferOutputStream()
            with pa.ipc.new_stream(stream, batch.schema) as writer:
                writer.write_batch(batch)
            yield pa.record_batch([pa.array([stream.getvalue().to_pybytes()])], ["batch"])

    schema = arrow_schema(frame.schema)
    by_place = frame.toDF(*(f"_{place}" for place in range(len(schema))))
    parts = [pa.ipc.open_stream(row[0]).read_all() for row in by_place.mapInArrow(encode, "batch binary").collect()]
    return pa.concat_tables([schema.empty_table(), *(pa.table(part.columns, schema=schema) for part in parts)])


def from_arrow(session: SparkSession, table: pa.Table) -> DataFrame:
    """`session.createDataFrame(table)`, with the types of `spark_schema`."""
    wanted = spark_schema(table.schema)
    if not _IS_SPARK_3:
        return session.createDataFrame(table, wanted)
    schema = arrow_schema(wanted)

    def decode(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return (pa.ipc.read_record_batch(value.as_buffer(), schema) for batch in batches for value in batch[0])

    encoded = [(batch.serialize().to_pybytes(),) for batch in table.cast(schema).to_batches(_ROWS_A_BATCH)]
    return session.createDataFrame(encoded, "batch binary").coalesce(len(encoded) or 1).mapInArrow(decode, wanted)


def local_checkpoint(frame: DataFrame) -> DataFrame:
    """The frame, computed now and cut from its plan. It is held on disk where Spark allows the choice."""
    if not _IS_SPARK_3:
        return frame.localCheckpoint(storageLevel=StorageLevel.DISK_ONLY)
    if is_connect(frame.sparkSession):
        raise InputError("Over Spark Connect this needs Spark 4.0 or later. On Spark 3.5, use a classic session.")
    return frame.localCheckpoint()


def error_condition(error: PySparkException) -> str:
    """The name of a Spark error, such as PATH_NOT_FOUND, or empty text."""
    return (error.getErrorClass() if _IS_SPARK_3 else error.getCondition()) or ""


def java_stack(error: PySparkException) -> str:
    """The JVM's account of an error, with its causes, or empty text where Spark keeps none."""
    return getattr(error, "stackTrace" if _IS_SPARK_3 else "_stackTrace", None) or ""


def metadata_context(session: SparkSession) -> Any:
    """What `pyspark.ml` takes to save and load a stage's metadata."""
    return session.sparkContext if _IS_SPARK_3 else session


class DeltaBuild(NamedTuple):
    artifact: str
    version: str


def delta_build() -> DeltaBuild | None:
    """The build of Delta that is tested with this Spark, or None if there is none."""
    if pyspark.__version__.split("+")[0] in ("3.5.0", "3.5.1", "3.5.2"):  # Delta 3.2.1 and later need Spark 3.5.3
        return DeltaBuild("delta-spark_2.12", "3.2.0")
    builds: dict[tuple[int, ...], DeltaBuild] = {
        (3, 5): DeltaBuild("delta-spark_2.12", "3.3.3"),
        (4, 0): DeltaBuild("delta-spark_4.0_2.13", "4.4.1"),
        (4, 1): DeltaBuild("delta-spark_4.1_2.13", "4.4.1"),
        (4, 2): DeltaBuild("delta-spark_4.2_2.13", "4.4.1"),
    }
    return builds.get(SPARK_VERSION)
