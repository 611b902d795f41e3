"""Spark's own `=`, kept for the batch code, which compares bytes: collations, CHAR padding and the time zone."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.layout import Layout
from msdcore.columns.literals import to_column_type
from msdcore.spark.frames import InputFrame

_BINARY = "UTF8_BINARY"


def with_spark_equality(
    layout: Layout, candidates: InputFrame, catalog: InputFrame | None, exclude: InputFrame | None
) -> tuple[Layout, InputFrame, InputFrame | None, InputFrame | None]:
    """The inputs of `diversify`, such that what Spark calls equal has the same bytes."""
    item = layout.columns.item
    if catalog is not None:
        layout, catalog = with_own_equality(layout, with_ids_of(candidates, catalog, [item]), layout.on_catalog)
    if exclude is not None:
        exclude = with_spellings_of(candidates, with_ids_of(candidates, exclude, [*layout.columns.queries, item]), item)
    return *with_own_equality(layout, candidates, layout.on_candidates), catalog, exclude


def with_own_equality(layout: Layout, source: InputFrame, plains: Iterable[str]) -> tuple[Layout, InputFrame]:
    """The source with equal labels spelt alike in these columns, and the layout with its rules' values spelt so too."""
    policy = layout.attributes.policy
    for name in dict.fromkeys(layout.attributes.names[plain] for plain in plains):
        convert = partial(_own_value, source, name)
        rules = [rule.converted(convert) if rule.column == name else rule for rule in policy.rules]
        policy = policy if rules == list(policy.rules) else replace(policy, rules=rules)
        if name in source.widths or _collation(source.types[name]):
            source = _respelt(source, name)
    return replace(layout, attributes=replace(layout.attributes, policy=policy)), source


def with_equal_spellings(source: InputFrame, name: str, value: Any) -> tuple[InputFrame, Any]:
    """The same for one column, and for one value of it or None."""
    value = None if value is None else _own_value(source, name, value)
    return (_respelt(source, name) if name in source.widths or _collation(source.types[name]) else source), value


def with_ids_of(primary: InputFrame, other: InputFrame, names: Iterable[str]) -> InputFrame:
    """`other`, with the ids in these columns padded as `primary` pads them, which is how they come back."""
    columns = dict(other.columns)
    for name in (name for name in names if isinstance(other.types.get(name), T.StringType)):
        if name in primary.widths or name in other.widths:
            bare, width = F.rtrim(columns[name]), primary.widths.get(name, 0)
            columns[name] = F.when(F.length(bare) < width, F.rpad(bare, width, " ")).otherwise(bare)
    return replace(other, columns=columns)


def with_spellings_of(primary: InputFrame, exclude: InputFrame, name: str) -> InputFrame:
    """The exclusions, with a row for each spelling of the item that `primary` has and a collation calls equal."""
    collation = _collation(exclude.types[name]) or _collation(primary.types[name])
    if collation is None:
        return exclude
    is_equal = F.collate("spelling", collation) == F.collate(exclude.columns[name].cast(T.StringType()), collation)
    spellings = primary.frame.select(primary.columns[name].cast(T.StringType()).alias("spelling")).distinct()
    frame = exclude.frame.join(spellings, on=is_equal, how="inner")
    return replace(exclude, frame=frame, columns=exclude.columns | {name: F.col("spelling")})


def _element(kind: T.DataType) -> T.DataType:
    return kind.elementType if isinstance(kind, T.ArrayType) else kind


def _collation(kind: T.DataType) -> str | None:
    collation = getattr(_element(kind), "collation", None)  # Spark 3.5 has none
    return None if collation == _BINARY else collation


def _own_value(source: InputFrame, name: str, value: Any) -> Any:
    kind = source.types[name]
    if isinstance(_element(kind), T.TimestampType):
        zone = source.frame.sparkSession.conf.get("spark.sql.session.timeZone")
        return to_column_type(value, pa.timestamp("us", zone))
    if not isinstance(value, str):
        return value
    value = value.rstrip(" ") if name in source.widths else value
    if collation := _collation(kind):
        equal = _spellings(source, name).where(F.collate("spelling", collation) == F.collate(F.lit(value), collation))
        return equal.agg(F.coalesce(F.min("spelling"), F.lit(value))).collect()[0][0]
    return value


def _unpadded(source: InputFrame, name: str) -> Column:
    def plain(text: Column) -> Column:
        return F.rtrim(text.cast(T.StringType())) if name in source.widths else text.cast(T.StringType())

    column = source.columns[name]
    return F.transform(column, plain) if isinstance(source.types[name], T.ArrayType) else plain(column)


def _spellings(source: InputFrame, name: str) -> DataFrame:
    labels = _unpadded(source, name)
    labels = F.explode(labels) if isinstance(source.types[name], T.ArrayType) else labels
    return source.frame.select(labels.alias("spelling")).distinct()


def _respelt(source: InputFrame, name: str) -> InputFrame:
    """Each label as the first, in the order of bytes, of those that equal it."""
    frame, labels = source.frame, _unpadded(source, name)
    if collation := _collation(source.types[name]):
        first = F.min("spelling").over(Window.partitionBy(F.collate("spelling", collation)))
        usual = f"usual{len(source.labels)}"
        others = _spellings(source, name).withColumn(usual, first).where(F.col("spelling") != F.col(usual))
        if isinstance(source.types[name], T.ArrayType):
            lookup = others.agg(F.map_from_entries(F.collect_list(F.struct("spelling", usual))).alias(usual))
            frame = frame.crossJoin(F.broadcast(lookup))
            labels = F.transform(labels, lambda label: F.coalesce(F.try_element_at(F.col(usual), label), label))
        else:
            frame = frame.join(others, on=labels == F.col("spelling"), how="left").drop("spelling")
            labels = F.coalesce(F.col(usual), labels)
    return replace(source, frame=frame, labels=source.labels | {name: labels})
