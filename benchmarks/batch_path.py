"""The executors' batch code, from Arrow rows to Arrow lists, beside pyversity on each group. One thread, no JVM."""

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from benchmarks.datasets import movie_factors
from benchmarks.measure import Table, best_seconds, is_quick
from benchmarks.peers import greedy_list, minmax
from benchmarks.spark_inputs import POLICY, candidate_table, catalog_table, real_lists
from msdcore.batch.tables import prepare_tables
from msdcore.spark import Columns

SIZE, SPARK_BATCH_ROWS = 200, 10_000


def main() -> None:
    groups = 500 if is_quick(__doc__) else len(movie_factors().users)
    solver, rows = prepare_tables(candidate_table(np.arange(groups), SIZE), catalog_table(), POLICY, Columns())
    batches, vectors, (films, scores) = rows.to_batches(SPARK_BATCH_ROWS), movie_factors().items, real_lists(SIZE)

    def ours() -> pa.Table:
        return pa.Table.from_batches(solver.solve_stream(batches))

    def peer() -> list[np.ndarray]:
        return [greedy_list(vectors[films[group]], minmax(scores[group]), POLICY) for group in range(groups)]

    gap = ours()["gap"].to_numpy().mean()
    with threadpool_limits(1):
        times = best_seconds({"ours": ours, "peer": peer}, rounds=5)
    work, table = f"Batch path, each group of {SIZE}", Table()
    table.faster(work, "pyversity's greedy MSD", times["ours"] / groups, times["peer"] / groups, at_least=3)
    table.mean_gap(work, gap)


if __name__ == "__main__":
    main()
