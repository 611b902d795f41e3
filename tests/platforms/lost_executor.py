"""A job on a standalone cluster on loopback, which loses one of its two executors."""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

import psutil
from pyspark.sql import SparkSession

from tests.platforms.servers import kill, spark_master, spark_worker, started, wait_until


def result_after_a_kill(module, folder, is_due):
    """Run a module that calls `drive`, kill an executor once `is_due(log)`, and return what its work returned."""
    output, log = folder / "result", folder / "driver.log"
    with (
        spark_master(folder) as url,
        spark_worker(url, folder / "first") as victim,
        spark_worker(url, folder / "second"),
        started([sys.executable, "-m", module, url, output], log, PYSPARK_PYTHON=sys.executable) as driver,
    ):
        wait_until(lambda: is_due(log.read_text()) or driver.poll() is not None, "a round")
        assert driver.poll() is None, log.read_text()[-5000:]
        (executor,) = _executors_of(victim)
        kill(executor)
        assert driver.wait(400) == 0, log.read_text()[-5000:]
    assert "Lost executor" in log.read_text().partition("the result is ready")[0]
    return pickle.loads(output.read_bytes())


def drive(work):
    """The driver's side: call `work` with a session on the cluster."""
    url, output = sys.argv[1], Path(sys.argv[2])
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.executor.memory": "600m",
        "spark.executor.extraJavaOptions": os.environ["SPARK_SUBMIT_OPTS"],
        "spark.local.dir": str(output.parent),
        "spark.sql.shuffle.partitions": "2",
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.cores.max": "2",
        "spark.shuffle.io.maxRetries": "0",
    }
    with SparkSession.builder.master(url).config(map=settings).getOrCreate() as session:
        output.write_bytes(pickle.dumps(work(session)))
        print("the result is ready", flush=True)


def _executors_of(worker):
    for child in worker.children():
        # spark-class can leave a zombie shell under the worker, and a zombie has no command line.
        with suppress(psutil.NoSuchProcess):
            if "Executor" in " ".join(child.cmdline()):
                yield child
