"""Generated catalogs for the whole-catalog benchmarks, and what Spark shuffled while working on them."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

_ROWS_A_FILE = 250_000
_CLUSTERS = 200


def write_vectors(folder: Path, id_name: str, count: int, dimensions: int, seed: int) -> str:
    """Float32 vectors around shared cluster centres, with lengths that vary as those of factors do."""
    centres = np.random.default_rng(0).normal(size=(_CLUSTERS, dimensions)).astype(np.float32)
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True)
    for number, ids in enumerate(np.array_split(np.arange(count, dtype=np.int32), max(2, count // _ROWS_A_FILE))):
        vectors = centres[random.integers(_CLUSTERS, size=len(ids))]
        vectors += random.standard_normal(vectors.shape, np.float32)
        vectors *= random.lognormal(0, 0.2, (len(ids), 1)).astype(np.float32)
        features = pa.ListArray.from_arrays(np.arange(len(ids) + 1) * dimensions, vectors.ravel())
        pq.write_table(
            pa.table({id_name: ids, "features": features}), folder / f"{number}.parquet", use_dictionary=False
        )
    return str(folder)


def shuffled_bytes(spark: SparkSession) -> int:
    """All that this session has written to shuffles so far."""
    context = spark.sparkContext._jsc.sc()
    context.listenerBus().waitUntilEmpty()
    executors = context.statusStore().executorList(False)
    return sum(executors.apply(place).totalShuffleWrite() for place in range(executors.size()))
