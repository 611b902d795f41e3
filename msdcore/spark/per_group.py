"""`groups` and `history` as rows that travel with their group's candidates. Neither comes to the driver."""

from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, ROLE, Layout, Role
from msdcore.batch.per_group.values import refuse_conflicts
from msdcore.batch.schema import InputSchema
from msdcore.policy import Policy
from msdcore.spark.compatibility import to_arrow
from msdcore.spark.equality import with_ids_of, with_spellings_of
from msdcore.spark.frames import InputFrame


@dataclass(frozen=True)
class GroupSources:
    """Each is None unless the policy reads it."""

    groups: InputFrame | None
    history: InputFrame | None

    @classmethod
    def of(
        cls, policy: Policy, columns: Columns, groups: DataFrame | None, history: DataFrame | None
    ) -> "GroupSources":
        return cls(
            InputFrame.of(groups, "groups") if groups is not None and policy.group_columns else None,
            InputFrame.of_candidates(history, columns, "history")
            if history is not None and policy.reads_history
            else None,
        )

    @property
    def schemas(self) -> tuple[InputSchema | None, InputSchema | None]:
        return self.groups.schema if self.groups else None, self.history.schema if self.history else None

    def rows(self, layout: Layout, names: tuple[str, ...], keyed: InputFrame, items: InputFrame) -> DataFrame | None:
        """Both under their plain names and roles. `names` are the key columns, as `keyed` spells their ids."""

        def keys(source: InputFrame) -> list[Column]:
            source, named = with_ids_of(keyed, source, names), zip(layout.keys, names, layout.key_types, strict=True)
            return [source.id_column(name, kind).alias(plain) for plain, name, kind in named]

        parts, item = [], layout.columns.item
        if self.history is not None:
            shown = with_spellings_of(items, with_ids_of(items, self.history, [item]), item)
            ids = shown.id_column(item, layout.item_type).alias(ITEM)
            parts.append(shown.frame.select(*keys(shown), ids, _role(Role.HISTORY)))
        if self.groups is not None:
            values = [_value(self.groups, name).alias(plain) for plain, name in layout.attributes.per_group.items()]
            own = self.groups.frame.select(*keys(self.groups), *values)
            _refuse_conflicts(layout, own)
            parts.append(own.select("*", _role(Role.VALUES)))
        return reduce(with_rows, parts) if parts else None


def with_rows(rows: DataFrame, more: DataFrame | None) -> DataFrame:
    return rows if more is None else rows.unionByName(more, allowMissingColumns=True)


def _role(role: Role) -> Column:
    return F.lit(role.value).cast("byte").alias(ROLE)


def _value(groups: InputFrame, name: str) -> Column:
    """Text loses its collation and its padding, and a column with no type gets one that Arrow can carry."""
    value = groups.columns[name]
    if isinstance(groups.types[name], T.StringType | T.NullType):
        value = value.cast(T.StringType())
    return F.rtrim(value) if name in groups.widths else value


def _refuse_conflicts(layout: Layout, own: DataFrame) -> None:
    """Only two rows of the first group at fault are collected, to name it."""
    keys, values = layout.keys, F.struct(*layout.attributes.per_group)
    named = own.dropna(subset=keys) if keys else own
    ends = named.groupBy(*keys).agg(F.min(values).alias("low"), F.max(values).alias("high"))
    unlike = ends.where(F.col("low") != F.col("high"))
    if not unlike.isEmpty():
        first = (unlike.orderBy(*keys) if keys else unlike).limit(1)
        refuse_conflicts(layout, to_arrow(first.select(*keys, F.inline(F.array("low", "high")))))
