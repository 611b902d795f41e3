"""A progress bar for each step of a run, on a terminal only."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TimeElapsedColumn

_SECONDS_BETWEEN_LOOKS = 0.3


@contextmanager
def progress(label: str, spark: SparkSession | None = None) -> Iterator[None]:
    """With a session, the bar counts the tasks of the stages that are running."""
    if not sys.stderr.isatty():
        yield
        return
    columns = (SpinnerColumn(), label, BarColumn(), "{task.fields[tasks]}", TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        done = Event()
        watcher = Thread(target=_follow, args=(spark, bar, bar.add_task("", total=None, tasks=""), done), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join(timeout=1)


def _follow(spark: SparkSession | None, bar: Progress, task: TaskID, done: Event) -> None:
    with suppress(Py4JError):  # the step itself reports a Spark that has died
        while spark is not None and not done.wait(_SECONDS_BETWEEN_LOOKS):
            tracker = spark.sparkContext.statusTracker()
            stages = [stage for stage in map(tracker.getStageInfo, tracker.getActiveStageIds()) if stage]
            if total := sum(stage.numTasks for stage in stages):
                finished = sum(stage.numCompletedTasks for stage in stages)
                bar.update(task, total=total, completed=finished, tasks=f"{finished}/{total} tasks")
