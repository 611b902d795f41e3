"""Query vectors, and their scores against a part of the catalog by blocked matrix products."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from msdcore.batch.catalog.pooling import Part, PartReader, id_array, one_row
from msdcore.batch.catalog.task import VECTOR, Scoring, Task
from msdcore.batch.features import points_of
from msdcore.batch.layout import ITEM, ROLE, Role
from msdcore.batch.per_group.profiles import Profile, read_profiles
from msdcore.batch.stream import GiantGroup, whole_groups
from msdcore.columns.arrow import differs, flags, group_offsets
from msdcore.columns.values import one_chunk
from msdcore.errors import InputError
from msdcore.solver.column_generation.cosine.margins import Vectors
from msdcore.solver.column_generation.cosine.screening import Pairs, Screen
from msdcore.solver.column_generation.shard import ShardView, union
from msdcore.solver.column_generation.sums import dot_products
from msdcore.solver.groups import EMPTY, one_list

_SCORES_A_BLOCK = 2**22  # 32 MiB
_MOST_QUERIES_A_BLOCK = 256
_ROWS_A_READ = 40_000
_EPSILON = float(np.finfo(np.float64).eps)
_BAD_VECTOR = "The query's vector is null, holds NaN or infinity, or is zero under cosine similarity."


class Query(NamedTuple):
    keys: list[pa.Array]  # one value each
    vector: Any  # a row of a dense or a sparse matrix
    excluded: np.ndarray
    profile: Profile


class Queries(NamedTuple):
    """Queries that can be scored. `excluded` has the ids of items, which go with them by `owners`."""

    keys: list[pa.Array]
    vectors: Any  # a dense or a sparse matrix
    owners: np.ndarray  # ascending
    excluded: np.ndarray
    profiles: list[Profile]

    def take(self, places: np.ndarray) -> "Queries":
        """`places` ascend."""
        stays = np.isin(self.owners, places)
        keys, profiles = [key.take(places) for key in self.keys], [self.profiles[place] for place in places.tolist()]
        owners = np.searchsorted(places, self.owners[stays])
        return Queries(keys, self.vectors[places], owners, self.excluded[stays], profiles)

    def blocks(self, size: int) -> Iterator["Queries"]:
        """As few as will hold them, of nearly equal sizes."""
        count = len(self.profiles)
        return map(self.take, np.array_split(np.arange(count), -(-count // size)) if count else ())

    def each(self) -> list[Query]:
        excluded = np.split(self.excluded, np.searchsorted(self.owners, np.arange(1, len(self.profiles))))
        rows = [[place] if sp.issparse(self.vectors) else place for place in range(len(self.profiles))]
        return [
            Query([key.take([place]) for key in self.keys], self.vectors[rows[place]], excluded[place], profile)
            for place, profile in enumerate(self.profiles)
        ]


def read_vectors(scoring: Scoring, ids: pa.ChunkedArray, column: pa.ChunkedArray) -> tuple[Any, np.ndarray]:
    """A dense or a sparse matrix, and which of its rows are unusable."""
    points, bad = points_of(scoring.attributes, pa.table({ITEM: ids, "t0": column}))
    if not len(points.starts):
        return points.dense, bad
    shape = (len(bad), int(points.terms[0]["width"]))
    return sp.csr_array((points.values, points.indices, points.starts[0]), shape=shape), bad


def read_queries(task: Task, scoring: Scoring, batches: Iterable[pa.RecordBatch]) -> Iterator[Queries | pa.RecordBatch]:
    """From queries and exclusions sorted by query: the queries, and the result's row of each that cannot be scored."""
    names = task.layout.keys
    for whole in whole_groups(batches, names, _ROWS_A_READ):
        rows = pa.concat_tables(whole) if isinstance(whole, GiantGroup) else whole
        offsets, vector_rows = group_offsets(rows, names), np.flatnonzero(rows[ROLE].to_numpy() == Role.CANDIDATE)
        groups, firsts, copies = np.unique(
            np.searchsorted(offsets, vector_rows, side="right") - 1, return_index=True, return_counts=True
        )
        heads = rows.take(vector_rows[firsts])
        keys = [one_chunk(heads[name]) for name in names]
        is_named = np.all([flags(key.is_valid()) for key in keys], axis=0)
        leaders = np.repeat(np.arange(len(groups)), copies)
        if len(vector_rows) > len(groups):
            unlike = differs(rows[VECTOR].take(vector_rows), heads[VECTOR].take(leaders)) & is_named[leaders]
            if unlike.any():
                query = ", ".join(repr(key[leaders[unlike.argmax()]].as_py()) for key in keys)
                raise InputError(
                    f"Query {query} is among the queries more than once, with different values in column "
                    f"{scoring.attributes.features!r}."
                )
        vectors, bad = read_vectors(scoring, heads[names[0]], heads[VECTOR])
        profiles = read_profiles(task.layout, rows, offsets)
        profiles = [profiles[group] for group in groups.tolist()]
        is_good = is_named & ~bad & np.array([profile.fault is None for profile in profiles], bool)
        for place in np.flatnonzero(~is_good).tolist():
            note, dropped = profiles[place].fault, 0
            if bad[place] or not is_named[place]:
                note, dropped = _BAD_VECTOR if is_named[place] else "The query's id is null.", scoring.catalog_rows
            yield one_row(task.layout.output, [key.take([place]) for key in keys], one_list(EMPTY, note), None, dropped)
        seen = np.flatnonzero(flags(rows[ITEM].is_valid()) & (rows[ROLE].to_numpy() == Role.EXCLUDED))
        seen_groups = np.searchsorted(offsets, seen, side="right") - 1
        has_query = np.isin(seen_groups, groups)
        owners, excluded = np.searchsorted(groups, seen_groups[has_query]), id_array(rows[ITEM].take(seen[has_query]))
        if is_good.any():
            yield Queries(keys, vectors, owners, excluded, profiles).take(np.flatnonzero(is_good))


class ScoredPart:
    """Rows of the catalog, read once, that any query can be scored against."""

    def __init__(self, task: Task, scoring: Scoring, rows: pa.Table) -> None:
        part = PartReader(replace(task.layout, score=None)).read(rows)
        self._vectors, bad = read_vectors(scoring, part.rows[ITEM], part.rows[scoring.item_column])
        if bad.any():
            kept = np.flatnonzero(~bad)
            part = Part(part.rows.take(kept), part.ids[kept], part.view.take(kept), part.dropped + int(bad.sum()))
            self._vectors = self._vectors[kept]
        self.part = part._replace(rows=part.rows.drop_columns([VECTOR] if scoring.item_column == VECTOR else []))
        self.queries_a_block = min(max(_SCORES_A_BLOCK // max(len(part.ids), 1), 1), _MOST_QUERIES_A_BLOCK)
        if not part.view.shard.table.is_complete:  # each query then holds a table of rules as well as its scores
            self.queries_a_block = max(self.queries_a_block // 4, 1)

    @cached_property
    def vectors(self) -> Vectors:
        return Vectors(self._vectors, self.part.view.shard.points.dense)

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.vectors)

    @cached_property
    def _largest(self) -> float:
        return _norms(self._vectors).max(initial=0)

    def pairs_of(self, owners: np.ndarray, ids: np.ndarray) -> Pairs:
        """Items by their positions, each pair once. Those that are not here are passed over."""
        places, is_here = self.part.find(ids)
        size = max(len(self.part.ids), 1)
        return Pairs(*np.divmod(union(owners[is_here] * size + places[is_here]), size))

    def views(self, queries: Sequence[Query]) -> list[ShardView]:
        scored = zip(queries, self._scored(queries), strict=True)
        return [self.part.view_of(query.profile, view) for query, view in scored]

    def _scored(self, queries: Sequence[Query]) -> list[ShardView]:
        shard = self.part.view.shard
        if not len(shard):
            return [ShardView(shard, np.empty(0)) for _ in queries]
        barred = [np.unique(self.part.positions_of(query.excluded)) for query in queries]
        vectors = (query.vector.toarray()[0] if sp.issparse(query.vector) else query.vector for query in queries)
        if sp.issparse(self._vectors):
            return [
                ShardView(shard, self._vectors @ vector, seen) for vector, seen in zip(vectors, barred, strict=True)
            ]
        # The product's last bits depend on the shape of the block, so scores that matter are summed again.
        block = np.array(list(vectors))
        errors = 4 * _EPSILON * (block.shape[1] + 2) * self._largest * _norms(block) + 1e-300
        return [
            ShardView(shard, scores, seen, error, partial(dot_products, self._vectors, query=vector))
            for scores, seen, error, vector in zip(block @ self._vectors.T, barred, errors, block, strict=True)
        ]


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
