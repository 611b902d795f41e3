"""A `BlockSearch` over a catalog in shards. A shard is sent two vectors a query, and answers with ids and margins.

The rows of the winners are fetched in a second exchange. With few shards, each sends the rows of its likely winners
along with its answer, which nearly always saves that exchange.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from msdcore.batch.catalog.pooling import Part, id_array
from msdcore.batch.catalog.queries import Queries, Query, ScoredPart
from msdcore.batch.catalog.task import Task
from msdcore.batch.layout import ITEM
from msdcore.batch.output import lists_to_batch
from msdcore.solver.column_generation.cosine.block import Finished, Priced
from msdcore.solver.column_generation.cosine.margins import THRESHOLD, Margins
from msdcore.solver.column_generation.cosine.screening import Pairs, Ranking
from msdcore.solver.column_generation.cosine.search import open_block
from msdcore.solver.column_generation.shard import NO_POSITIONS

_DEVIATIONS = 4.0  # a shard's share of the winners is binomial, since items are dealt out by a hash of their ids
_MOST_ROWS_A_WINNER = 2.5
_ANSWERS_HELD = 16


class Offers(NamedTuple):
    """Items with their margins for the queries `owners`, and the shards that hold them."""

    owners: np.ndarray
    ids: np.ndarray
    margins: np.ndarray
    shards: np.ndarray


class BlockRequest(NamedTuple):
    margins: Margins  # in float32 where that loses nothing
    barred_counts: np.ndarray
    barred: np.ndarray  # ids, query by query
    size: int
    rows_at_once: int  # of so many of each query's best, the rows are wanted too
    is_first: bool


class BlockAnswer(NamedTuple):
    counts: np.ndarray
    ids: np.ndarray
    margins: np.ndarray
    rows: pa.Table
    lowest: np.ndarray | None = None  # this and the rest in the first round alone
    eligible: np.ndarray | None = None
    dropped: int = 0


def finished_rows(task: Task, keys: Sequence[pa.Array], finished: Finished, part: Part, dropped: int) -> pa.RecordBatch:
    own_keys, ids = [key.take(finished.queries) for key in keys], part.rows[ITEM].take(finished.lists.chosen)
    counts = np.full(len(finished.queries), dropped)
    return lists_to_batch(task.layout.output, own_keys, finished.lists, ids, finished.scores, counts)


def answer_block(shard: ScoredPart, request: BlockRequest) -> BlockAnswer:
    part, count = shard.part, len(request.barred_counts)
    barred = shard.pairs_of(np.repeat(np.arange(count), request.barred_counts), request.barred)
    best, lowest = Ranking(np.full((count, 0), -1), np.empty((count, 0))), np.full(count, np.inf)
    if len(part.ids):
        margins = Margins(*(np.array(array, np.float64) for array in request.margins))
        best, lowest = shard.screen.rank(margins, barred, request.size, with_lowest=request.is_first)
    is_item, likely = best.items >= 0, best.items[:, : request.rows_at_once]
    rows = part.rows.take(np.unique(likely[likely >= 0]))
    answer = BlockAnswer(is_item.sum(axis=1), part.ids[best.items[is_item]], best.margins[is_item], rows)
    if not request.is_first:
        return answer
    return answer._replace(lowest=lowest, eligible=len(part.ids) - np.diff(barred.offsets(count)), dropped=part.dropped)


class Block:
    """Until it `is_finished`: send its `fetches`, or without any its `request`, and `advance` with the replies."""

    def __init__(self, task: Task, queries: Queries, shards: int) -> None:
        self._search = open_block(task.settings, task.effort, queries.vectors, has_caps=task.has_caps)
        self._queries, self._shards = queries._replace(vectors=np.empty((len(queries.profiles), 0))), shards
        self._rows: list[pa.Table] = []  # of the pools' items, and of those winners that have come
        self._pooled = NO_POSITIONS  # the ids of the pools' items
        self._winners: Offers | None = None
        self._missing = NO_POSITIONS  # places among the winners
        self._lowest, self._eligible = np.full(len(queries.profiles), np.inf), np.zeros(len(queries.profiles), np.int64)
        self._dropped = 0

    @property
    def is_finished(self) -> bool:
        return not len(self._search.queries)

    def request(self) -> BlockRequest:
        search, size = self._search, self._search.size
        asked = self._queries.take(search.queries)
        owners = np.concatenate([asked.owners, search.pools.owners])
        barred = _joined([asked.excluded, self._pooled])[np.argsort(owners, kind="stable")]
        share = 1 / self._shards
        likely = min(math.ceil(size * share + _DEVIATIONS * math.sqrt(size * share * (1 - share))), size)
        rows_at_once = likely if likely * self._shards <= _MOST_ROWS_A_WINNER * size else 0
        counts, margins = np.bincount(owners, minlength=len(search.queries)), Margins(*map(_narrowed, search.margins))
        return BlockRequest(margins, counts, barred, size, rows_at_once, not search.rounds)

    def fetches(self) -> dict[int, np.ndarray]:
        """The ids of the rows that are wanted from each shard."""
        if self._winners is None:
            return {}
        ids, shards = self._winners.ids[self._missing], self._winners.shards[self._missing]
        return {shard: np.unique(ids[shards == shard]) for shard in np.unique(shards).tolist()}

    def advance(
        self, task: Task, replies: Iterable[tuple[int, BlockAnswer | pa.Table]]
    ) -> tuple[list[pa.RecordBatch], np.ndarray, list[Query]]:
        """Returns rows of the result, and the queries that were given up, with their places in the block."""
        if self._winners is None:
            self._winners = self._merged(replies)
            if self._rows:
                self._missing = np.flatnonzero(~_is_in(self._winners.ids, self._ids_held()))
            if len(self._missing):
                self._keep_rows(_joined([self._pooled, self._winners.ids]))
                return [], NO_POSITIONS, []
        else:
            self._rows += [rows for _, rows in replies]
        return self._step(task, self._winners)

    def _merged(self, replies: Iterable[tuple[int, BlockAnswer | pa.Table]]) -> Offers:
        size, offers = self._search.size, [Offers(NO_POSITIONS, NO_POSITIONS, np.empty(0), NO_POSITIONS)]
        for shard, answer in replies:
            owners = np.repeat(np.arange(len(answer.counts)), answer.counts)
            offers.append(Offers(owners, answer.ids, answer.margins, np.full(len(owners), shard)))
            offers = [_best_of(offers, size)] if len(offers) > _ANSWERS_HELD else offers
            self._rows += [answer.rows] if answer.rows.num_rows or not self._rows else []
            if answer.lowest is not None and answer.eligible is not None:
                self._lowest, self._eligible = np.minimum(self._lowest, answer.lowest), self._eligible + answer.eligible
                self._dropped += answer.dropped
        return _best_of(offers, size)

    def _step(self, task: Task, winners: Offers) -> tuple[list[pa.RecordBatch], np.ndarray, list[Query]]:
        search, lists = self._search, []
        before, vectors = search.queries, search.margins.queries
        self._winners, self._missing = None, NO_POSITIONS
        if not len(winners.ids) and not search.rounds:
            given_up, search.queries = before, NO_POSITIONS
        else:
            assert task.scoring is not None
            self._keep_rows(_joined([self._pooled, winners.ids]))
            held = ScoredPart(task, task.scoring, self._rows[0])
            search.pools = Pairs(search.pools.owners, held.part.find(self._pooled)[0])
            priced = Priced(self._ranking(winners, held.part), self._lowest, self._eligible)
            finished, given_up = search.advance(held.part.view.shard, held.vectors, priced)
            lists = [finished_rows(task, self._queries.keys, done, held.part, self._dropped) for done in finished]
            self._pooled, self._rows = (
                held.part.ids[search.pools.items],
                [held.part.rows.take(np.unique(search.pools.items))],
            )
        queries = self._queries.take(given_up)._replace(vectors=vectors[np.searchsorted(before, given_up)])
        return lists, given_up, queries.each()

    def _ranking(self, winners: Offers, held: Part) -> Ranking:
        ranking = Ranking.empty(self._search.margins.terms[:, THRESHOLD], self._search.size)
        places = winners.owners, _ranks(winners.owners)
        ranking.items[places], ranking.margins[places] = held.find(winners.ids)[0], winners.margins
        return ranking

    def _ids_held(self) -> np.ndarray:
        return _joined([id_array(rows[ITEM]) for rows in self._rows])

    def _keep_rows(self, wanted: np.ndarray) -> None:
        ids, firsts = np.unique(self._ids_held(), return_index=True)
        self._rows = [pa.concat_tables(self._rows).take(firsts[_is_in(ids, wanted)])]


def _best_of(offers: list[Offers], size: int) -> Offers:
    """Each query's `size` best, in the order in which one shard with every item would have ranked them."""
    every = Offers(*map(_joined, zip(*offers, strict=True)))
    order = np.lexsort((np.unique(every.ids, return_inverse=True)[1], -every.margins, every.owners))
    order = order[_ranks(every.owners[order]) < size]
    return Offers(*(column[order] for column in every))


def _ranks(owners: np.ndarray) -> np.ndarray:
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def _is_in(ids: np.ndarray, others: np.ndarray) -> np.ndarray:
    """NumPy's own takes quadratic time on text."""
    return pd.Index(ids).isin(others)


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """An empty array may be of any type, and must not change that of the ids."""
    return np.concatenate([array for array in arrays if len(array)] or arrays[:1])


def _narrowed(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    return narrow if np.array_equal(narrow, values) else values
