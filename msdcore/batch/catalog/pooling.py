"""A group's pool as Arrow rows, for a search whose items lie in many parts that are never held together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.cleaning import clean_groups
from msdcore.batch.features import Samples
from msdcore.batch.items import Items
from msdcore.batch.layout import ITEM, SCORE, Layout
from msdcore.batch.output import lists_to_batch
from msdcore.batch.per_group.profiles import Profile
from msdcore.columns.arrow import Column
from msdcore.columns.values import one_chunk
from msdcore.solver.column_generation.master import Effort, MasterProblem
from msdcore.solver.column_generation.pricing import PricingRequest, price_items
from msdcore.solver.column_generation.shard import NO_POSITIONS, Shard, ShardView, take_points
from msdcore.solver.column_generation.statistics import NO_STATISTICS, GroupStatistics, view_statistics
from msdcore.solver.groups import Lists
from msdcore.solver.settings import Settings

_REPLIES_HELD = 16


class Part(NamedTuple):
    """Some of a group's usable rows, in ascending order of id, and the solver's view of them."""

    rows: pa.Table
    ids: np.ndarray
    view: ShardView
    dropped: int

    def positions_of(self, ids: np.ndarray) -> np.ndarray:
        """Where these ids lie. Those that are not here are passed over."""
        places, is_here = self.find(ids)
        return places[is_here]

    def find(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each id lies if it is here, and whether it is."""
        if not (len(ids) and len(self.ids)):
            return np.zeros(len(ids), np.int64), np.zeros(len(ids), bool)
        places = np.searchsorted(self.ids, ids).clip(max=len(self.ids) - 1)
        return places, self.ids[places] == ids

    def view_of(self, profile: Profile | None, view: ShardView) -> ShardView:
        """A view of this part, under the group's own values and history."""
        table = view.shard.table
        if profile is None or table.is_complete:
            return view
        seen = np.zeros(len(self.ids), bool)
        seen[self.positions_of(profile.history)] = True
        reads_score = any(rule.column and (rule.column, rule.reads) not in table.columns for rule in table.rules)
        scores = view.scores_at(np.arange(len(seen))) if reads_score else None
        shard = view.shard.for_group(profile.policy.rules, seen, scores)
        view, barred = view._replace(shard=shard), np.flatnonzero(~shard.table.constraints.open_rows())
        return view.without(barred) if len(barred) else view


@dataclass(frozen=True)
class PartReader:
    """Reads rows as one group, whatever their keys."""

    layout: Layout
    items: Items | None = None
    samples: Samples | None = None
    profile: Profile | None = None

    @cached_property
    def _keyless(self) -> Layout:
        return replace(self.layout, key_types=())

    def read(self, rows: pa.Table) -> Part:
        groups = clean_groups(self._keyless, rows, self.items, self.samples)
        found, every_row = groups.candidates, np.arange(rows.num_rows)
        usable = rows.combine_chunks() if np.array_equal(groups.rows, every_row) else rows.take(groups.rows)
        is_in_place = np.array_equal(found.point_rows, np.arange(len(found.points.dense)))
        points = found.points if is_in_place else take_points(found.points, found.point_rows)
        ids = id_array(usable[ITEM])
        random_keys = (pd.util.hash_array(ids, categorize=False) >> np.uint64(11)).astype(np.float64)
        shard = Shard(points, found.rules, found.rule_rows, random_keys)
        part = Part(usable, ids, ShardView(shard, found.scores), int(groups.dropped.sum()))
        return part._replace(view=part.view_of(self.profile, part.view))


class Ask(NamedTuple):
    """What a part needs to know to answer one group. `pooled` is None in the first round, which also counts."""

    request: PricingRequest
    pooled: np.ndarray | None


class Reply(NamedTuple):
    rows: pa.Table | None
    statistics: GroupStatistics = NO_STATISTICS
    dropped: int = 0


def id_array(ids: Column) -> np.ndarray:
    return one_chunk(ids).to_numpy(zero_copy_only=False)


def make_replies(settings: Settings, part: Part, asks: Sequence[Ask], views: Sequence[ShardView]) -> Iterator[Reply]:
    """The part's answer to each of some groups, which see it as `views`."""
    outside = [
        view if ask.pooled is None else view.without(part.positions_of(ask.pooled))
        for ask, view in zip(asks, views, strict=True)
    ]
    for ask, view, priced in zip(
        asks, outside, price_items(settings, [ask.request for ask in asks], outside), strict=True
    ):
        rows = part.rows.take(priced.positions) if len(priced.positions) else None
        if rows is not None and view.scores is not None and SCORE not in rows.column_names:
            rows = rows.append_column(SCORE, pa.array(view.scores_at(priced.positions)))
        if ask.pooled is None:
            yield Reply(rows, view_statistics(view, with_units=settings.shortlist is None), part.dropped)
        else:
            yield Reply(rows)


class Pool:
    """One group's search and the rows it was sent. Each round: `ask`, `receive` from every part, `advance`."""

    def __init__(self, settings: Settings, effort: Effort) -> None:
        self.search = MasterProblem(settings, effort)
        self._rows: pa.Table | None = None
        self._ids = NO_POSITIONS
        self._received: list[pa.Table] = []
        self._dropped = 0

    def ask(self) -> Ask:
        return Ask(self.search.request, self._ids if self.search.rounds else None)

    def receive(self, reply: Reply, reader: PartReader) -> None:
        self.search.statistics = self.search.statistics.plus(reply.statistics)
        self._dropped += reply.dropped
        self._received += [] if reply.rows is None else [reply.rows]
        if len(self._received) > _REPLIES_HELD:
            self._choose_again(reader)

    def advance(self, reader: PartReader) -> None:
        reduced_costs = self._choose_again(reader)
        tables, self._received = self._received + ([] if self._rows is None else [self._rows]), []
        if not tables:
            return self.search.advance(None, NO_POSITIONS, reduced_costs)
        pool = reader.read(pa.concat_tables(tables))
        moved, self._rows, self._ids = pool.positions_of(self._ids), pool.rows, pool.ids
        self.search.advance(pool.view, moved, reduced_costs)

    def result(self, schema: pa.Schema, keys: Sequence[Column]) -> pa.RecordBatch | None:
        """The group's row, once its search has ended."""
        lists = self.search.lists
        return None if lists is None else one_row(schema, keys, lists, self._rows, self._dropped)

    def _choose_again(self, reader: PartReader) -> list[np.ndarray]:
        """Of all that the parts sent, keep what a single part would have, and return its reduced_costs."""
        request = self.search.request
        if not self._received:
            return [np.empty(0)] * len(request.pricings)
        received = reader.read(pa.concat_tables(self._received))
        (priced,) = price_items(self.search.settings, [request], [received.view])
        self._received = [received.rows.take(priced.positions)]
        return priced.reduced_costs


def one_row(
    schema: pa.Schema, keys: Sequence[Column], lists: Lists, rows: pa.Table | None, dropped: int
) -> pa.RecordBatch:
    """The result for one group, whose list names positions in `rows`."""
    ids, scores = pa.nulls(0), None
    if rows is not None:
        ids = rows[ITEM].take(lists.chosen)
        scores = rows[SCORE].take(lists.chosen).to_numpy() if SCORE in rows.column_names else None
    return lists_to_batch(schema, keys, lists, ids, scores, np.array([dropped]))
