"""Pools whose items lie in many parts: in memory, and spilled from a giant group."""

import numpy as np
import pyarrow as pa
import pytest

from msdcore import Cap, Policy, Quota, select
from msdcore.batch import solving
from msdcore.batch.catalog.pooling import PartReader, Pool, make_replies
from msdcore.batch.tables import diversify_tables, prepare_tables
from msdcore.solver.column_generation.master import Effort
from msdcore.spark import Columns
from tests.solver.catalogs import generated_case

EFFORT = Effort(spare_items=4, items_a_place=2, whole_if_unproven=0)


def solve_in_parts(case, parts, seed):
    table = case.table().append_column("query_id", pa.array([0] * len(case.features)))
    solver, rows = prepare_tables(table, None, case.policy, Columns(score=None if case.scores is None else "score"))
    reader, pool = PartReader(solver.layout), Pool(solver.layout.settings, EFFORT)
    order = np.random.default_rng(seed).permutation(rows.num_rows)
    shards = [reader.read(rows.take(members)) for members in np.array_split(order, parts)]
    while (row := pool.result(solver.layout.output, [pa.array([0])])) is None:
        ask = pool.ask()
        for part in shards:
            pool.receive(next(make_replies(solver.layout.settings, part, [ask], [part.view])), reader)
        pool.advance(reader)
    return row.to_pylist()[0]


@pytest.mark.parametrize("seed", range(48))
def test_the_result_is_the_same_however_the_items_are_split(seed):
    case = generated_case(seed, 250, 4)
    whole = solve_in_parts(case, 1, 0)
    assert "solver failed" not in (whole["note"] or "")
    assert solve_in_parts(case, 19 if seed % 4 == 0 else 3, seed) == whole


@pytest.fixture
def small_giants(monkeypatch):
    monkeypatch.setattr(solving.GroupSolver, "giant_rows", 400)


@pytest.mark.usefixtures("small_giants")
@pytest.mark.parametrize("inline", [False, True], ids=["catalog", "inline"])
def test_a_giant_group_is_solved_over_all_its_rows(inline, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path))
    random, size = np.random.default_rng(3), 3000
    features, scores = random.normal(size=(size, 5)), random.random(size)
    brands = np.where(np.arange(size) == 2500, -1, np.arange(size) % 4)
    policy = Policy(k=8, diversity=0.5, distance="euclidean", rules=[Cap("brand", 2), Quota("brand", -1, 1)])
    catalog = pa.table({"item_id": [f"i{row:04}" for row in range(size)], "features": list(features), "brand": brands})
    # The giant has every item, worse copies of some, and rows with no score. A small group lies on each side of it.
    items = np.concatenate([np.arange(size), np.arange(0, 900), [7, 8], np.arange(30), np.arange(30)])
    given = np.concatenate([scores, scores[:900] - 1, [np.nan] * 2, scores[:30], scores[:30]])
    queries = np.repeat([1, 0, 2], [size + 902, 30, 30])
    candidates = catalog.take(items).append_column("score", [given]).append_column("query_id", [queries])
    seen = np.argsort(-scores)[:50]
    exclude = pa.table({"query_id": [1] * 50 + [3] * 900, "item_id": catalog["item_id"].take([*seen, *range(900)])})

    def run(order):
        rows = candidates.take(order) if inline else candidates.take(order).drop_columns(["features", "brand"])
        return diversify_tables(rows, None if inline else catalog, policy, Columns(), exclude).to_pylist()

    lists = run(np.arange(len(items)))
    eligible = np.setdiff1d(np.arange(size), seen)
    whole = select(features[eligible], policy, scores[eligible], {"brand": brands[eligible]})
    assert [row["query_id"] for row in lists] == [0, 1, 2]
    assert (lists[1]["eligible"], lists[1]["dropped"]) == (size - 50, 2)
    assert lists[1]["upper_bound"] >= whole.objective
    assert lists[1]["objective"] >= 0.999 * whole.objective
    assert all(entry["score"] == scores[int(entry["item_id"][1:])] for entry in lists[1]["selection"])
    assert "i2500" in [entry["item_id"] for entry in lists[1]["selection"]]
    assert run(random.permutation(len(items))) == lists
    assert not list(tmp_path.iterdir())
