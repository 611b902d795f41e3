"""All that differs between Spark 3.5, 4.0, 4.1 and 4.2. Other modules call these, and never ask for the version."""

import logging
import re
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
import pyspark
from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from msdcore.errors import InputError
from msdcore.spark.frames import arrow_schema, spark_schema
from msdcore.spark.shipping import is_connect

_VERSION = tuple(int(part) for part in re.findall(r"\d+", pyspark.__version__)[:3])
_IS_SPARK_3 = _VERSION < (4,)
# The Arrow library in Spark 3.5 does not run on Java 21.
OLDEST_JAVA, NEWEST_JAVA = (8, 17) if _IS_SPARK_3 else (17, None)
# Each build of Delta serves one minor version of Spark, from the given release on. Later releases come first.
_DELTA_FROM = [
    ((4, 2, 0), "delta-spark_4.2_2.13:4.4.1"),
    ((4, 1, 0), "delta-spark_4.1_2.13:4.4.1"),
    ((4, 0, 1), "delta-spark_4.0_2.13:4.4.1"),
    ((4, 0, 0), "delta-spark_2.13:4.0.0"),
    ((3, 5, 3), "delta-spark_2.12:3.3.3"),
    ((3, 5, 0), "delta-spark_2.12:3.2.0"),
]
# Spark 4 gives these faults of the data a name. In Spark 3.5 they have only their words.
UNNAMED_DATA_FAULTS = (
    "Malformed records are detected in|Conflicting directory structures|Conflicting partition column names"
    "|Parquet column cannot be converted|Could not read footer for file"
)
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


def is_unreadable_parquet_type(error: Exception) -> bool:
    """Whether Spark refused a Parquet file for the type of one of its columns."""
    return re.search(r"\[PARQUET_TYPE_|Illegal Parquet type|Parquet type not (yet )?supported", str(error)) is not None


def java_stack(error: PySparkException) -> str:
    """The JVM's account of an error, with its causes, or empty text where Spark keeps none."""
    return getattr(error, "stackTrace" if _IS_SPARK_3 else "_stackTrace", None) or ""


def metadata_context(session: SparkSession) -> Any:
    """What `pyspark.ml` takes to save and load a stage's metadata."""
    return session.sparkContext if _IS_SPARK_3 else session


def delta_coordinate() -> str | None:
    """The Maven coordinate of the Delta that fits this Spark, or None for a Spark that we do not know."""
    fitting = (artifact for first, artifact in _DELTA_FROM if first[:2] == _VERSION[:2] and first <= _VERSION)
    return next((f"io.delta:{artifact}" for artifact in fitting), None)


def resolve_jars(jvm: Any, coordinate: str, ivy_settings: str, cache: str | None, skip: list[str], log: Any) -> Any:
    """Spark's own resolver for --packages, which is private. It returns a Scala sequence of paths."""
    option, excluded = jvm.scala.Option.apply, jvm.PythonUtils.toSeq(skip)
    if _IS_SPARK_3:
        maven = getattr(getattr(jvm.org.apache.spark.deploy, "SparkSubmitUtils$"), "MODULE$")
        getattr(maven, "printStream_$eq")(log)
    else:
        maven = jvm.org.apache.spark.util.MavenUtils
    last = [] if _IS_SPARK_3 else [log]
    ivy = maven.loadIvySettings(ivy_settings, option(None), option(cache), *last)
    uncached = [option(None)] if _VERSION >= (3, 5, 2) else []
    return maven.resolveMavenCoordinates(coordinate, ivy, *uncached, True, excluded, False, *last)


def silence_query_logs() -> None:
    """From Spark 4.0 on, PySpark prints a record of every failed query besides raising the error."""
    if not _IS_SPARK_3:
        from pyspark.logger import PySparkLogger

        for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
            PySparkLogger.getLogger(name).setLevel(logging.CRITICAL)
