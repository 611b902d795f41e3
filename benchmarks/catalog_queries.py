"""Queries against a whole catalog, beside a float32 matrix product followed by pyversity. The vectors are generated."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks.catalog_inputs import shuffled_bytes, write_vectors
from benchmarks.measure import MEGABYTE, Table, WorkerMemory, best_seconds, is_quick, spark_session
from benchmarks.peers import greedy_list, minmax
from msdcore import Cap, Policy
from msdcore.spark import diversify_catalog

POLICY, KEEP = Policy(k=10, diversity=0.3), Policy(k=10, keep=0.95)
PEER = "float32 product, best 200 and pyversity, in mapInArrow"
DIMENSIONS, SHORTLIST = 64, 200
_QUERIES_A_PRODUCT = 64


@dataclass(frozen=True)
class Jobs:
    """Each reads Parquet and writes Parquet."""

    spark: SparkSession
    queries: str
    items: str
    output: str

    def ours(self, policy: Policy = POLICY, partitions: int | None = None) -> None:
        items = self.spark.read.parquet(self.items).withColumn("brand", F.col("item_id") % 40)
        lists = diversify_catalog(items, policy, queries=self.spark.read.parquet(self.queries), partitions=partitions)
        lists.write.parquet(self.output, mode="overwrite")

    def mean_gap(self, policy: Policy) -> float:
        self.ours(policy)
        return self.spark.read.parquet(self.output).agg(F.avg("gap")).first()[0]

    def bytes_moved(self, partitions: int) -> int:
        before = shuffled_bytes(self.spark)
        self.ours(partitions=partitions)
        return shuffled_bytes(self.spark) - before

    def product_then_pyversity(self) -> None:
        """The queries lie in a file for each core already, so this needs no shuffle."""
        table = self.spark.read.parquet(self.items).toArrow()
        catalog = self.spark.sparkContext.broadcast(
            (table["item_id"].to_numpy(), _matrix(table["features"].combine_chunks()))
        )

        def rerank(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            ids, vectors = catalog.value
            for batch in batches:
                queries, chosen = _matrix(batch["features"]), []
                for start in range(0, len(queries), _QUERIES_A_PRODUCT):
                    for scores in queries[start : start + _QUERIES_A_PRODUCT] @ vectors.T:
                        best = np.argpartition(scores, -SHORTLIST)[-SHORTLIST:]
                        chosen.append(best[greedy_list(vectors[best], minmax(scores[best]), POLICY)])
                lists = pa.ListArray.from_arrays(np.arange(len(chosen) + 1) * POLICY.k, ids[np.concatenate(chosen)])
                yield pa.record_batch({"query_id": batch["query_id"], "items": lists})

        lists = self.spark.read.parquet(self.queries).mapInArrow(rerank, "query_id int, items array<int>")
        lists.write.parquet(self.output, mode="overwrite")


def _matrix(vectors: pa.ListArray) -> np.ndarray:
    return vectors.flatten().to_numpy().reshape(len(vectors), -1)


def jobs_in(spark: SparkSession, folder: Path, queries: int, items: int) -> Jobs:
    users = write_vectors(folder / "queries", "query_id", queries, DIMENSIONS, seed=1)
    return Jobs(
        spark, users, write_vectors(folder / "items", "item_id", items, DIMENSIONS, seed=2), str(folder / "lists")
    )


def against_product(table: Table, spark: SparkSession, folder: Path, queries: int, items: int) -> None:
    jobs, work = jobs_in(spark, folder, queries, items), f"{queries:,} queries over {items:,} items"
    gaps = {policy: jobs.mean_gap(policy) for policy in (POLICY, KEEP)}  # on a first run, this compiles
    works = {"plain": jobs.ours, PEER: jobs.product_then_pyversity, "keep": partial(jobs.ours, KEEP)}
    times = best_seconds(works | {"shards": partial(jobs.ours, partitions=4)}, rounds=5)
    table.within(f"{work}, diversity 0.3 (mean gap {gaps[POLICY]:.2%})", PEER, times["plain"], times[PEER], 1.5)
    table.within(f"The same, `keep=0.95` (mean gap {gaps[KEEP]:.2%})", PEER, times["keep"], times[PEER], 1)
    table.within("The same, `partitions=4`", "our plan in one task", times["shards"], times["plain"], 3)
    moved = {shards: jobs.bytes_moved(shards) / queries / 1000 for shards in (4, 16, 64)}
    for shards, kilobytes in moved.items():
        most = 100 + 5 * shards
        measured = f"{kilobytes:.0f} kB"
        table.add(f"Shuffled for a query, {shards} shards", "", f"at most {most} kB", measured, met=kilobytes <= most)


def other_policies(table: Table, jobs: Jobs, work: str) -> None:
    policies = {
        "diversity 0.3": POLICY,
        "`keep=0.95`": KEEP,
        "diversity 0.3 and a cap": Policy(k=10, rules=[Cap("brand", 1)]),
        "k=20, diversity 0.5": Policy(k=20, diversity=0.5),
        "Euclidean distance, by the general search": Policy(k=10, distance="euclidean"),
    }
    with WorkerMemory() as memory:
        jobs.ours()
    works = {name: partial(jobs.ours, policy) for name, policy in policies.items()}
    times = best_seconds(works | {PEER: jobs.product_then_pyversity}, rounds=1)
    for name in policies:
        table.within(f"{work}, {name}", f"{PEER}, k=10", times[name], times[PEER])
    table.add("Peak memory of a Python worker", measured=f"{memory.peak / MEGABYTE:,.0f} MB")


def main() -> None:
    queries, items = (1_000, 20_000) if is_quick(__doc__) else (20_000, 88_000)
    with TemporaryDirectory() as name, spark_session() as spark:
        other_policies(Table(), jobs_in(spark, Path(name), queries, items), f"{queries:,} queries")


if __name__ == "__main__":
    main()
