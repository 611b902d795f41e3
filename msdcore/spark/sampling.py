"""A seeded sample of a Spark table's groups, brought to the driver."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, Layout, resolve_layout
from msdcore.policy import Policy
from msdcore.spark.compatibility import from_arrow, to_arrow
from msdcore.spark.equality import with_spark_equality
from msdcore.spark.frames import InputFrame
from msdcore.spark.per_group import GroupSources
from msdcore.tuning.sample import MAX_ROWS, Sample, fitting_groups


def lot(keys: Sequence[Column], seed: int) -> Column:
    """A group's place in a seeded order. Ids are hashed as text, so the width of an integer does not matter."""
    return F.xxhash64(F.lit(str(seed)), *(key.cast("string") for key in keys))


def spark_sample(
    candidates: DataFrame,
    catalog: DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: DataFrame | None,
    size: int,
    groups: DataFrame | None = None,
    history: DataFrame | None = None,
) -> Sample:
    offered = InputFrame.of_candidates(candidates, columns)
    items = None if catalog is None else InputFrame.of(catalog, "catalog", columns)
    seen = None if exclude is None else InputFrame.of(exclude, "exclude table")
    schemas = [None if source is None else source.schema for source in (items, seen)]
    beside = GroupSources.of(policy, columns, groups, history)
    schemas += beside.schemas
    layout = resolve_layout(policy, columns, offered.schema, *schemas)
    layout, offered, items, seen = with_spark_equality(layout, offered, items, seen)

    def lot_of(source: InputFrame) -> Column:
        keys = [source.id_column(*layout.id_columns[key]) for key in layout.keys]
        return F.when(~F.exists(F.array(*(key.isNull() for key in keys)), lambda null: null), lot(keys, policy.seed))

    sizes = offered.frame.groupBy(lot_of(offered).alias("lot")).count().dropna().orderBy("lot")
    drawn = sizes.limit(min(size, MAX_ROWS)).collect()
    lots = [drawn[place]["lot"] for place in fitting_groups([row["count"] for row in drawn])]
    ids, names = [*columns.queries, columns.item], layout.attributes.names
    own = [*ids, *([layout.score] if layout.score else []), *(names[plain] for plain in layout.on_candidates)]
    rows = _collect(offered, offered.frame.where(lot_of(offered).isin(lots)), own, ids)
    excluded = seen and _collect(seen, seen.frame.where(lot_of(seen).isin(lots)), ids, ids)
    values, shown = (
        _collect(source, source.frame.where(lot_of(source).isin(lots)), wanted, wanted) if source else None
        for source, wanted in ((beside.groups, [*columns.queries, *policy.group_columns]), (beside.history, ids))
    )
    own_rules = dict(zip(policy.rules, layout.attributes.policy.rules, strict=True))
    return Sample(rows, items and _items_of(items, layout, rows), excluded, columns, own_rules, values, shown)


def _items_of(catalog: InputFrame, layout: Layout, rows: pa.Table) -> pa.Table:
    """The catalog's rows for the sampled items; all of them where the policy goes by position."""
    name, frame = layout.columns.item, catalog.frame
    if not layout.by_position:
        wanted = from_arrow(frame.sparkSession, pa.table({ITEM: rows[name].cast(layout.item_type).unique()}))
        frame = frame.join(F.broadcast(wanted), catalog.id_column(name, layout.item_type) == wanted[ITEM], "left_semi")
    return _collect(catalog, frame, [name, *(layout.attributes.names[plain] for plain in layout.on_catalog)], [name])


def _collect(source: InputFrame, frame: DataFrame, names: Sequence[str], ids: Sequence[str]) -> pa.Table:
    names = list(dict.fromkeys(names))
    columns = source.columns | {name: labels for name, labels in source.labels.items() if name not in ids}
    plain = [columns[name].alias(f"c{place}") for place, name in enumerate(names)]
    return to_arrow(frame.select(*plain)).rename_columns(names)
