"""What rules cost at 200 candidates: in the batch path at k=10, in `select` at k=20, and side rows beside SCIP."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from benchmarks.datasets import movie_factors
from benchmarks.exact_peers import scip_list
from benchmarks.lists import Candidates, film_columns, mean_gap, real_candidates, seconds_each
from benchmarks.measure import Table, is_quick, seconds
from benchmarks.spark_inputs import candidate_table, catalog_table
from msdcore import Apart, Budget, Cap, Matroid, Pin, Policy, Quota, Slots
from msdcore.batch.tables import prepare_tables
from msdcore.spark import Columns

PLAIN = Policy(k=20, diversity=0.5)
SIDE_ROWS = replace(PLAIN, rules=[Budget("price", at_most=120), Cap("brand", 2), Cap("genre", 5)])
SCIP_SECONDS = 20
# Each with the most that it may cost, as a multiple of the time with no rules.
KINDS = {
    "One cap": ([Cap("brand", 2)], 2),
    "Nested caps and a quota": ([Cap("brand", 2), Cap("maker", 4), Quota("maker", 3, 2)], 2),
    "A pin": ([Pin("pinned")], None),
    "A budget and two crossing caps that do not bind": (
        [Budget("price", 9000), Cap("brand", 19), Cap("genre", 19)],
        None,
    ),
    "A soft cap that gives way": ([Cap("maker", 1, soft=True)], None),
    "A budget": ([Budget("price", at_most=120)], None),
    "A cap on an array column": ([Cap("genres", 7)], None),
    "Apart": ([Apart(0.3)], None),
    "Slots": ([Slots("slots")], None),
}
BINDING = {
    "A budget": ([Budget("price", at_most=50)], 4),
    "A cap on an array column": ([Cap("genres", 3)], 4),
    "A budget and two crossing caps": ([Budget("price", at_most=50), Cap("brand", 2), Cap("genre", 3)], 6),
    "Slots": ([Slots("scarce_slots")], 10),
}


def processor_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def batch_path(table: Table, groups: int, diversity: float) -> None:
    """From Arrow rows to Arrow lists, as an executor runs it. A rule binds where it changes the list."""
    catalog, candidates = catalog_table(), candidate_table(np.arange(groups), 200)
    random, popularity = np.random.default_rng(1), 1 / np.arange(1, 13)
    sizes = random.integers(1, 3, len(catalog))
    slots = [random.choice(12, size, replace=False, p=popularity / popularity.sum()).tolist() for size in sizes]
    columns = {name: film_columns()[name] for name in ("price", "brand", "genre")}
    for name, column in (columns | {"genres": movie_factors().genres, "scarce_slots": slots}).items():
        catalog = catalog.append_column(name, pa.array(column))

    def work(rules: list) -> Callable[[], pa.Table]:
        solver, rows = prepare_tables(candidates, catalog, Policy(10, diversity, rules=rules), Columns())
        return lambda: pa.Table.from_batches(solver.solve_stream(rows.to_batches(10_000)))

    plain = work([])
    for name, (rules, at_most) in BINDING.items():
        ruled = work(rules)
        lists, turns = ruled(), [(processor_seconds(ruled), processor_seconds(plain)) for _ in range(9)]
        objective, gap = lists["objective"].to_numpy(), lists["gap"].to_numpy().mean()
        binds = np.mean(objective != plain()["objective"].to_numpy())
        figures = f"binds in {binds:.0%}, mean objective {objective.mean():.5f}, mean gap {gap:.2%}"
        label = f"Batch path, diversity {diversity}. {name} ({figures})"
        table.within(label, "no rules", *np.min(turns, axis=0) / groups, at_most)


def each_kind(table: Table, lists: list[Candidates]) -> None:
    for name, (rules, at_most) in KINDS.items():
        policy, some = replace(PLAIN, rules=rules), lists if at_most else lists[: len(lists) // 4]
        works = {"ruled": partial(Candidates.ours, policy=policy), "plain": partial(Candidates.ours, policy=PLAIN)}
        times = seconds_each(works, some)
        table.within(f"{name} (mean gap {mean_gap(some, policy):.2%})", "no rules", *times.values(), at_most)


def side_rows(table: Table, lists: list[Candidates]) -> None:
    work, ours = "A budget and two crossing caps", partial(Candidates.ours, policy=SIDE_ROWS)
    each = seconds_each({"ours": ours}, lists)["ours"]
    table.timed(f"{work} (mean gap {mean_gap(lists, SIDE_ROWS):.2%})", each, under=0.005)
    few = lists[: len(lists) // 20]
    runs = [scip_list(c.features, c.scores, SIDE_ROWS, c.attributes, ours(c).gap, SCIP_SECONDS) for c in few]
    peer = f"SCIP to the same gap ({sum(run.proven for run in runs)} of {len(runs)} reached it in {SCIP_SECONDS} s)"
    table.faster(work, peer, seconds_each({"ours": ours}, few)["ours"], np.mean([run.seconds for run in runs]), 20)


def oracle(table: Table, lists: list[Candidates]) -> None:
    rows = np.random.default_rng(0).random((100, 10)) < 0.15
    policy = replace(PLAIN, rules=[Matroid(lambda items: np.linalg.matrix_rank(rows[items]) == len(items))])
    slowest = max(seconds(partial(candidates.ours, policy)) for candidates in lists)
    work = f"A linear matroid by its oracle, 100 items, rank 10: the slowest of {len(lists)}"
    table.timed(work, slowest, under=2)


def main() -> None:
    users, table = 40 if is_quick(__doc__) else 300, Table()
    lists = real_candidates(users, 200)
    with threadpool_limits(1):
        for diversity in (0.3, 0.5):
            batch_path(table, users, diversity)
        each_kind(table, lists)
        side_rows(table, lists)
        oracle(table, real_candidates(users // 10, 100))


if __name__ == "__main__":
    main()
