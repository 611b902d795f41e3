"""One selection of 100 from ten million generated points, with no scores, beside the same from one million."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from pyspark.sql import SparkSession

from benchmarks.catalog_inputs import shuffled_bytes, write_vectors
from benchmarks.measure import MEGABYTE, Table, WorkerMemory, is_quick, seconds, spark_session
from msdcore import Policy
from msdcore.spark import diversify_catalog

POLICY = Policy(k=100, distance="euclidean")
DIMENSIONS = 32


class Run(NamedTuple):
    seconds: float
    gap: float
    memory: int
    shuffled: int


def measure(spark: SparkSession, folder: Path, items: int, partitions: int | None = None) -> Run:
    path = write_vectors(folder / str(items), "item_id", items, DIMENSIONS, seed=items)
    rows, before = [], shuffled_bytes(spark)
    with WorkerMemory() as memory:
        elapsed = seconds(
            lambda: rows.extend(diversify_catalog(spark.read.parquet(path), POLICY, partitions=partitions).collect())
        )
    assert (rows[0].eligible, len(rows[0].selection)) == (items, POLICY.k)
    return Run(elapsed, rows[0].gap, memory.peak, shuffled_bytes(spark) - before)


def main() -> None:
    items = 500_000 if is_quick(__doc__) else 10_000_000
    with TemporaryDirectory() as name, spark_session() as spark:
        measure(spark, Path(name), 5_000, partitions=2)  # starts the workers, and compiles if need be
        small, large, table = measure(spark, Path(name), items // 10), measure(spark, Path(name), items), Table()
        table.timed(f"k=100 from {items:,} items", large.seconds, under=180)
        table.add("Its gap", target="under 0.1%", measured=f"{large.gap:.3%}", met=large.gap < 0.001)
        table.within("Ten times the items", f"{items // 10:,} items", large.seconds, small.seconds, at_most=12)
        peaks = f"{large.memory / MEGABYTE:,.0f} MB against {small.memory / MEGABYTE:,.0f} MB"
        fits = large.memory < 1500 * MEGABYTE
        table.add("Peak memory of a Python worker", f"{items // 10:,} items", "under 1,500 MB", peaks, met=fits)
        shuffles = f"{large.shuffled / MEGABYTE:,.0f} MB against {small.shuffled / MEGABYTE:,.0f} MB"
        table.add("Shuffled", f"{items // 10:,} items", measured=shuffles)


if __name__ == "__main__":
    main()
