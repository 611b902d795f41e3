"""Parquet, with the types and encodings that Python writes and Spark's reader refuses."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.columns.values import is_list_type
from msdcore.errors import InputError
from msdcore.io.storage import Location
from msdcore.spark.compatibility import is_unreadable_parquet_type
from msdcore.spark.frames import quoted, spark_type

_MAGIC = b"PAR1"
_STORED_AS = {
    pa.float16(): T.BinaryType(),
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
}


def read_parquet(
    spark: SparkSession, reader: DataFrameReader, path: str, first_file: Location, needed: Collection[str]
) -> DataFrame:
    footer = _footer(first_file)
    chunks = (footer.row_group(0).column(place) for place in range(footer.num_columns if footer.num_row_groups else 0))
    if any("BYTE_STREAM_SPLIT" in chunk.encodings for chunk in chunks):
        spark.conf.set("spark.sql.parquet.enableVectorizedReader", "false")
    try:
        return reader.parquet(path)
    except (AnalysisException, Py4JJavaError) as error:
        if not is_unreadable_parquet_type(error):
            raise
    spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    return _read_by_footer(reader, path, footer.schema.to_arrow_schema(), needed)


def _footer(file: Location) -> pq.FileMetaData:
    size = file.size()
    tail = file.read(max(0, size - 8))
    length = int.from_bytes(tail[:4], "little") + 8
    try:
        if tail.endswith(_MAGIC) and length < size:
            return pq.read_metadata(pa.BufferReader(_MAGIC + file.read(size - length)))
    except (pa.ArrowException, OSError):
        pass
    raise InputError(f"{file} is not a Parquet file, or was cut short. If it is text, set `format` to csv or json.")


def _read_by_footer(reader: DataFrameReader, path: str, schema: pa.Schema, needed: Collection[str]) -> DataFrame:
    stored = T.StructType()
    for field in schema:
        if (kind := _stored_type(field.type)) is not None:
            stored.add(field.name, kind)
        elif field.name in needed:
            raise InputError(f"the column {field.name!r} has the type {field.type}, which Spark cannot read.")
    frame = reader.schema(stored).parquet(path)
    types = {field.name: field.type for field in schema}
    return frame.select(*(_decoded(quoted(name), types.get(name, pa.null())).alias(name) for name in frame.columns))


def _stored_type(kind: pa.DataType) -> T.DataType | None:
    if kind in _STORED_AS:
        return _STORED_AS[kind]
    if is_list_type(kind):
        element = _stored_type(kind.value_type)
        return None if element is None else T.ArrayType(element)
    if _is_nanoseconds(kind):
        return T.LongType()
    try:
        return None if pa.types.is_temporal(kind) and not _is_moment(kind) else spark_type(kind)
    except TypeError:
        return None


def _decoded(values: Column, kind: pa.DataType) -> Column:
    if is_list_type(kind) and (kind.value_type == pa.float16() or _is_nanoseconds(kind.value_type)):
        return F.transform(values, lambda value: _decoded(value, kind.value_type))
    if _is_nanoseconds(kind):
        return F.timestamp_micros(F.call_function("div", values, F.lit(1000)))
    return _half_to_float(values) if kind == pa.float16() else values


def _half_to_float(two_bytes: Column) -> Column:
    """IEEE 754 binary16, little-endian: a sign, 5 bits of exponent and 10 of fraction."""
    swapped = F.conv(F.hex(two_bytes), 16, 10).cast("int")
    bits = swapped.bitwiseAND(255) * 256 + F.shiftright(swapped, 8)
    exponent, fraction = F.shiftright(bits, 10).bitwiseAND(31), bits.bitwiseAND(1023)
    size = (
        F.when(exponent == 0, fraction * 2.0**-24)
        .when(exponent < 31, (fraction + 1024) * F.pow(2.0, exponent - 25))
        .when(fraction == 0, float("inf"))
        .when(fraction > 0, float("nan"))
    )
    return F.when(bits >= 2**15, -size).otherwise(size).cast("float")


def _is_moment(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) or pa.types.is_date(kind)


def _is_nanoseconds(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) and kind.unit == "ns"
