"""A seeded sample of groups, read once and then solved under as many policies as needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from msdcore.batch.cleaning import Groups
from msdcore.batch.column_names import Columns
from msdcore.batch.layout import ITEM, Layout, resolve_layout
from msdcore.batch.pandas_frames import pandas_tables
from msdcore.batch.tables import diversify_tables, prepare_tables
from msdcore.columns.arrow import group_offsets, sort_rows
from msdcore.errors import InputError
from msdcore.policy import Policy
from msdcore.spark.compatibility import from_arrow, to_arrow
from msdcore.spark.frames import Source

DEFAULT_GROUPS = 500
MAX_ROWS = 2_000_000


@dataclass(frozen=True)
class Sample:
    """The sampled groups' rows, under the caller's column names."""

    candidates: pa.Table
    catalog: pa.Table | None
    exclude: pa.Table | None
    columns: Columns

    def prepare(self, policy: Policy) -> Groups:
        """The groups as an executor would clean them. They serve every policy with this distance and these rules."""
        solver, rows = prepare_tables(self.candidates, self.catalog, policy, self.columns, self.exclude)
        return solver.clean(rows)

    def lists(self, policy: Policy) -> pa.Table:
        return diversify_tables(self.candidates, self.catalog, without_proof(policy), self.columns, self.exclude)


def without_proof(policy: Policy) -> Policy:
    """A proof improves a list by less than its gap, which is not worth its time at every setting."""
    return replace(policy, exact=False, target_gap=None)


def draw_sample(candidates: Any, catalog: Any, policy: Policy, columns: Columns, exclude: Any, size: int) -> Sample:
    """Up to `size` groups of Spark or pandas tables, chosen by `policy.seed` whatever the order of their rows."""
    if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
        raise InputError(f"sample must be a number of groups, at least 1, not {size!r}.")
    draw = _from_pandas if isinstance(candidates, pd.DataFrame) else _from_spark
    return draw(candidates, catalog, policy, columns, exclude, int(size))


def lot(keys: Sequence[Column], seed: int) -> Column:
    """A group's place in a seeded order. Ids are hashed as text, so the width of an integer does not matter."""
    return F.xxhash64(F.lit(str(seed)), *(key.cast("string") for key in keys))


def _from_spark(
    candidates: DataFrame,
    catalog: DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: DataFrame | None,
    size: int,
) -> Sample:
    offered = Source.of_candidates(candidates, columns)
    items = None if catalog is None else Source.of(catalog, "catalog")
    seen = None if exclude is None else Source.of(exclude, "exclude table")
    schemas = [None if source is None else source.schema for source in (items, seen)]
    layout = resolve_layout(policy, columns, offered.schema, *schemas)

    def lot_of(source: Source) -> Column:
        keys = [source.id_column(*layout.id_columns[key]) for key in layout.keys]
        return F.when(~F.exists(F.array(*(key.isNull() for key in keys)), lambda null: null), lot(keys, policy.seed))

    sizes = offered.frame.groupBy(lot_of(offered).alias("lot")).count().dropna().orderBy("lot")
    drawn = sizes.limit(min(size, MAX_ROWS)).collect()
    lots = [drawn[place]["lot"] for place in _fitting([row["count"] for row in drawn])]
    ids, names = [*columns.queries, columns.item], layout.attributes.names
    own = [*ids, *([layout.score] if layout.score else []), *(names[plain] for plain in layout.on_candidates)]
    rows = _collect(offered, offered.frame.where(lot_of(offered).isin(lots)), own)
    excluded = seen and _collect(seen, seen.frame.where(lot_of(seen).isin(lots)), ids)
    return Sample(rows, items and _items_of(items, layout, rows), excluded, columns)


def _items_of(catalog: Source, layout: Layout, rows: pa.Table) -> pa.Table:
    """The catalog's rows for the sampled items; all of them where the policy goes by position."""
    name, frame = layout.columns.item, catalog.frame
    if not layout.by_position:
        wanted = from_arrow(frame.sparkSession, pa.table({ITEM: rows[name].cast(layout.item_type).unique()}))
        frame = frame.join(F.broadcast(wanted), catalog.id_column(name, layout.item_type) == wanted[ITEM], "left_semi")
    return _collect(catalog, frame, [name, *(layout.attributes.names[plain] for plain in layout.on_catalog)])


def _collect(source: Source, frame: DataFrame, names: Sequence[str]) -> pa.Table:
    names = list(dict.fromkeys(names))
    plain = [source.columns[name].alias(f"c{place}") for place, name in enumerate(names)]
    return to_arrow(frame.select(*plain)).rename_columns(names)


def _from_pandas(
    candidates: pd.DataFrame,
    catalog: pd.DataFrame | None,
    policy: Policy,
    columns: Columns,
    exclude: pd.DataFrame | None,
    size: int,
) -> Sample:
    rows, items, excluded = pandas_tables(candidates, catalog, policy, columns, exclude)
    prepare_tables(rows.slice(0, 0), items, policy, columns, excluded)  # checks the columns before they are sorted
    rows = sort_rows(rows, columns.queries)
    lengths = np.diff(group_offsets(rows, columns.queries))
    drawn = np.random.default_rng(policy.seed).permutation(len(lengths))[:size]
    chosen = np.isin(np.arange(len(lengths)), drawn[_fitting(lengths[drawn].tolist())])
    return Sample(rows.filter(np.repeat(chosen, lengths)), items, excluded, columns)


def _fitting(sizes: Sequence[int]) -> list[int]:
    """Which of the drawn groups are taken: each, in turn, that still fits in the driver."""
    places, room = [], MAX_ROWS
    for place, size in enumerate(sizes):
        if size <= room:
            places.append(place)
            room -= size
    if not sizes:
        raise InputError("There are no candidates to sample.")
    if not places:
        raise InputError(f"Every sampled group has more than {MAX_ROWS:,} rows. Cut them to their best-scored first.")
    return places
