"""A caller's Spark DataFrame, and its columns under the plain names of `layout`."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.column_names import Columns
from msdcore.batch.features import JSON_SAMPLE_ROWS, json_element_type
from msdcore.batch.layout import Attributes, Role
from msdcore.batch.schema import InputSchema, is_text, quoted_name
from msdcore.columns.values import is_list_type
from msdcore.errors import InputError

_ALS_SCORE = "rating"
# PySpark's own converters are private, and differ from version to version.
_ARROW_TYPES: dict[type[T.DataType], pa.DataType] = {
    T.NullType: pa.null(),
    T.BooleanType: pa.bool_(),
    T.ByteType: pa.int8(),
    T.ShortType: pa.int16(),
    T.IntegerType: pa.int32(),
    T.LongType: pa.int64(),
    T.FloatType: pa.float32(),
    T.DoubleType: pa.float64(),
    T.StringType: pa.string(),
    T.BinaryType: pa.binary(),
    T.DateType: pa.date32(),
    T.TimestampType: pa.timestamp("us", "UTC"),
    T.TimestampNTZType: pa.timestamp("us"),
    T.DayTimeIntervalType: pa.duration("us"),
    **({T.TimeType: pa.time64("ns")} if hasattr(T, "TimeType") else {}),
}
_SPARK_TYPES = {arrow.id: spark for spark, arrow in _ARROW_TYPES.items()} | {
    pa.large_string().id: T.StringType,
    pa.large_binary().id: T.BinaryType,
    pa.binary(1).id: T.BinaryType,
}


@dataclass(frozen=True)
class Source:
    """An input whose columns are reached by position, so that dots, backticks and capitals in names mean nothing."""

    frame: DataFrame
    schema: InputSchema
    columns: dict[str, Column]
    types: dict[str, T.DataType]
    role: Column | None = None  # for nested candidates, where a group may have none

    @classmethod
    def of(cls, frame: DataFrame, label: str) -> "Source":
        if not isinstance(frame, DataFrame):
            hint = " For pandas, use diversify_pandas." if type(frame).__module__.startswith("pandas") else ""
            raise InputError(f"The {label} must be a Spark DataFrame, not {type(frame).__name__}.{hint}")
        if frame.isStreaming:
            raise InputError(f"The {label} must be a batch DataFrame. For a stream, call this in foreachBatch.")
        fields = frame.schema.fields
        places = [f"_{place}" for place in range(len(fields))]
        return cls._build(frame.toDF(*places), label, fields, map(F.col, places))

    @classmethod
    def of_candidates(cls, frame: DataFrame, columns: Columns, label: str = "candidates") -> "Source":
        """Rows of (query, item, score), or ALS's one array of recommendations for each query."""
        source = cls.of(frame, label)
        nested = {
            name: kind.elementType
            for name, kind in source.types.items()
            if isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.StructType)
        }
        holding_items = [name for name, entry in nested.items() if columns.item in entry.names] or list(nested)
        if columns.item in source.schema or len(holding_items) != 1:
            return source
        name = holding_items[0]
        inner = list(nested[name])
        entries = [F.col("entry").getField(field.name) for field in inner]
        known = [*nested[name].names, *source.columns]
        if columns.score == "score" and "score" not in known and _ALS_SCORE in nested[name].names:
            inner.append(T.StructField("score", nested[name][_ALS_SCORE].dataType))
            entries.append(F.col("entry").getField(_ALS_SCORE))
        outer = [field for field in frame.schema.fields if field.name not in (name, *nested[name].names)]
        exploded = source.frame.select("*", F.posexplode_outer(source.columns[name]).alias("place", "entry"))
        role = F.when(F.col("place").isNull(), Role.PLACEHOLDER.value).otherwise(Role.CANDIDATE.value)
        values = [*(source.columns[field.name] for field in outer), *entries]
        return cls._build(exploded, label, [*outer, *inner], values, role)

    @classmethod
    def _build(
        cls,
        frame: DataFrame,
        label: str,
        fields: list[T.StructField],
        values: Iterable[Column],
        role: Column | None = None,
    ) -> "Source":
        schema = InputSchema(label, pa.schema([(field.name, arrow_type(field.dataType)) for field in fields]))
        columns = {field.name: value for field, value in zip(fields, values, strict=True)}
        return cls(frame, schema, columns, {field.name: field.dataType for field in fields}, role)

    def id_column(self, name: str, shared: pa.DataType) -> Column:
        """An id in the type that all inputs share. The cast also drops a collation, so equal means the same bytes."""
        value = self.columns[name].cast(spark_type(shared))
        return F.when(~F.isnan(value), value) if pa.types.is_floating(shared) else value

    def attribute(self, attributes: Attributes, plain: str) -> Column:
        """A column of the distance or a rule, with ML vectors as plain structs and JSON text as arrays."""
        name = attributes.names[plain]
        value, kind = self.columns[name], self.types[name]
        if isinstance(kind, T.UserDefinedType):
            # A null vector crosses Arrow with null in every field, which Arrow refuses unless they are nullable.
            return F.unwrap_udt(value).cast(kind.sqlType().simpleString())
        if plain in attributes.terms and is_text(self.schema.schema.field(name).type):
            sample = self.frame.select(value).where(F.trim(value) != "").take(JSON_SAMPLE_ROWS)
            element = json_element_type(attributes, plain, [row[0] for row in sample])
            if element is not None:
                return F.from_json(value, T.ArrayType(spark_type(element)))
        return value


def arrow_type(kind: T.DataType) -> pa.DataType:
    """A type that Arrow cannot carry becomes a struct named for it, which every check refuses if it is used."""
    if isinstance(kind, T.UserDefinedType):
        return arrow_type(kind.sqlType())
    if isinstance(kind, T.DecimalType):
        return pa.decimal128(kind.precision, kind.scale)
    if isinstance(kind, T.ArrayType):
        return pa.list_(pa.field("element", arrow_type(kind.elementType), kind.containsNull))
    if isinstance(kind, T.MapType):
        return pa.map_(arrow_type(kind.keyType), pa.field("value", arrow_type(kind.valueType), kind.valueContainsNull))
    if isinstance(kind, T.StructType):
        return pa.struct(arrow_schema(kind))
    return _ARROW_TYPES[type(kind)] if type(kind) in _ARROW_TYPES else pa.struct([(kind.simpleString(), pa.null())])


def arrow_schema(schema: T.StructType) -> pa.Schema:
    return pa.schema([pa.field(field.name, arrow_type(field.dataType), field.nullable) for field in schema])


def spark_type(kind: pa.DataType) -> T.DataType:
    """Raises TypeError where Spark has no such type."""
    if pa.types.is_dictionary(kind):
        return spark_type(kind.value_type)
    if pa.types.is_decimal(kind):
        return T.DecimalType(kind.precision, kind.scale)
    if pa.types.is_timestamp(kind):
        return T.TimestampType() if kind.tz else T.TimestampNTZType()
    if pa.types.is_map(kind):
        return T.MapType(spark_type(kind.key_type), spark_type(kind.item_type), kind.item_field.nullable)
    if is_list_type(kind):
        return T.ArrayType(spark_type(kind.value_type), kind.value_field.nullable)
    if pa.types.is_struct(kind):
        return T.StructType([T.StructField(field.name, spark_type(field.type), field.nullable) for field in kind])
    if kind.id not in _SPARK_TYPES:
        raise TypeError(f"Spark has no type for Arrow's {kind}.")
    return _SPARK_TYPES[kind.id]()


def spark_schema(schema: pa.Schema) -> T.StructType:
    return T.StructType([T.StructField(field.name, spark_type(field.type)) for field in schema])


def quoted(name: str) -> Column:
    return F.col(quoted_name(name))


def try_cast(name: str, kind: T.DataType) -> Column:
    """The named column in another type, and null where it cannot have it, whether ANSI mode is on or off."""
    return F.expr(f"try_cast({quoted_name(name)} as {kind.simpleString()})")
