"""The partitioned plan on a standalone cluster on loopback, with an executor killed in the second round."""

import os
import pickle
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyspark
import pytest
from pyspark.sql import SparkSession

from msdcore import Cap, Policy
from msdcore.spark import diversify_catalog
from msdcore.spark.catalog import rounds

ROOT = Path(__file__).parents[3]
ENVIRONMENT = os.environ | {
    "SPARK_HOME": str(Path(pyspark.__file__).parent),
    "SPARK_SCALA_VERSION": "2.13",
    "SPARK_LOCAL_IP": "127.0.0.1",
    "SPARK_PUBLIC_DNS": "127.0.0.1",
    "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    "PYSPARK_PYTHON": sys.executable,
}


def lists_from(spark, partitions):
    random = np.random.default_rng(0)
    items, users = random.normal(size=(4000, 8)), random.normal(size=(40, 8))
    catalog = pa.table({"item_id": np.arange(4000), "features": list(items), "brand": np.arange(4000) % 13})
    queries = spark.createDataFrame(pa.table({"query_id": np.arange(40), "features": list(users)}))
    policy = Policy(k=8, diversity=0.6, rules=[Cap("brand", 1)])
    lists = diversify_catalog(spark.createDataFrame(catalog), policy, queries, partitions=partitions)
    return lists.toArrow().sort_by("query_id").to_pylist()


def wait_until(condition, what):
    deadline = time.monotonic() + 400
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


@contextmanager
def started(command, log):
    with log.open("w") as output:
        process = psutil.Popen(command, cwd=ROOT, env=ENVIRONMENT, stdout=output, stderr=subprocess.STDOUT)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def daemon(name, *arguments):
    launcher = Path(ENVIRONMENT["SPARK_HOME"], "bin", "spark-class")
    return [launcher, f"org.apache.spark.deploy.{name}", "--host", "127.0.0.1", "--webui-port", "0", *arguments]


def executors_of(worker):
    for child in worker.children():
        # spark-class can leave a zombie shell under the worker, and a zombie has no command line.
        with suppress(psutil.NoSuchProcess):
            if "Executor" in " ".join(child.cmdline()):
                yield child


@pytest.mark.slow
def test_a_killed_executor_changes_nothing(spark, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, output, log = f"spark://127.0.0.1:{port}", tmp_path / "lists", tmp_path / "driver.log"

    def worker(name):
        command = daemon("worker.Worker", "--cores", "1", "--memory", "1g", "--work-dir", tmp_path / name, url)
        return started(command, tmp_path / f"{name}.log")

    with started(daemon("master.Master", "--port", str(port)), tmp_path / "master.log"):
        wait_until(lambda: "ALIVE" in (tmp_path / "master.log").read_text(), "the master")
        job = [sys.executable, "-m", "tests.spark.catalog.test_cluster", url, output]
        with worker("first") as victim, worker("second"), started(job, log) as driver:
            # By then the job has stored the shards and finished a round on both executors.
            wait_until(lambda: log.read_text().count("a round starts") >= 2 or driver.poll() is not None, "a round")
            assert driver.poll() is None, log.read_text()[-5000:]
            (executor,) = executors_of(victim)
            for process in [executor, *executor.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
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
