"""A caller's Spark DataFrame, and its columns under the plain names of `layout`."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type

from msdcore.batch.column_names import Columns
from msdcore.batch.features import JSON_SAMPLE_ROWS, json_element_type
from msdcore.batch.layout import Attributes, Role
from msdcore.batch.schema import InputSchema, is_text, quoted_name
from msdcore.errors import InputError

_ALS_SCORE = "rating"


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
            fields = kind.sqlType()
            return F.unwrap_udt(value).cast(fields.toNullable() if isinstance(fields, T.StructType) else fields)
        if plain in attributes.terms and is_text(self.schema.schema.field(name).type):
            sample = self.frame.select(value).where(F.trim(value) != "").take(JSON_SAMPLE_ROWS)
            element = json_element_type(attributes, plain, [row[0] for row in sample])
            if element is not None:
                return F.from_json(value, T.ArrayType(spark_type(element)))
        return value


def arrow_type(kind: T.DataType) -> pa.DataType:
    """A type that Arrow cannot carry becomes a struct named for it, which every check refuses if it is used."""
    try:
        return to_arrow_type(kind, timezone="UTC")
    except PySparkException:
        return pa.struct([(kind.simpleString(), pa.null())])


def spark_type(kind: pa.DataType) -> T.DataType:
    return from_arrow_type(kind, prefer_timestamp_ntz=True)


def spark_schema(schema: pa.Schema) -> T.StructType:
    return T.StructType([T.StructField(field.name, spark_type(field.type)) for field in schema])


def quoted(name: str) -> Column:
    return F.col(quoted_name(name))
