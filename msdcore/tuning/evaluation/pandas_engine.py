"""The totals of a comparison whose tables are in memory."""

from collections.abc import Set
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, ROLE, Role
from msdcore.batch.nesting import unnest
from msdcore.batch.pandas_frames import frame_to_arrow
from msdcore.batch.schema import InputSchema
from msdcore.batch.tables import prepare_tables, with_features
from msdcore.columns.amounts import read_numbers
from msdcore.columns.arrow import sort_rows
from msdcore.columns.ids import read_ids
from msdcore.columns.labels import read_labels
from msdcore.columns.values import one_chunk
from msdcore.distances.units import WIDTH, group_units
from msdcore.tuning.evaluation.comparison import LISTED_VALUES, TABLE, Comparison, ListTable
from msdcore.tuning.evaluation.list_figures import ITEMS, LIST_FIGURES, SYSTEM, ListMeasurer, category_figures
from msdcore.tuning.evaluation.system_figures import STATISTICS, Totals


class ArrowSource(NamedTuple):
    table: pa.Table
    schema: InputSchema


def read_source(frame: Any, label: str, columns: Columns, used: Set[str | None], nested: bool) -> ArrowSource:
    ids = {columns.item} if label == "catalog" else {*columns.queries, columns.item}
    table = frame_to_arrow(frame, label, {*ids, *used, *columns.dimensions}, ids)
    if nested:
        table, is_placeholder = unnest(table, columns)
        table = table if is_placeholder is None else table.filter(~is_placeholder)
    if nested and columns.item not in table.column_names and "selection" in table.column_names:  # all of them empty
        table = table.slice(0, 0).append_column(columns.item, pa.nulls(0)).append_column("rank", pa.nulls(0))
    table = with_features(table, columns, label)
    return ArrowSource(table, InputSchema(label, table.schema))


def totals(comparison: Comparison) -> Totals:
    measurer, rows = _measurer(comparison)
    lists = pa.Table.from_batches(measurer.measure_stream(rows.to_batches()), measurer.schema(rows.schema))
    listed = one_chunk(lists[ITEMS])
    owners, systems = listed.value_parent_indices().to_numpy(), lists[SYSTEM].to_numpy()
    entries = pa.table({"list": owners, SYSTEM: systems[owners], ITEM: listed.flatten()})
    figures, categories = [lists.select([SYSTEM, *LIST_FIGURES])], 0
    if comparison.category is not None:
        labels = _labels(comparison, *comparison.category)
        counts = (
            entries.join(labels, ITEM, join_type="inner")
            .group_by(["list", SYSTEM, "label"])
            .aggregate([(ITEM, "count")])
        )
        counts = counts.sort_by([("list", "ascending"), ("label", "ascending")])
        by_list = counts.group_by(["list", SYSTEM], use_threads=False).aggregate([(f"{ITEM}_count", "list")])
        figures.append(category_figures(one_chunk(by_list[SYSTEM]), one_chunk(by_list[f"{ITEM}_count_list"])))
        categories = len(labels["label"].unique())
    statistics = pd.concat([part.to_pandas().groupby(SYSTEM).agg(list(STATISTICS)) for part in figures], axis=1)
    items = pa.table({ITEM: _items(comparison, comparison.item_source).unique().drop_null()})
    shown = entries.join(items, ITEM, join_type="left semi").group_by([SYSTEM, ITEM]).aggregate([("list", "count")])
    times = pd.DataFrame({SYSTEM: shown[SYSTEM].to_numpy(), "times": shown["list_count"].to_numpy()})
    return Totals(statistics, times.groupby([SYSTEM, "times"]).size().reset_index(name="items"), len(items), categories)


def _measurer(comparison: Comparison) -> tuple[ListMeasurer, pa.Table]:
    def with_shared_ids(source: ArrowSource | None) -> pa.Table | None:
        table = None if source is None else source.table
        for name, kind in comparison.id_columns.values():
            if table is not None and name in table.column_names and (name == columns.item or source is not catalog):
                table = table.set_column(table.column_names.index(name), name, read_ids(table[name], kind))
        return table

    policy, columns, catalog, keys = comparison.policy, comparison.columns, comparison.catalog, comparison.keys
    listed = pa.concat_tables([_listed(comparison, table) for table in comparison.tables]).combine_chunks()
    candidates = with_shared_ids(comparison.candidates)
    if candidates is None:
        columns = replace(columns, query=[f"_msdcore_{key}" for key in keys])
        candidates = listed.select([*keys, ITEM]).slice(0, 0).rename_columns([*columns.queries, columns.item])
    reader, rows = prepare_tables(
        candidates,
        with_shared_ids(catalog),
        policy,
        columns,
        with_shared_ids(comparison.exclude),
        with_shared_ids(comparison.groups),
    )
    if ROLE not in rows.column_names:
        rows = rows.append_column(ROLE, pa.array(np.full(rows.num_rows, Role.CANDIDATE, np.int8)))
    own = rows.filter(pa.array(rows[ROLE].to_numpy() == Role.VALUES))
    rows = _with_ids(pa.concat_tables([rows, listed], promote_options="default"), comparison)
    rows = pa.concat_tables([rows, own], promote_options="default") if own.num_rows else rows

    universes = None
    if comparison.candidates is None and reader.items is not None and reader.items.points is not None:
        usable = np.flatnonzero(reader.items.usable)
        universes = group_units(reader.items.points, usable, np.array([0, len(usable)]), scored=False)[
            0, :, WIDTH
        ].tolist()
    longest = policy.shared_k
    if longest is None:
        lengths = (
            listed.filter(listed[TABLE].to_numpy() >= 0).group_by([TABLE, *keys]).aggregate([(ITEM, "count_distinct")])
        )
        longest = lengths[f"{ITEM}_count_distinct"].to_numpy().max(initial=1)
    measurer = ListMeasurer(reader, comparison.systems, comparison.makes_top_k, longest, universes)
    return measurer, sort_rows(rows, [*keys, ITEM])


def _listed(comparison: Comparison, listed: ListTable) -> pa.Table:
    table = listed.source.table
    values = {plain: read_ids(table[name], kind) for plain, (name, kind) in comparison.id_columns.items()}
    values |= {
        ROLE: np.full(len(table), Role.PLACEHOLDER, np.int8),
        TABLE: np.full(len(table), listed.number, np.int32),
    }
    values |= {plain: np.full(len(table), np.nan) for plain in LISTED_VALUES}
    values |= {plain: sign * read_numbers(table[name], name) for plain, (name, sign) in listed.values.items()}
    return _with_ids(pa.table(values), comparison)


def _with_ids(rows: pa.Table, comparison: Comparison) -> pa.Table:
    for plain in comparison.id_columns:
        rows = rows.filter(rows[plain].is_valid()) if rows[plain].null_count else rows
    return rows


def _items(comparison: Comparison, source: ArrowSource) -> pa.Array:
    name, kind = comparison.id_columns[ITEM]
    return one_chunk(read_ids(source.table[name], kind))


def _labels(comparison: Comparison, source: ArrowSource, name: str) -> pa.Table:
    """Distinct (item, label) rows. An array counts its item under each of its values."""
    labels = read_labels(source.table[name], f"Column {name!r}")
    items = _items(comparison, source).take(np.repeat(np.arange(len(labels.missing)), np.diff(labels.starts)))
    codes = labels.codes
    return (
        pa.table({ITEM: items, "label": pa.array(codes, mask=codes < 0)})
        .drop_null()
        .group_by([ITEM, "label"])
        .aggregate([])
    )
