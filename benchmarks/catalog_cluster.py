"""Queries over five million items, on a standalone cluster on loopback whose two executors cannot hold them."""

from pathlib import Path
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks.catalog_inputs import shuffled_bytes, write_vectors
from benchmarks.catalog_queries import DIMENSIONS, KEEP, POLICY, Jobs
from benchmarks.measure import MEGABYTE, Table, WorkerMemory, duration, is_quick, seconds, spark_session
from msdcore import Policy
from tests.platforms.servers import spark_master, spark_worker

SETTINGS = {"spark.executor.memory": "600m", "spark.driver.memory": "600m", "spark.cores.max": "2"}


def measure(table: Table, spark: SparkSession, jobs: Jobs, policy: Policy, items: int, partitions: int | None) -> None:
    before = shuffled_bytes(spark)
    with WorkerMemory() as memory:
        elapsed = seconds(lambda: jobs.ours(policy, partitions))
    shuffled = shuffled_bytes(spark) - before
    queries, eligible, gap = spark.read.parquet(jobs.output).agg(F.count("*"), F.min("eligible"), F.avg("gap")).first()
    assert eligible == items
    setting = f"diversity {policy.diversity}" if policy.keep is None else f"`keep={policy.keep}`"
    cost = f"{duration(elapsed)}, {memory.peak / MEGABYTE:,.0f} MB a worker, {shuffled / MEGABYTE:,.0f} MB shuffled"
    table.add(f"{queries:,} queries over {items:,} items, {setting} (mean gap {gap:.2%})", measured=cost)


def main() -> None:
    items, partitions = (200_000, 4) if is_quick(__doc__) else (5_000_000, None)
    with TemporaryDirectory() as name, spark_master(folder := Path(name)) as url:
        catalog = write_vectors(folder / "items", "item_id", items, DIMENSIONS, seed=2)
        few, many = (write_vectors(folder / str(count), "query_id", count, DIMENSIONS, 1) for count in (500, 5_000))
        with (
            spark_worker(url, folder / "first"),
            spark_worker(url, folder / "second"),
            spark_session(SETTINGS, master=url) as spark,
        ):
            table = Table()
            for queries, policy in ((few, POLICY), (many, POLICY), (many, KEEP)):
                measure(table, spark, Jobs(spark, queries, catalog, str(folder / "lists")), policy, items, partitions)


if __name__ == "__main__":
    main()
