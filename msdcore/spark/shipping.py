"""What differs between classic Spark and Spark Connect: sending a value to the executors, and counting tasks."""

import gc
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.sql import DataFrame, SparkSession

from msdcore.errors import InputError

BROADCAST_BYTES = 256 * 2**20
# Connect has no broadcast variables, so a value rides in the plan, and the server takes messages of up to 128 MiB.
CONNECT_BROADCAST_BYTES = 48 * 2**20
_DEFAULT_SHUFFLE_PARTITIONS = 200
Batch = TypeVar("Batch")


class _InPlan(NamedTuple):
    value: Any


def is_connect(session: SparkSession) -> bool:
    return type(session).__module__.startswith("pyspark.sql.connect")


def broadcast_limit(session: SparkSession) -> int:
    """The most bytes that are sent to every Python worker without being asked for."""
    return CONNECT_BROADCAST_BYTES if is_connect(session) else BROADCAST_BYTES


def ship(session: SparkSession, value: object, *, has_function: bool = False) -> Any:
    """A handle for a closure, whose `.value` is `value` in the executors. A broadcast cannot carry a lambda."""
    return _InPlan(value) if has_function or is_connect(session) else session.sparkContext.broadcast(value)


def without_plan(frame: DataFrame) -> DataFrame | None:
    """The same rows under a plan of one node, which Spark can still compute again if an executor is lost.

    It takes private calls. Where they are missing or barred, as over Connect, it is None.
    """
    session: Any = frame.sparkSession
    try:
        in_jvm = session._jsparkSession
        return DataFrame(in_jvm.createDataFrame(frame._jdf.javaRDD(), frame._jdf.schema()), session)
    except Py4JJavaError:  # the call was made, and the job itself failed
        raise
    except (Py4JError, AttributeError):
        return None


def in_worker(batches: Iterable[Batch]) -> Iterator[Batch]:
    """A task's output. PySpark collects garbage after every task, and would walk all of numba's tables each time."""
    yield from batches
    _freeze_objects(len(sys.modules))


@cache
def _freeze_objects(_modules_loaded: int) -> None:
    """Once for each set of imports, since garbage that is frozen stays for good."""
    gc.freeze()


def task_count(session: SparkSession, partitions: int | None = None) -> int:
    """How many tasks share the solving. It is given outright, since adaptive execution sizes tasks by bytes alone."""
    if partitions is not None:
        if isinstance(partitions, bool) or not isinstance(partitions, Integral) or partitions < 1:
            raise InputError(f"partitions must be a whole number of at least 1, not {partitions!r}.")
        return int(partitions)
    setting = str(session.conf.get("spark.sql.shuffle.partitions"))
    configured = int(setting) if setting.isdigit() else _DEFAULT_SHUFFLE_PARTITIONS  # Databricks allows "auto"
    if is_connect(session):
        return configured
    context = session.sparkContext
    # Starting a Python task costs as much as solving a thousand groups, so two a core is enough. A cluster may still
    # be growing, and there the setting knows better than the cores seen so far.
    two_a_core = 2 * context.defaultParallelism
    return two_a_core if str(context.master).partition("[")[0] == "local" else max(two_a_core, configured)
