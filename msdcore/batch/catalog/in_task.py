"""Every round of a group inside one task, where its items fit there. Nothing here needs Spark."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from msdcore.batch.catalog.blocks import finished_rows
from msdcore.batch.catalog.pooling import PartReader, one_row
from msdcore.batch.catalog.queries import Queries, Query, ScoredPart, read_queries
from msdcore.batch.catalog.task import Scoring, Task
from msdcore.batch.layout import ITEM, ROLE, makes_group
from msdcore.batch.output import lists_to_batch
from msdcore.batch.per_group.profiles import by_settings, read_profiles
from msdcore.batch.solving import GroupSolver
from msdcore.batch.stream import GiantGroup, whole_groups
from msdcore.columns.arrow import group_offsets
from msdcore.columns.values import one_chunk
from msdcore.solver.column_generation.cosine.search import search_block
from msdcore.solver.column_generation.master import generate_columns
from msdcore.solver.column_generation.shard import ShardView


def solve_queries(
    task: Task, scoring: Scoring, catalog: ScoredPart, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The lists of queries and exclusions that are sorted by query."""
    for found in read_queries(task, scoring, batches):
        if not isinstance(found, Queries):
            yield found
        elif task.in_blocks and catalog.part.rows.num_rows:
            for block in found.blocks(task.queries_a_block):
                yield from _solve_together(task, catalog, block)
        else:
            yield from _solve_each(task, catalog, found)


def _solve_together(task: Task, catalog: ScoredPart, queries: Queries) -> Iterator[pa.RecordBatch]:
    part, excluded = catalog.part, catalog.pairs_of(queries.owners, queries.excluded)
    rounds = search_block(task.settings, task.effort, part.view.shard, catalog.screen, queries.vectors, excluded)
    for finished, given_up in rounds:
        yield from (finished_rows(task, queries.keys, lists, part, part.dropped) for lists in finished)
        yield from _solve_each(task, catalog, queries.take(given_up))


def _solve_each(task: Task, catalog: ScoredPart, queries: Queries) -> Iterator[pa.RecordBatch]:
    for block in queries.blocks(catalog.queries_a_block):
        yield from _solve_block(task, catalog, block.each())


def _solve_block(task: Task, catalog: ScoredPart, queries: list[Query]) -> Iterator[pa.RecordBatch]:
    views = catalog.views(queries)
    for places in by_settings([query.profile for query in queries]).values():
        yield _solve_alike(task, catalog, [queries[place] for place in places], [views[place] for place in places])


def _solve_alike(task: Task, catalog: ScoredPart, queries: list[Query], views: list[ShardView]) -> pa.RecordBatch:
    each = generate_columns(queries[0].profile.settings, views, task.effort)
    lists = each[0]._replace(
        offsets=np.cumsum([0, *(len(one.chosen) for one in each)]),
        **{name: np.concatenate([getattr(one, name) for one in each]) for name in ("status", "figures", "eligible")},
        notes=[one.notes[0] for one in each],
        slots=[slot for one in each for slot in one.slots or ()],
    )
    keys = list(map(pa.concat_arrays, zip(*(query.keys for query in queries), strict=True)))
    ids = catalog.part.rows[ITEM].take(np.concatenate([one.chosen for one in each]))
    scores = np.concatenate([view.scores_at(one.chosen) for view, one in zip(views, each, strict=True)])
    return lists_to_batch(task.layout.output, keys, lists, ids, scores, np.full(len(each), catalog.part.dropped))


def solve_departments(task: Task, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The lists of catalog rows that are sorted by group. A group that outgrows a first pool is searched by pools."""
    layout = task.layout
    solver = GroupSolver(layout, None, task.samples)
    for rows in whole_groups(batches, layout.keys, solver.giant_rows):
        if isinstance(rows, GiantGroup):
            yield solver.solve_giant(rows, task.effort)
            continue
        offsets = group_offsets(rows, layout.keys)
        profiles = read_profiles(layout, rows, offsets)
        sizes = np.add.reduceat(makes_group(rows[ROLE].to_numpy()), offsets[:-1], dtype=np.int64)
        is_small = sizes <= [np.inf if own.fault else task.effort.opening(own.settings) for own in profiles]
        for group in np.flatnonzero(~is_small):
            settings = profiles[group].settings
            members = rows.slice(offsets[group], offsets[group + 1] - offsets[group])
            keys = [one_chunk(members[key].take([0])) for key in layout.keys]
            is_small[group] = settings.k is None or any(key.null_count for key in keys)
            if not is_small[group]:
                part = PartReader(layout, profile=profiles[group]).read(members)
                (lists,) = generate_columns(settings, [part.view], task.effort)
                yield one_row(layout.output, keys, lists, part.rows, part.dropped)
        if is_small.any():
            yield solver.solve(rows.filter(np.repeat(is_small, np.diff(offsets))))
