"""Real runs, with their own JVM, killed by SIGKILL."""

import os
import signal
import subprocess
import sys
import time

import pytest

from tests.job.shop import msd, own_environment
from tests.job.warm import WarmProcess

pytestmark = pytest.mark.slow
DAY = "2026-01-31"

# The swap takes microseconds, so the run kills itself there.
DIES_AT_THE_SWAP = """
import os, signal, sys
from msdcore.cli import main as cli
from msdcore.io.publishing import swap

def exchange(*paths, real=swap.exchange):
    if sys.argv[1] == "after":
        assert real(*paths)
    os.killpg(0, signal.SIGKILL)

swap.exchange = exchange
cli.main(sys.argv[2:])
"""


def start(*arguments):
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=own_environment(), start_new_session=True)


def kill_when(run, has_come):
    deadline = time.monotonic() + 600
    while not has_come() and run.poll() is None and time.monotonic() < deadline:
        time.sleep(0.005)
    os.killpg(run.pid, signal.SIGKILL)
    assert run.wait() == -signal.SIGKILL


@pytest.mark.usefixtures("spark")
@pytest.mark.parametrize(("moment", "run_date"), [("solving", None), ("before", DAY), ("after", None)])
def test_parquet_is_old_or_new_and_the_next_run_clears_up(shop, moment, run_date):
    arguments = ["run", shop.config(), *(["--run-date", run_date] if run_date else [])]
    longer, workspace = [*arguments, "--set", "policy.k=4"], shop.output.parent / ".lists.staging"
    assert msd(*arguments).code == 0
    if moment == "solving":
        kill_when(start("-m", "msdcore", *longer), lambda: any(workspace.glob("*/lists/_temporary")))
    else:
        assert start("-c", DIES_AT_THE_SWAP, moment, *longer).wait() == -signal.SIGKILL

    assert shop.lengths() == {run_date or "undated": 4 if moment == "after" else 3}
    record = shop.records()[-1]
    assert (record["status"], record["step"]) == ("running", "solve" if moment == "solving" else "publish")
    assert msd(*arguments, "--set", "policy.k=5").code == 0
    assert shop.lengths() == {run_date or "undated": 5}
    assert not any(workspace.iterdir())


def test_delta_is_old_or_new_when_killed_between_its_files_and_its_commit(shop):
    arguments = ["run", shop.config(output=shop.delta_output()), "--run-date", DAY]
    warm = WarmProcess(shop.folder)
    try:
        assert warm.msd(*arguments).code == 0
        before = set(shop.output.rglob("*.parquet"))
        run = start("-m", "msdcore", *arguments, "--set", "policy.k=4")
        kill_when(run, lambda: set(shop.output.rglob("*.parquet")) > before)
        assert shop.records()[-1]["step"] == "publish"
        assert shop.lengths() in ({DAY: 3}, {DAY: 4})
        assert warm.msd(*arguments, "--set", "policy.k=5").code == 0
        assert shop.lengths() == {DAY: 5}
    finally:
        warm.close()
