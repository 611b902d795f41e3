"""The executors' side of the partitioned plan. Nothing here needs Spark.

Catalog rows, requests, replies, searches and finished lists all travel as rows of one schema, each with a pickled
payload, so that Spark moves a few large values and never looks inside a vector twice.
"""

import pickle
import sys
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from msdcore.batch.catalog.blocks import Block, BlockRequest, answer_block
from msdcore.batch.catalog.pooling import Ask, PartReader, Pool, Reply, make_replies, one_row
from msdcore.batch.catalog.queries import Queries, Query, ScoredPart, read_queries
from msdcore.batch.catalog.task import Task
from msdcore.batch.per_group.profiles import by_settings, read_profiles
from msdcore.batch.stream import whole_groups, windows
from msdcore.columns.arrow import group_offsets, sort_rows
from msdcore.columns.values import one_chunk
from msdcore.solver.groups import EMPTY, one_list

SHARD, KIND, BLOCK, PAYLOAD, TASK = "shard", "kind", "block", "payload", "task"
MESSAGE = pa.schema([(SHARD, pa.int64()), (KIND, pa.int8()), (BLOCK, pa.int64()), (PAYLOAD, pa.binary())])


class Kind(IntEnum):
    """In the order in which a task reads them."""

    ITEMS = 0
    REQUESTS = 1  # for every shard
    FETCHES = 2  # for one shard, by its number
    SEARCHES = 3
    REPLIES = 4
    LISTS = 5


class Message(NamedTuple):
    shard: int
    kind: int
    block: int
    payload: Any


def pack_items(batches: Iterable[pa.RecordBatch], window_rows: int) -> Iterator[pa.RecordBatch]:
    """Catalog rows, a few payloads for each shard."""
    for window in windows(batches, window_rows):
        shards = window[SHARD].to_numpy()
        rows, order = window.drop_columns(SHARD).combine_chunks(), np.argsort(shards, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(shards[order])) + 1):
            yield _write(Message(int(shards[members[0]]), Kind.ITEMS, 0, rows.take(members)))


def open_searches(task: Task, batches: Iterable[pa.RecordBatch], shards: int) -> Iterator[pa.RecordBatch]:
    """Start a search for each group, in blocks. The rows are sorted, so a second attempt makes the same blocks."""
    batches = (batch for batch in batches if batch.num_rows)
    if (first := next(batches, None)) is None:
        return
    number, batches = first[TASK][0].as_py() << 32, chain([first], batches)
    for found in _groups(task, batches) if task.scoring is None else read_queries(task, task.scoring, batches):
        if isinstance(found, pa.RecordBatch):
            yield _write(Message(0, Kind.LISTS, number, [found]))
        elif isinstance(found, Queries) and task.in_blocks:
            for queries in found.blocks(task.queries_a_block):
                yield from _send_block(number, Block(task, queries, shards))
                number += 1 + len(queries.profiles)  # leaves a number for each query that the block gives up
        else:
            groups = found.each() if isinstance(found, Queries) else found
            yield from _open_each(task, groups, range(number, number + len(groups)))
            number += len(groups)


def answer_requests(task: Task, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """From messages sorted by shard and kind: each shard's replies to each block."""
    for shard, messages in groupby(_read(batches), lambda message: message.shard):
        pieces, loaded = [], None
        for message in messages:
            if message.kind == Kind.ITEMS:
                pieces.append(message.payload)
            elif pieces or loaded:
                loaded, pieces = loaded or _LoadedShard(task, pa.concat_tables(pieces)), []
                yield _write(Message(shard, Kind.REPLIES, message.block, loaded.answer(message)))


def advance_searches(task: Task, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """From messages sorted by block, kind and shard: each block's next requests, and the lists that are finished."""
    for number, messages in groupby(_read(batches), lambda message: message.block):
        received = ((message.shard, message.payload) for message in messages)
        _, block = next(received)
        if isinstance(block, Block):
            lists, places, given_up = block.advance(task, received)
            if lists:
                yield _write(Message(0, Kind.LISTS, number, lists))
            yield from _open_each(task, given_up, (number + 1 + places).tolist())
            yield from _send_block(number, block)
            continue
        readers = [PartReader(task.layout, profile=group.profile) for group, _ in block]
        for _, replies in received:
            for (_, pool), reader, reply in zip(block, readers, replies, strict=True):
                pool.receive(reply, reader)
        for (_, pool), reader in zip(block, readers, strict=True):
            pool.advance(reader)
        yield from _send(task, number, block)


def unpack_lists(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for message in _read(batches):
        yield from message.payload


class _LoadedShard:
    def __init__(self, task: Task, rows: pa.Table) -> None:
        self._task, keys = task, task.layout.keys
        self._scored = None if task.scoring is None else ScoredPart(task, task.scoring, rows)
        if self._scored is None:
            rows = sort_rows(rows, keys) if keys else rows
            offsets = group_offsets(rows, keys)
            names = (
                [tuple(head.values()) for head in rows.select(keys).take(offsets[:-1]).to_pylist()] if keys else [()]
            )
            self._rows_of = {name: rows[offsets[place] : offsets[place + 1]] for place, name in enumerate(names)}

    def answer(self, message: Message) -> Any:
        if self._scored is not None and message.kind == Kind.FETCHES:
            return self._scored.part.rows.take(self._scored.part.positions_of(message.payload))
        if self._scored is not None and isinstance(message.payload, BlockRequest):
            return answer_block(self._scored, message.payload)
        return list(self._replies(message.payload))

    def _replies(self, requests: list[tuple[Query, Ask]]) -> Iterator[Reply]:
        scored = self._scored
        if scored is not None:
            for start in range(0, len(requests), scored.queries_a_block):
                queries, asks = zip(*requests[start : start + scored.queries_a_block], strict=True)
                views, replies = scored.views(queries), dict[int, Reply]()
                for settings, places in by_settings([query.profile for query in queries]).items():
                    own_asks, own_views = [asks[place] for place in places], [views[place] for place in places]
                    replies.update(zip(places, make_replies(settings, scored.part, own_asks, own_views), strict=True))
                yield from (replies[place] for place in range(len(queries)))
            return
        for group, ask in requests:
            rows = self._rows_of.get(tuple(key[0].as_py() for key in group.keys))
            part = None if rows is None else PartReader(self._task.layout, profile=group.profile).read(rows)
            settings = group.profile.settings
            yield Reply(None) if part is None else next(make_replies(settings, part, [ask], [part.view]))


def _groups(task: Task, batches: Iterable[pa.RecordBatch]) -> Iterator[list[Query] | pa.RecordBatch]:
    """Groups that are named by their keys alone, and have no vector; or the row of one whose values are at fault."""
    layout = task.layout
    for rows in whole_groups(batches, layout.keys, sys.maxsize):
        assert isinstance(rows, pa.Table)
        offsets, groups = group_offsets(rows, layout.keys), []
        for row, profile in zip(offsets, read_profiles(layout, rows, offsets), strict=False):
            keys = [one_chunk(rows[key].take([row])) for key in layout.keys]
            if profile.fault is None:
                groups.append(Query(keys, None, np.empty(0), profile))
            else:
                yield one_row(layout.output, keys, one_list(EMPTY, profile.fault), None, 0)
        yield groups


def _open_each(task: Task, groups: list[Query], numbers: Sequence[int]) -> Iterator[pa.RecordBatch]:
    """A search of its own for each group. A few travel together, under the number of the first."""
    for start in range(0, len(groups), task.block_size):
        members = groups[start : start + task.block_size]
        yield from _send(
            task, numbers[start], [(group, Pool(group.profile.settings, task.effort)) for group in members]
        )


def _send_block(number: int, block: Block) -> Iterator[pa.RecordBatch]:
    if block.is_finished:
        return
    yield _write(Message(0, Kind.SEARCHES, number, block))
    if fetches := block.fetches():
        yield from (_write(Message(shard, Kind.FETCHES, number, ids)) for shard, ids in fetches.items())
    else:
        yield _write(Message(0, Kind.REQUESTS, number, block.request()))


def _send(task: Task, number: int, block: list[tuple[Query, Pool]]) -> Iterator[pa.RecordBatch]:
    """Finished groups leave their block, and cost nothing in later rounds."""
    results = [pool.result(task.layout.output, group.keys) for group, pool in block]
    if done := [row for row in results if row is not None]:
        yield _write(Message(0, Kind.LISTS, number, pa.Table.from_batches(done).combine_chunks().to_batches()))
    if going := [member for member, row in zip(block, results, strict=True) if row is None]:
        yield _write(Message(0, Kind.SEARCHES, number, going))
        yield _write(Message(0, Kind.REQUESTS, number, [(group, pool.ask()) for group, pool in going]))


def _write(message: Message) -> pa.RecordBatch:
    values = (message.shard, int(message.kind), message.block, pickle.dumps(message.payload, pickle.HIGHEST_PROTOCOL))
    return pa.record_batch([[value] for value in values], schema=MESSAGE)


def _read(batches: Iterable[pa.RecordBatch]) -> Iterator[Message]:
    for batch in batches:
        headers = zip(*(batch[name].to_pylist() for name in (SHARD, KIND, BLOCK)), strict=True)
        for (shard, kind, block), payload in zip(headers, batch[PAYLOAD], strict=True):
            yield Message(shard, kind, block, pickle.loads(payload.as_buffer()))
