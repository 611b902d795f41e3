"""A caller's Spark DataFrame, and its columns under the plain names of `layout`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import Role
from msdcore.batch.nesting import Nesting, Shape, find_nesting
from msdcore.batch.schema import InputSchema, quoted_name
from msdcore.columns.ids import exact_limit
from msdcore.columns.values import is_list_type
from msdcore.errors import InputError

_DECLARED_TYPE = "__CHAR_VARCHAR_TYPE_STRING"  # where Spark notes that a string column of a table is a CHAR
_CHAR = re.compile(r"(?:array<)?char\((\d+)\)(?: collate \w+)?>?")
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
class InputFrame:
    """An input whose columns are reached by position, so that dots, backticks and capitals in names mean nothing."""

    frame: DataFrame
    schema: InputSchema
    columns: dict[str, Column]
    types: dict[str, T.DataType]
    widths: dict[str, int]  # of the columns of type CHAR, which Spark pads with spaces
    labels: dict[str, Column]  # the columns that are spelt another way for a rule or a distance: see `equality`
    role: Column | None = None  # for nested candidates, where a group may have none

    @classmethod
    def of(cls, frame: DataFrame, label: str, columns: Columns | None = None) -> "InputFrame":
        """With `columns`, features that have one column for each dimension are gathered into one."""
        if not isinstance(frame, DataFrame):
            hint = " For pandas, use diversify_pandas." if type(frame).__module__.startswith("pandas") else ""
            raise InputError(f"The {label} must be a Spark DataFrame, not {type(frame).__name__}.{hint}")
        if frame.isStreaming:
            raise InputError(f"The {label} must be a batch DataFrame. For a stream, call this in foreachBatch.")
        fields = frame.schema.fields
        places = [f"_{place}" for place in range(len(fields))]
        source = cls._build(frame.toDF(*places), label, fields, map(F.col, places))
        return source if columns is None else source._with_features(columns)

    @classmethod
    def of_candidates(cls, frame: DataFrame, columns: Columns, label: str = "candidates") -> "InputFrame":
        """Rows of (query, item, score), or one row a query in any shape that `find_nesting` knows."""
        source = cls.of(frame, label)
        nesting = find_nesting(source.schema.schema, columns)
        if nesting is None:
            return source._with_features(columns)
        entries, inner = source._entries(nesting)
        outer = [field for field in frame.schema.fields if nesting.is_outer(field.name)]
        exploded = source.frame.select("*", F.posexplode_outer(entries).alias("place", "entry"))
        role = F.when(F.col("place").isNull(), Role.PLACEHOLDER.value).otherwise(Role.CANDIDATE.value)
        values = [source.columns[field.name] for field in outer]
        values += [F.col("entry").getField(field) for field in nesting.inner.values()]
        fields = [*outer, *(T.StructField(name, inner[field]) for name, field in nesting.inner.items())]
        return cls._build(exploded, label, fields, values, role)._with_features(columns)

    def _entries(self, nesting: Nesting) -> tuple[Column, dict[str, T.DataType]]:
        """The candidates as an array of structs, and the type of each field. `unnest` does the same in Arrow."""
        nested = self.columns[nesting.column]
        types: dict[str, Any] = self.types
        kind = types[nesting.column]
        if nesting.shape is Shape.MAP:
            return F.map_entries(nested), {"key": kind.keyType, "value": kind.valueType}
        if nesting.shape is Shape.STRUCTS:
            return nested, {field.name: field.dataType for field in kind.elementType}

        def entry(_: Column, place: Column) -> Column:
            arrays = ((name, self.columns[name]) for name in nesting.inner)
            return F.struct(
                *(F.when(F.size(array) == F.size(nested), F.get(array, place)).alias(name) for name, array in arrays)
            )

        return F.transform(nested, entry), {name: types[name].elementType for name in nesting.inner}

    def _with_features(self, columns: Columns) -> "InputFrame":
        if not columns.has_dimensions(self.columns, self.schema.label):
            return self
        found = self.schema.dimension_types(columns)
        element = spark_type(found[0]) if len(set(found)) == 1 else T.DoubleType()
        name, kind = columns.features_name, T.ArrayType(element)
        vector = F.array(*(self.columns[dimension].cast(element) for dimension in columns.dimensions))
        schema = replace(self.schema, schema=self.schema.schema.append(pa.field(name, arrow_type(kind))))
        return replace(self, schema=schema, columns=self.columns | {name: vector}, types=self.types | {name: kind})

    @classmethod
    def _build(
        cls,
        frame: DataFrame,
        label: str,
        fields: list[T.StructField],
        values: Iterable[Column],
        role: Column | None = None,
    ) -> "InputFrame":
        schema = InputSchema(label, pa.schema([(field.name, arrow_type(field.dataType)) for field in fields]))
        columns = {field.name: value for field, value in zip(fields, values, strict=True)}
        declared = {field.name: field.metadata.get(_DECLARED_TYPE, field.dataType.simpleString()) for field in fields}
        widths = {name: int(char[1]) for name, kind in declared.items() if (char := _CHAR.fullmatch(kind))}
        return cls(frame, schema, columns, {field.name: field.dataType for field in fields}, widths, {}, role)

    def id_column(self, name: str, shared: pa.DataType) -> Column:
        """`read_ids` in Spark. The cast also drops a collation, so equal means the same bytes."""
        value, own = self.columns[name], arrow_type(self.types[name])
        if pa.types.is_floating(own):
            is_whole = (F.abs(value) < exact_limit(own)) & (value == F.rint(value))
            value = F.when(~F.isnan(value) if pa.types.is_floating(shared) else is_whole, value)
        return value.cast(spark_type(shared))


def arrow_type(kind: T.DataType) -> pa.DataType:
    """A type that Arrow cannot carry becomes a struct named for it, which every check refuses if it is used."""
    if isinstance(kind, T.UserDefinedType):
        return arrow_type(kind.sqlType())
    if isinstance(kind, T.CharType | T.VarcharType):
        return pa.string()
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
