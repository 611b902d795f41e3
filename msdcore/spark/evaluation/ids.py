"""The tables of a comparison under the plain names of `layout`, with ids of one type so that they join."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM
from msdcore.batch.schema import shared_id_type
from msdcore.errors import InputError
from msdcore.spark.frames import Source

SYSTEM, RANK = "system", "rank"


class Ids:
    """`sources` have query and item columns; the catalog has only the item."""

    def __init__(self, columns: Columns, sources: Sequence[Source], catalog: Source | None = None) -> None:
        schemas = [source.schema for source in sources]
        self.columns = columns
        self.keys = [f"q{number}" for number in range(len(columns.queries))]
        self._key_types = [shared_id_type(name, "the query", schemas) for name in columns.queries]
        self._item_type = shared_id_type(columns.item, "the item", [*schemas, *([catalog.schema] if catalog else [])])

    def item(self, source: Source) -> Column:
        return source.id_column(self.columns.item, self._item_type).alias(ITEM)

    def query(self, source: Source) -> list[Column]:
        named = zip(self.columns.queries, self._key_types, self.keys, strict=True)
        return [source.id_column(name, kind).alias(key) for name, kind, key in named]

    def pairs(self, source: Source, **values: Column) -> DataFrame:
        """The rows that have a query and an item, with further columns."""
        extra = [value.alias(name) for name, value in values.items()]
        return source.frame.select(*self.query(source), self.item(source), *extra).dropna(subset=[*self.keys, ITEM])

    def ranked(self, source: Source, k: int | None) -> DataFrame:
        """Each list's first k distinct items, ranked from 1, beside the relevance that the table states, if any."""
        is_ours = "upper_bound" in source.schema and "relevance" in source.schema
        stated = source.columns["relevance"] if is_ours else F.lit(None)
        rows = self.pairs(source, order=self._order(source), stated=stated.cast("double"))
        distinct = rows.groupBy(*self.keys, ITEM).agg(F.min("order").alias("order"), F.max("stated").alias("stated"))
        in_order = Window.partitionBy(*self.keys).orderBy(F.asc_nulls_last("order"), ITEM)
        ranked = distinct.select(*self.keys, ITEM, F.row_number().over(in_order).alias(RANK), "stated")
        return ranked if k is None else ranked.where(F.col(RANK) <= k)

    def _order(self, source: Source) -> Column:
        for name, sign in (("rank", 1), (self.columns.score, -1), ("score", -1)):
            if name is not None and name in source.schema:
                source.schema.check_numeric(name, "the order of a list")
                return sign * source.columns[name].cast("double")
        raise InputError(f"The {source.schema.label} need a column 'rank', or a score, to give each list its order.")
