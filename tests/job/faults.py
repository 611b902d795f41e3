"""Runs the command line in a process of its own, halts it at a chosen line, does it harm, and lets it go on.

The process is forked from one that has a Spark session, which saves a JVM for each run. `test_killed_runs` kills
the JVM as well.
"""

import json
import os
import random
import signal
import subprocess
import sys
import threading
from collections import Counter
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from msdcore.io.publishing.lease import Lease
from msdcore.job.record import RunRecord
from msdcore.job.startup.session import start_spark
from msdcore.job.terminal import signals
from tests.job.shop import ROOT, msd, own_environment

_TRACED = ("msdcore/io/publishing/", "msdcore/job/run.py", "msdcore/job/record.py", "msdcore/job/completeness.py")
_PATIENCE_SECONDS = 600


class FaultProcess:
    """The process that holds the session, and answers each call of `run_with_fault`."""

    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([sys.executable, "-m", __name__], cwd=ROOT, env=own_environment(), **pipes)

    def run(self, **plan):
        print(json.dumps(plan), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def close(self):
        self.process.communicate(timeout=60)


class Run:
    """`halt_at` is a step and the number of a line within it, or the name of a function."""

    def __init__(self, spark, arguments, halt_at=None):
        self.pipe, theirs = get_context("fork").Pipe()
        self.process = get_context("fork").Process(target=_run, args=(spark, arguments, halt_at, theirs))
        self.process.start()
        theirs.close()
        self.report = {}

    def hear(self):
        """Wait until the run halts, waits for another, or ends."""
        assert self.pipe.poll(_PATIENCE_SECONDS)
        try:
            self.report |= self.pipe.recv()
        except (EOFError, ConnectionError):
            self.report["ended"] = True

    def end(self):
        while "ended" not in self.report:
            self.hear()
        self.process.join()
        return self.report | {"code": self.process.exitcode}


def run_with_fault(spark, arguments, output, fault=None, halt_at=None, other_arguments=(), seed=0):
    import resource

    before = set(Path(output).rglob("*.parquet"))
    run, other, lost = Run(spark, arguments, halt_at), None, None
    java = spark._jvm.java.lang.ProcessHandle.current().pid() if fault == "full disk" else None
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    run.hear()
    if "halted" not in run.report:
        return run.end()
    try:
        if fault in ("SIGKILL", "SIGTERM"):
            os.kill(run.process.pid, getattr(signal, fault))
        elif fault == "full disk":  # no file may grow any more
            for pid in (run.process.pid, java):
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        elif fault == "second run":
            other = Run(spark, other_arguments)
            other.hear()
        elif fault == "lost file":
            lost = _lose_one(Path(output).with_name(f".{Path(output).name}.staging").rglob("*.parquet"), seed)
        elif fault == "lost table file":
            lost = _lose_one(set(Path(output).rglob("part-*.parquet")) - before, seed)
        if fault != "SIGKILL":
            run.pipe.send("go on")
    except BrokenPipeError:  # the signal has ended it already
        pass
    try:
        return run.end() | {"other": other and other.end(), "lost": lost}
    finally:
        if java:
            resource.prlimit(java, resource.RLIMIT_FSIZE, limits)


def _lose_one(files, seed):
    files = sorted(files)
    if not files:
        return None
    (file := random.Random(seed).choice(files)).unlink()
    return file.name


def _run(spark, arguments, halt_at, pipe):
    client = spark.sparkContext._gateway._gateway_client
    # The parent's connection is kept from being closed, and this process makes its own.
    client.inherited = (client.thread_connection, client.deque)
    client.thread_connection, client.deque = threading.local(), type(client.deque)()
    lines, records, halts = Counter(), [], []

    def trace(frame, event, _):
        if event == "call" and not any(part in frame.f_code.co_filename for part in _TRACED):
            return None
        if frame.f_code is RunRecord.kept.__wrapped__.__code__ and not records:
            records.append(frame.f_locals["self"])
        step = "commit" if signals._stop.is_deferred else records and records[0].facts["step"]
        step = "end" if signals.has_committed() else step or "start"
        lines[step] += event == "line"
        place = [step, lines[step]] if event == "line" else frame.f_code.co_name
        if place == halt_at and not halts:
            halts.append(place)
            pipe.send({"halted": f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"})
            pipe.recv()
        return trace

    def is_locked(self, real=Lease._is_locked_by_another):
        if locked := real(self):
            pipe.send({"waited": True})
        return locked

    Lease._is_locked_by_another = is_locked
    sys.settrace(trace)
    ended = msd(*arguments)
    sys.settrace(None)
    pipe.send({"lines": lines, "printed": ended.out + ended.err})
    os._exit(ended.code)


if __name__ == "__main__":
    for module in ("msdcore.job.run", "msdcore.report.actions"):  # once, and not in every fork
        import_module(module)

    session = start_spark(master="local[2]", conf={"spark.sql.shuffle.partitions": "2"}, delta=True)
    for line in sys.stdin:
        print(json.dumps(run_with_fault(session, **json.loads(line))), flush=True)
    session.stop()
