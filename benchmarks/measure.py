"""What the benchmarks share: a Spark session, timing, the memory of Python workers, and the table of results."""

import argparse
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import psutil

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

CORES = 2
MEGABYTE = 10**6


def is_quick(description: str | None) -> bool:
    """Parse a benchmark's command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run at a reduced size, to see that it works")
    return parser.parse_args().quick


@contextmanager
def spark_session(
    settings: Mapping[str, str] | None = None, master: str = f"local[{CORES}]"
) -> Iterator["SparkSession"]:
    """Spark on two cores, with one thread in each Python worker for us and the peers alike."""
    from pyspark.sql import SparkSession

    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    defaults = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "4g",
        "spark.sql.shuffle.partitions": str(2 * CORES),
    }
    session = SparkSession.builder.master(master).config(map={**defaults, **(settings or {})}).getOrCreate()
    try:
        yield session
    finally:
        session.stop()


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def best_seconds(
    works: Mapping[str, Callable[[], object]], rounds: int = 3, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """Each work's least time. They take turns, so that a warming JVM or a noisy spell favours none."""
    times = [{name: seconds(work, clock) for name, work in works.items()} for _ in range(rounds)]
    return {name: min(turn[name] for turn in times) for name in works}


class WorkerMemory:
    """`with WorkerMemory() as memory:` leaves in `memory.peak` the most bytes resident in any one Python worker."""

    def __init__(self, interval: float = 0.05) -> None:
        self.peak = 0
        self._interval = interval
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "WorkerMemory":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        workers: list[psutil.Process] = []
        listed = -1.0
        while not self._done.wait(self._interval):
            if time.monotonic() - listed > 0.5:  # listing processes costs far more than reading their memory
                workers, listed = _python_workers(), time.monotonic()
            for worker in workers:
                with suppress(psutil.Error):
                    self.peak = max(self.peak, worker.memory_info().rss)


def _python_workers() -> list[psutil.Process]:
    workers = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "pyspark.daemon" in process.cmdline():
                workers.append(process)
    return workers


class Table:
    """Rows of (work, peer, target, measured, ratio), printed as Markdown as they come."""

    def __init__(self) -> None:
        print("| Work | Peer | Target | Measured | Ratio |\n|---|---|---|---|---|", flush=True)

    def add(
        self, work: str, peer: str = "", target: str = "", measured: str = "", ratio: str = "", *, met: bool = True
    ) -> None:
        verdict = ratio if met else f"{ratio} (missed)".lstrip()
        print(f"| {work} | {peer} | {target} | {measured} | {verdict} |", flush=True)

    def mean_gap(self, work: str, gap: float) -> None:
        self.add(f"{work}: mean gap", target="at most 0.5%", measured=f"{gap:.3%}", met=gap <= 0.005)

    def timed(self, work: str, elapsed: float, under: float) -> None:
        """A row for one time, which should be `under` so many seconds."""
        target = f"under {under:g} s" if under >= 1 else f"under {under * 1e3:g} ms"
        self.add(work, target=target, measured=duration(elapsed), met=elapsed < under)

    def faster(self, work: str, peer: str, ours: float, theirs: float, at_least: float | None = None) -> None:
        """A row for two times in seconds, where ours should be `at_least` times faster."""
        target = f"at least {at_least:g}x faster" if at_least else ""
        ratio = f"{theirs / ours:.2f}x faster" if theirs >= ours else f"{ours / theirs:.2f}x slower"
        met = not at_least or theirs >= at_least * ours
        self.add(work, peer, target, f"{duration(ours)} against {duration(theirs)}", ratio, met=met)

    def within(self, work: str, peer: str, ours: float, theirs: float, at_most: float | None = None) -> None:
        """A row for two times in seconds, where ours should be `at_most` times theirs."""
        target = f"at most {at_most:g}x its time" if at_most else ""
        met = not at_most or ours <= at_most * theirs
        self.add(work, peer, target, f"{duration(ours)} against {duration(theirs)}", f"{ours / theirs:.2f}x", met=met)


def duration(elapsed: float) -> str:
    if elapsed < 1e-3:
        return f"{elapsed * 1e6:.0f} µs"
    return f"{elapsed * 1e3:.1f} ms" if elapsed < 1 else f"{elapsed:.2f} s"
