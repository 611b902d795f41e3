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
from msdcore.columns.arrow import Column
from msdcore.columns.values import one_chunk
from msdcore.policy import Policy
from msdcore.solver.column_generation.master import Effort, Search
from msdcore.solver.column_generation.pricing import Request, make_offers
from msdcore.solver.column_generation.shard import NO_POSITIONS, Shelf, View, take_points
from msdcore.solver.column_generation.statistics import NOTHING, Tally, tally_view
from msdcore.solver.groups import Lists

_REPLIES_HELD = 16


class Part(NamedTuple):
    """Some of a group's usable rows, in ascending order of id, and the solver's view of them."""

    rows: pa.Table
    ids: np.ndarray
    view: View
    dropped: int

    def positions_of(self, ids: np.ndarray) -> np.ndarray:
        """Where these ids lie. Those that are not here are passed over."""
        if not (len(ids) and len(self.ids)):
            return NO_POSITIONS
        places = np.searchsorted(self.ids, ids).clip(max=len(self.ids) - 1)
        return places[self.ids[places] == ids]


@dataclass(frozen=True)
class PartReader:
    """Reads rows as one group, whatever their keys."""

    layout: Layout
    items: Items | None = None
    samples: Samples | None = None

    @cached_property
    def _keyless(self) -> Layout:
        return replace(self.layout, key_types=())

    def read(self, rows: pa.Table) -> Part:
        groups = clean_groups(self._keyless, rows, self.items, self.samples)
        usable, found = rows.take(groups.rows), groups.candidates
        ids = id_array(usable[ITEM])
        lots = (pd.util.hash_array(ids, categorize=False) >> np.uint64(11)).astype(np.float64)
        shelf = Shelf(take_points(found.points, found.point_rows), found.rules, found.rule_rows, lots)
        return Part(usable, ids, View(shelf, found.scores), int(groups.dropped.sum()))


class Ask(NamedTuple):
    """What a part needs to know to answer one group. `pooled` is None in the first round, which also takes a tally."""

    request: Request
    pooled: np.ndarray | None


class Reply(NamedTuple):
    rows: pa.Table | None
    tally: Tally = NOTHING
    dropped: int = 0


def id_array(ids: Column) -> np.ndarray:
    return one_chunk(ids).to_numpy(zero_copy_only=False)


def make_replies(policy: Policy, part: Part, asks: Sequence[Ask], views: Sequence[View]) -> Iterator[Reply]:
    """The part's answer to each of some groups, which see it as `views`."""
    outside = [
        view if ask.pooled is None else view.without(part.positions_of(ask.pooled))
        for ask, view in zip(asks, views, strict=True)
    ]
    for ask, view, offer in zip(
        asks, outside, make_offers(policy, [ask.request for ask in asks], outside), strict=True
    ):
        rows = part.rows.take(offer.positions) if len(offer.positions) else None
        if rows is not None and view.scores is not None and SCORE not in rows.column_names:
            rows = rows.append_column(SCORE, pa.array(view.scores_at(offer.positions)))
        if ask.pooled is None:
            yield Reply(rows, tally_view(view, with_units=policy.shortlist is None), part.dropped)
        else:
            yield Reply(rows)


class Pool:
    """One group's search and the rows it was sent. Each round: `ask`, `receive` from every part, `advance`."""

    def __init__(self, policy: Policy, effort: Effort) -> None:
        self.search = Search(policy, effort)
        self._rows: pa.Table | None = None
        self._ids = NO_POSITIONS
        self._offered: list[pa.Table] = []
        self._dropped = 0

    def ask(self) -> Ask:
        return Ask(self.search.request, self._ids if self.search.rounds else None)

    def receive(self, reply: Reply, reader: PartReader) -> None:
        self.search.tally = self.search.tally.plus(reply.tally)
        self._dropped += reply.dropped
        self._offered += [] if reply.rows is None else [reply.rows]
        if len(self._offered) > _REPLIES_HELD:
            self._choose_again(reader)

    def advance(self, reader: PartReader) -> None:
        margins = self._choose_again(reader)
        tables, self._offered = self._offered + ([] if self._rows is None else [self._rows]), []
        if not tables:
            return self.search.advance(None, NO_POSITIONS, margins)
        pool = reader.read(pa.concat_tables(tables))
        moved, self._rows, self._ids = pool.positions_of(self._ids), pool.rows, pool.ids
        self.search.advance(pool.view, moved, margins)

    def result(self, schema: pa.Schema, keys: Sequence[Column]) -> pa.RecordBatch | None:
        """The group's row, once its search has ended."""
        lists = self.search.lists
        return None if lists is None else one_row(schema, keys, lists, self._rows, self._dropped)

    def _choose_again(self, reader: PartReader) -> list[np.ndarray]:
        """Of all that the parts sent, keep what a single part would have, and return its margins."""
        request = self.search.request
        if not self._offered:
            return [np.empty(0)] * len(request.pricings)
        offered = reader.read(pa.concat_tables(self._offered))
        (offer,) = make_offers(self.search.policy, [request], [offered.view])
        self._offered = [offered.rows.take(offer.positions)]
        return offer.margins


def one_row(
    schema: pa.Schema, keys: Sequence[Column], lists: Lists, rows: pa.Table | None, dropped: int
) -> pa.RecordBatch:
    """The result for one group, whose list names positions in `rows`."""
    ids, scores = pa.nulls(0), None
    if rows is not None:
        ids = rows[ITEM].take(lists.chosen)
        scores = rows[SCORE].take(lists.chosen).to_numpy() if SCORE in rows.column_names else None
    return lists_to_batch(schema, keys, lists, ids, scores, np.array([dropped]))
