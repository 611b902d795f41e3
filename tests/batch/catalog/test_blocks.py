"""Queries searched in blocks: in one task, and by messages between any number of shards."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from msdcore import Budget, Cap, Only, Policy, select
from msdcore.batch.catalog import messages
from msdcore.batch.catalog.in_task import solve_queries
from msdcore.batch.catalog.messages import BLOCK, KIND, MESSAGE, PAYLOAD, SHARD, TASK, Kind
from msdcore.batch.catalog.queries import ScoredPart
from msdcore.batch.catalog.task import VECTOR, Scoring, Task, scorer_of
from msdcore.batch.layout import ITEM, ROLE, SCORE, Role
from msdcore.batch.tables import prepare_tables
from msdcore.solver.column_generation.effort import Effort
from msdcore.spark import Columns
from tests.solver.catalogs import Case, longest_lists, objective_of

SMALL_POOLS = Effort(spare_items=1, items_a_place=1, fewest_places=1, whole_under_floor=0)


class Search:
    def __init__(self, policy, vectors, queries, *, effort=None, similarity="dot", seen=(), ids=None, **columns):
        ids = pa.array(np.arange(len(vectors)) if ids is None else ids)
        unused = np.zeros(len(vectors), int)
        catalog = pa.table({"query_id": unused, "item_id": ids, "score": unused, "features": list(vectors), **columns})
        solver, rows = prepare_tables(catalog, None, policy, Columns())
        self.items = rows.drop_columns(["q0", SCORE])
        self.scoring = Scoring(scorer_of(similarity, "features"), "t0", len(vectors))
        samples = {"t0": self.items.select([ITEM, "t0"])[:1]}
        self.task = Task(solver.layout, samples, self.scoring, effort or Effort()).with_blocks(self.items.schema)
        asked = [(query, Role.CANDIDATE, None, vector) for query, vector in enumerate(queries)]
        asked += [(query, Role.EXCLUDED, item, None) for query, item in seen]
        keys, roles, items, given = zip(*sorted(asked, key=lambda row: row[0]), strict=True)
        barred = ids.take(pa.array(items, pa.int64()))
        self.queries = pa.table({"q0": keys, ROLE: pa.array(roles, pa.int8()), ITEM: barred, VECTOR: given})
        self.kinds_sent, self.bytes_moved = set(), 0

    def in_task(self):
        catalog = ScoredPart(self.task, self.scoring, self.items)
        return rows_of(solve_queries(self.task, self.scoring, catalog, self.queries.to_batches()))

    def in_shards(self, shards):
        homes = np.random.default_rng(shards).integers(shards, size=self.items.num_rows)
        stored = as_rows(messages.pack_items(self.items.append_column(SHARD, [homes]).to_batches(), 10**6))
        queries = self.queries.append_column(TASK, [np.zeros(self.queries.num_rows, int)])
        state, lists = as_rows(messages.open_searches(self.task, queries.to_batches(), shards)), []
        while True:
            self.kinds_sent |= {row[KIND] for row in state}
            lists += of_kind(state, Kind.LISTS)
            if not (searches := of_kind(state, Kind.SEARCHES)):
                return rows_of(messages.unpack_lists(as_batches(lists, BLOCK)))
            sent = [row | {SHARD: shard} for row in of_kind(state, Kind.REQUESTS) for shard in range(shards)]
            sent += of_kind(state, Kind.FETCHES)
            replies = as_rows(messages.answer_requests(self.task, as_batches(stored + sent, SHARD, KIND)))
            self.bytes_moved += sum(len(row[PAYLOAD]) for row in searches + sent + replies)
            state = as_rows(messages.advance_searches(self.task, as_batches(searches + replies, BLOCK, KIND, SHARD)))


def of_kind(rows, kind):
    return [row for row in rows if row[KIND] == kind]


def as_rows(batches):
    return [row for batch in batches for row in batch.to_pylist()]


def as_batches(rows, *order):
    return pa.Table.from_pylist(sorted(rows, key=lambda row: [row[name] for name in order]), MESSAGE).to_batches()


def rows_of(batches):
    return sorted(as_rows(batches), key=lambda row: row["query_id"])


def chosen(row):
    return [entry["item_id"] for entry in row["selection"]]


def generated(shape, size, random, dimensions=6):
    vectors = random.normal(size=(size, dimensions))
    if shape == "near ties":  # far closer than float32 can tell apart
        return vectors[random.integers(max(size // 8, 4), size=size)] * (1 + 1e-10 * random.normal(size=vectors.shape))
    if shape == "copies":
        return vectors[random.integers(max(size // 8, 4), size=size)]
    if shape == "far from the origin":
        return vectors + 1e5
    return vectors * random.lognormal(0, 3 if shape == "uneven lengths" else 0.2, (size, 1))


SHAPES = ["plain", "near ties", "copies", "far from the origin", "uneven lengths"]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(6))
def test_no_list_out_of_the_whole_catalog_beats_the_bound(shape, seed):
    random = np.random.default_rng(seed)
    vectors, queries, brands = generated(shape, 22, random, 3), random.normal(size=(5, 3)), np.arange(22) % 4
    policy = Policy(1 + seed % 3, [0, 0.3, 0.7, 1, 0.5, 0.9][seed], rules=[Cap("brand", 1)] * (seed % 2))
    search = Search(policy, vectors, queries, effort=SMALL_POOLS, brand=brands)
    assert search.task.in_blocks
    for row, query in zip(search.in_task(), queries, strict=True):
        case = Case(policy, vectors, vectors @ query, {"brand": brands.tolist()})
        objective, allowed = objective_of(case), longest_lists(case)
        best = max(map(objective, allowed))
        assert tuple(sorted(chosen(row))) in allowed
        assert row["objective"] == pytest.approx(objective(chosen(row)), abs=1e-9)
        assert row["upper_bound"] >= best - 1e-9
        assert row["status"] == "bounded" or row["objective"] >= best - 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("keep", [0.8, 0.95, 0.999])
def test_keep_holds_its_floor_and_its_bound_over_the_whole_catalog(shape, keep):
    random = np.random.default_rng(1)
    vectors, queries, policy = generated(shape, 160, random), random.normal(size=(6, 6)), Policy(3, keep=keep)
    search = Search(policy, vectors, queries, effort=SMALL_POOLS)
    assert search.task.in_blocks
    for row, query in zip(search.in_task(), queries, strict=True):
        scores = vectors @ query
        whole, relevance = select(vectors, policy, scores), (scores - scores.min()) / np.ptp(scores)
        assert relevance[chosen(row)].sum() >= keep * np.sort(relevance)[-3:].sum() - 1e-9
        assert row["upper_bound"] >= whole.objective - 1e-7
        assert row["objective"] <= whole.upper_bound + 1e-7
        assert row["status"] == "bounded" or row["objective"] >= whole.objective - 1e-5


POLICIES = {
    "plain": Policy(10, 0.3),
    "varied": Policy(6, 0.8, order="spread"),
    "keep": Policy(10, keep=0.95),
    "rules": Policy(8, 0.4, rules=[Cap("brand", 1), Only("in_stock", True)]),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", POLICIES)
def test_any_number_of_shards_gives_the_lists_of_one_task(shape, name):
    random, size = np.random.default_rng(2), 2400
    vectors, queries = generated(shape, size, random), random.normal(size=(7, 6))
    seen = [(query, item) for query in (0, 3) for item in np.argsort(-vectors @ queries[query])[:40:2].tolist()]
    ids = [f"{item:04}" for item in range(size)] if name == "rules" else None
    similarity = "cosine" if name == "varied" else "dot"
    columns = {"brand": np.arange(size) % 30, "in_stock": np.arange(size) % 7 > 0}
    search = Search(POLICIES[name], vectors, queries, seen=seen, ids=ids, similarity=similarity, **columns)
    lists = search.in_task()

    assert search.task.in_blocks
    assert [len(chosen(row)) for row in lists] == [POLICIES[name].k] * 7
    assert not {(row["query_id"], int(item)) for row in lists for item in chosen(row)} & set(seen)
    assert search.in_shards(2) == lists
    assert search.in_shards(29) == lists
    assert Kind.FETCHES in search.kinds_sent


@pytest.mark.parametrize("name", POLICIES)
def test_the_lists_are_as_good_as_those_of_select_on_every_item(name):
    random, size, policy = np.random.default_rng(3), 3000, POLICIES[name]
    vectors, queries = generated("plain", size, random, 16), random.normal(size=(8, 16))
    columns = {"brand": np.arange(size) % 30, "in_stock": np.arange(size) % 7 > 0}
    lists = Search(policy, vectors, queries, **columns).in_task()
    whole = [select(vectors, policy, vectors @ query, columns) for query in queries]
    assert all(row["upper_bound"] >= result.objective - 1e-9 for row, result in zip(lists, whole, strict=True))
    assert sum(row["objective"] for row in lists) >= 0.995 * sum(result.objective for result in whole)


def test_queries_that_a_block_cannot_settle_still_get_their_lists():
    random, size = np.random.default_rng(4), 600
    vectors, queries = generated("plain", size, random), random.normal(size=(4, 6))
    queries[1] = 0
    brands = np.zeros(size, int)
    brands[np.argsort(vectors @ queries[0])[:3]] = [1, 2, 3]  # query 0 finds these last of all
    seen = [(2, item) for item in range(size)] + [(3, item) for item in np.flatnonzero(brands).tolist()]
    search = Search(Policy(4, 0.3, rules=[Cap("brand", 1)]), vectors, queries, seen=seen, brand=brands)
    lists = search.in_task()
    assert search.task.in_blocks
    assert [sorted(brands[chosen(row)]) for row in lists] == [[0, 1, 2, 3], [0, 1, 2, 3], [], [0]]
    assert search.in_shards(3) == search.in_shards(20) == lists


def test_a_shard_adds_only_ids_and_margins_to_the_traffic():
    random = np.random.default_rng(5)
    vectors, queries = generated("plain", 12_000, random, 64).astype(np.float32), random.normal(size=(60, 64))
    search = Search(Policy(10, 0.3), vectors, queries.astype(np.float32))
    search.in_shards(32)
    assert search.bytes_moved / len(queries) < 100_000 + 5_000 * 32


def test_other_policies_are_left_to_the_general_search():
    random, policy = np.random.default_rng(6), Policy(3, 0.3)
    vectors, queries = generated("plain", 300, random), random.normal(size=(2, 6))
    for change in ({"distance": "euclidean"}, {"exact": True}, {"rules": [Budget("price", at_most=4)]}):
        search = Search(replace(policy, **change), vectors, queries, price=1 + np.arange(300) % 5)
        assert not search.task.in_blocks
        assert search.in_shards(3) == search.in_task()
