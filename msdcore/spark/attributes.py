"""The distance's and the rules' columns of a DataFrame, on their way to the reader in `columns`."""

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.features import doubtful_columns, review_columns
from msdcore.batch.layout import Attributes
from msdcore.columns.feature_types import (
    FLAGS,
    FLOATS,
    SAMPLE_ROWS,
    SPARSE_VECTOR,
    FeatureUse,
    is_open,
    settled,
    settled_type,
)
from msdcore.columns.labels import read_labels
from msdcore.columns.literals import to_column_type
from msdcore.columns.values import is_list_type, is_text, one_chunk
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.frames import InputFrame, arrow_schema, arrow_type, spark_type

_SAMPLE_VECTORS = 100
_MOST_LABELS = 100_000  # that come to the driver in the search for a rule's value


def attribute(source: InputFrame, attributes: Attributes, plain: str) -> Column:
    """A rule's column, or a distance's in its `settled_type`, with ML vectors as plain structs."""
    name = attributes.names[plain]
    value, kind = source.labels.get(name, source.columns[name]), source.types[name]
    if isinstance(kind, T.UserDefinedType):
        # A null vector crosses Arrow with null in every field, which Arrow refuses unless they are nullable.
        value = F.unwrap_udt(value).cast(kind.sqlType().simpleString())
    if plain not in attributes.terms:
        return value
    own, use = arrow_type(kind), attributes.use(plain)
    sample = _sample(source.frame, value, own, use)
    wanted = settled_type(sample, use)
    if wanted == sample.type:
        return value
    if is_text(own):
        return _parsed(value, wanted)
    if wanted == SPARSE_VECTOR:
        return F.struct(*(value.getField(field.name).alias(field.name) for field in wanted))
    if wanted == FLOATS:
        return F.array(*(value.getField(field.name).cast("double") for field in own))
    if wanted == FLAGS:
        return F.transform(value, lambda number: number != 0)
    return F.transform(value, _octet)


def each_label(source: InputFrame, name: str) -> Column:
    """One row for each label in a column, whether it holds arrays, printed lists or single values."""
    value, kind = source.columns[name], arrow_type(source.types[name])
    if is_text(kind) and not source.frame.where(value.rlike(r"[\]})]\s*$")).isEmpty():
        return F.explode(_parsed(value.cast(T.StringType()), pa.list_(kind)))
    return F.explode(value) if is_list_type(kind) else value


def _octet(number: Column) -> Column:
    return F.when(number.between(-128, 127), number).when(number.between(128, 255), number - 256).cast("byte")


def _parsed(text: Column, wanted: pa.DataType) -> Column:
    def parse(texts: pd.Series) -> pd.Series:
        rows = settled(one_chunk(pa.array(texts, pa.large_string(), from_pandas=True)), wanted)
        return rows.to_pandas() if wanted == FLOATS else pd.Series(rows.to_pylist(), dtype=object)

    return F.pandas_udf(parse, spark_type(wanted))(text)  # type: ignore[call-overload]


def _sample(frame: DataFrame, value: Column, kind: pa.DataType, use: FeatureUse) -> pa.Array:
    """Enough rows to settle a column's type. A list that was cut short is an error wherever it lies."""
    if not is_open(kind, use):
        return pa.nulls(0, kind)
    rows, count = frame.select(value.alias("value")), _SAMPLE_VECTORS if use.needs_numbers else SAMPLE_ROWS
    if not is_text(kind):
        return _first(rows.dropna(), count)
    cut = rows.where(F.col("value").contains("...") & F.col("value").rlike(r"[\[{(]"))
    return pa.concat_arrays([_first(rows.where(F.trim("value") != ""), count), _first(cut, count)])


def _first(rows: DataFrame, count: int) -> pa.Array:
    """The first values of a frame's one column."""
    kind = arrow_type(rows.schema[0].dataType)
    if "timestamp" in str(kind):  # `take` would give them in the driver's own time zone
        return one_chunk(to_arrow(rows.limit(count))[0]).cast(kind)
    # Unlike `limit`, this stops at the first partitions that have enough.
    return pa.array([value.asDict() if isinstance(value, T.Row) else value for (value,) in rows.take(count)], kind)


def review_frame(attributes: Attributes, rows: DataFrame) -> None:
    """`review_columns`, for a frame under the plain names. It is read whole only if its first rows lack a value."""
    for plain in doubtful_columns(attributes, arrow_schema(rows.schema)):
        column, name = rows.select(plain).dropna(), attributes.rules[plain]
        sample = _first(column, SAMPLE_ROWS)
        labels, is_whole = read_labels(sample, name), True
        named = (rule.named_value for rule in attributes.policy.rules if rule.column == name)
        absent = [value for value in named if value is not None and labels.code_of(value) is None]
        if absent and len(sample) == SAMPLE_ROWS:
            sample, is_whole = _search(column, [to_column_type(value, labels.kind) for value in absent], sample)
        review_columns(attributes, pa.table({plain: sample}), is_whole=is_whole)


def _search(column: DataFrame, values: list[object], known: pa.Array) -> tuple[pa.Array, bool]:
    """More labels, and whether a value that they lack is in no row."""
    (field,) = column.schema
    is_array = isinstance(field.dataType, T.ArrayType)
    labels = column.select((F.explode(field.name) if is_array else F.col(field.name)).alias("label"))

    def distinct(rows: DataFrame) -> pa.Array:
        found = _first(rows.distinct().select(F.array("label") if is_array else "label"), _MOST_LABELS)
        return found.cast(known.type)

    found = [distinct(labels.dropna())]
    if len(found[0]) == _MOST_LABELS and all(isinstance(value, str | int) for value in values):
        text = F.col("label").cast("string")
        found += [distinct(labels.where(text.contains(str(value)))) for value in values]
    return pa.concat_arrays([known, *found]), all(len(part) < _MOST_LABELS for part in found[1:] or found)
