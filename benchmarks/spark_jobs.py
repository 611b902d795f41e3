"""Our Spark job and its peers, each from Parquet files to Parquet files."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from benchmarks.peers import greedy_list, minmax
from benchmarks.spark_inputs import POLICY
from msdcore.spark import diversify
from msdcore.spark.shipping import task_count


@dataclass(frozen=True)
class Jobs:
    spark: SparkSession
    candidates: str
    catalog: str
    output: str

    def ours(self) -> None:
        self._write(diversify(*self.inputs(), POLICY))

    def mean_gap(self) -> float:
        """Run our job, and read back its mean gap."""
        self.ours()
        return self.spark.read.parquet(self.output).agg(F.avg("gap")).first()[0]

    def top_k_window(self, *, shuffle_first: bool = False) -> None:
        """Spark sorts each file's rows to cut them to k a group before the shuffle. `shuffle_first` skips that sort."""
        rows = self.spark.read.parquet(self.candidates)
        rows = rows.repartition(task_count(self.spark), "query_id") if shuffle_first else rows
        rank = F.row_number().over(Window.partitionBy("query_id").orderBy(F.desc("score")))
        self._write(rows.withColumn("rank", rank).where(F.col("rank") <= POLICY.k))

    def pyversity_in_pandas(self) -> None:
        def rerank(group: pd.DataFrame) -> pd.DataFrame:
            chosen = greedy_list(np.stack(group["features"].to_numpy()), minmax(group["score"].to_numpy()), POLICY)
            return group.iloc[chosen][["query_id", "item_id", "score"]]

        candidates, catalog = self.inputs()
        joined = candidates.join(catalog, on="item_id", how="inner").repartition(task_count(self.spark), "query_id")
        self._write(joined.groupBy("query_id").applyInPandas(rerank, "query_id long, item_id long, score double"))

    def pyversity_in_arrow(self, *, shuffle_first: bool = False) -> None:
        """Groups as two plain arrays, in one shuffle, and a broadcast matrix in which an item's id is its row.

        Spark collects a part of each group before the shuffle. Where a group's rows are scattered that gains nothing,
        and `shuffle_first` skips it.
        """
        candidates, catalog = self.inputs()
        table = catalog.toArrow().sort_by("item_id")
        matrix = table["features"].combine_chunks().flatten().to_numpy().reshape(table.num_rows, -1)
        vectors = self.spark.sparkContext.broadcast(matrix)

        def rerank(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                items, scores = batch["items"].values.to_numpy(), batch["scores"].values.to_numpy()
                chosen = [
                    start + greedy_list(vectors.value[items[start:stop]], minmax(scores[start:stop]), POLICY)
                    for start, stop in pairwise(batch["items"].offsets.to_numpy())
                ]
                offsets, places = np.cumsum([0, *map(len, chosen)]), np.concatenate(chosen)
                lists = [pa.ListArray.from_arrays(offsets, column[places]) for column in (items, scores)]
                yield pa.record_batch([batch["query_id"], *lists], batch.schema.names)

        columns = F.collect_list("item_id").alias("items"), F.collect_list("score").alias("scores")
        rows = candidates.repartition(task_count(self.spark), "query_id") if shuffle_first else candidates
        packed = rows.groupBy("query_id").agg(*columns)
        self._write(packed.mapInArrow(rerank, packed.schema))

    def inputs(self) -> tuple[DataFrame, DataFrame]:
        return self.spark.read.parquet(self.candidates), self.spark.read.parquet(self.catalog)

    def _write(self, lists: DataFrame) -> None:
        lists.write.parquet(self.output, mode="overwrite")
