"""The partitioned plan on a standalone cluster on loopback, with an executor killed in the second round."""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pytest
from pyspark.sql import SparkSession

from msdcore import Cap, Policy
from msdcore.spark import diversify_catalog
from msdcore.spark.catalog import rounds
from tests.platforms.servers import kill, spark_master, spark_worker, started, wait_until


def lists_from(spark, partitions):
    random = np.random.default_rng(0)
    items, users = random.normal(size=(4000, 8)), random.normal(size=(40, 8))
    catalog = pa.table({"item_id": np.arange(4000), "features": list(items), "brand": np.arange(4000) % 13})
    queries = spark.createDataFrame(pa.table({"query_id": np.arange(40), "features": list(users)}))
    policy = Policy(k=8, diversity=0.6, rules=[Cap("brand", 1)])
    lists = diversify_catalog(spark.createDataFrame(catalog), policy, queries, partitions=partitions)
    return lists.toArrow().sort_by("query_id").to_pylist()


def executors_of(worker):
    for child in worker.children():
        # spark-class can leave a zombie shell under the worker, and a zombie has no command line.
        with suppress(psutil.NoSuchProcess):
            if "Executor" in " ".join(child.cmdline()):
                yield child


@pytest.mark.slow
def test_a_killed_executor_changes_nothing(spark, tmp_path):
    output, log = tmp_path / "lists", tmp_path / "driver.log"
    with spark_master(tmp_path) as url:
        job = [sys.executable, "-m", "tests.spark.catalog.test_cluster", url, output]
        with (
            spark_worker(url, tmp_path / "first") as victim,
            spark_worker(url, tmp_path / "second"),
            started(job, log, PYSPARK_PYTHON=sys.executable) as driver,
        ):
            # By then the job has stored the shards and finished a round on both executors.
            wait_until(lambda: log.read_text().count("a round starts") >= 2 or driver.poll() is not None, "a round")
            assert driver.poll() is None, log.read_text()[-5000:]
            (executor,) = executors_of(victim)
            kill(executor)
            assert driver.wait(400) == 0, log.read_text()[-5000:]

    assert "Lost executor" in log.read_text().partition("lists are ready")[0]
    assert pickle.loads(output.read_bytes()) == lists_from(spark, None)


def announced(*arguments, one_round=rounds._one_round):
    print("a round starts", flush=True)
    return one_round(*arguments)


if __name__ == "__main__":
    rounds._one_round = announced
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.executor.memory": "600m",
        "spark.executor.extraJavaOptions": os.environ["SPARK_SUBMIT_OPTS"],
        "spark.local.dir": str(Path(sys.argv[2]).parent),
        "spark.sql.shuffle.partitions": "2",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.cores.max": "2",
        "spark.shuffle.io.maxRetries": "0",
    }
    with SparkSession.builder.master(sys.argv[1]).config(map=settings).getOrCreate() as session:
        Path(sys.argv[2]).write_bytes(pickle.dumps(lists_from(session, 2)))
        print("lists are ready", flush=True)
