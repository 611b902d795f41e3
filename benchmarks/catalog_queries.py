"""Queries against a whole catalog, beside ALS's own top 200 followed by pyversity. The vectors are generated."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyspark.ml.recommendation import ALS, ALSModel
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from benchmarks.catalog_inputs import shuffled_bytes, write_vectors
from benchmarks.measure import MEGABYTE, Table, WorkerMemory, duration, is_quick, seconds, spark_session
from benchmarks.peers import greedy_list
from msdcore import Policy
from msdcore.spark import Columns, diversify_catalog

POLICY = Policy(k=20, diversity=0.3)
DIMENSIONS, SHORTLIST = 64, 200


def als_model(spark: SparkSession, users: str, items: str) -> ALSModel:
    """Spark's own model over given factors, so that no time goes on training."""
    factors = (spark.read.parquet(path)._jdf for path in (users, items))
    model = spark._jvm.org.apache.spark.ml.recommendation.ALSModel("als", DIMENSIONS, *factors)
    return ALSModel(model.setUserCol("user").setItemCol("item").setBlockSize(ALS().getBlockSize()))


def als_then_pyversity(model: ALSModel, output: str) -> None:
    table = model.itemFactors.toArrow().sort_by("id")
    matrix = table["features"].combine_chunks().flatten().to_numpy().reshape(table.num_rows, -1)
    vectors = model.itemFactors.sparkSession.sparkContext.broadcast(matrix)

    def rerank(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            entries = batch["recommendations"].flatten()
            items, scores = (field.to_numpy().reshape(-1, SHORTLIST) for field in entries.flatten())
            scaled = (scores - scores.min(axis=1, keepdims=True)) / np.ptp(scores, axis=1, keepdims=True)
            chosen = [
                row * SHORTLIST + greedy_list(vectors.value[ids], own, POLICY)
                for row, (ids, own) in enumerate(zip(items, scaled, strict=True))
            ]
            lists = pa.ListArray.from_arrays(np.arange(len(chosen) + 1) * POLICY.k, entries.take(np.ravel(chosen)))
            yield pa.record_batch([batch.column(0), lists], batch.schema.names)

    shortlists = model.recommendForAllUsers(SHORTLIST)
    shortlists.mapInArrow(rerank, shortlists.schema).write.parquet(output, mode="overwrite")


def ours(model: ALSModel, output: str, policy: Policy = POLICY, partitions: int | None = None) -> None:
    items, users = model.itemFactors.withColumnRenamed("id", "item_id"), model.userFactors
    lists = diversify_catalog(items, policy, queries=users, columns=Columns(query="id"), partitions=partitions)
    lists.write.parquet(output, mode="overwrite")


def main() -> None:
    queries, items = (2_000, 20_000) if is_quick(__doc__) else (20_000, 100_000)
    with TemporaryDirectory() as name, spark_session() as spark:
        folder, output, table = Path(name), f"{name}/lists", Table()

        def model_of(label: str, user_count: int, item_count: int) -> ALSModel:
            users = write_vectors(folder / label / "users", "id", user_count, DIMENSIONS, seed=1)
            return als_model(
                spark, users, write_vectors(folder / label / "items", "id", item_count, DIMENSIONS, seed=2)
            )

        warm_up, model = model_of("warm-up", 200, 5_000), model_of("full", queries, items)
        ours(warm_up, output)
        ours(warm_up, output, replace(POLICY, shortlist=SHORTLIST))
        als_then_pyversity(warm_up, output)

        work, before = f"{queries:,} queries against {items:,} items", shuffled_bytes(spark)
        with WorkerMemory() as memory:
            our_time = seconds(lambda: ours(model, output))
        shuffled = shuffled_bytes(spark) - before
        gap = spark.read.parquet(output).agg(F.avg("gap")).first()[0]
        their_time = seconds(lambda: als_then_pyversity(model, output))
        table.faster(work, f"recommendForAllUsers({SHORTLIST}), then pyversity", our_time, their_time, at_least=1)
        peak = memory.peak / MEGABYTE
        table.add(
            "Peak memory of a Python worker", target="under 1,500 MB", measured=f"{peak:,.0f} MB", met=peak < 1500
        )
        table.add("Mean gap over the whole catalog", measured=f"{gap:.3%}")
        table.add("Shuffled", measured=f"{shuffled / MEGABYTE:,.1f} MB")

        few, before = model_of("split", queries // 10, items), shuffled_bytes(spark)
        with WorkerMemory() as memory:
            split_time = seconds(lambda: ours(few, output, partitions=4))
        shuffled = (shuffled_bytes(spark) - before) / MEGABYTE
        measured = f"{duration(split_time)}, {memory.peak / MEGABYTE:,.0f} MB a worker, {shuffled:,.0f} MB shuffled"
        table.add(f"{queries // 10:,} queries, with the catalog forced into 4 shards", measured=measured)


if __name__ == "__main__":
    main()
