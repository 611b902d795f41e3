"""One signal stops a command, whatever becomes of the first KeyboardInterrupt."""

import os
import signal
import sys
import time
from threading import Thread

import pytest

from msdcore.job import run as job
from tests.job.shop import in_new_process, msd

COMMAND = """
import logging, os, signal, threading, time
from msdcore.job.terminal import signals
from msdcore.job.terminal.console import plain_failures

def stop():
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.05)

class Finalized:
    def __del__(self):
        stop()

def swallowed():
    try:
        stop()
    except KeyboardInterrupt:
        pass

def disguised():
    try:
        stop()
    except KeyboardInterrupt:
        raise ImportError from None

def to_another_thread():
    threading.Timer(0.1, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGTERM)).start()

with plain_failures():
    {}
"""


def end_of(body):
    return in_new_process(sys.executable, "-c", COMMAND.format(body))


@pytest.mark.parametrize("start", ["Finalized()", "swallowed()", "disguised()", "to_another_thread()"])
def test_a_signal_whose_interrupt_is_lost_still_stops_the_command(start):
    ended = end_of(f"{start}; time.sleep(60)")
    assert (ended.code, ended.err.splitlines()[-1]) == (130, "msd: Interrupted.")


def test_clearing_up_is_not_interrupted_again():
    ended = end_of("try: stop()\n    finally: time.sleep(0.7); logging.error('cut short'); print('cleared')")
    assert ended == (130, "cleared\n", "msd: Interrupted.\n")


@pytest.mark.parametrize(("then", "code"), [("stop()", 0), ("with signals.stoppable_again(): time.sleep(60)", 4)])
def test_a_commit_is_finished_and_the_exit_code_says_so(then, code):
    ended = end_of(f"with signals.committing(): stop(); print('committed')\n    {then}")
    assert (ended.code, ended.out) == (code, "committed\n")


def test_a_signal_ends_the_runs_tasks_and_leaves_a_borrowed_session_usable(spark, shop, monkeypatch):
    solving, make_lists = shop.folder / "solving", job.make_lists

    def never_ending(batches):
        solving.touch()
        time.sleep(300)
        yield from batches

    def stop():
        deadline = time.monotonic() + 300
        while not solving.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        if solving.exists():
            os.kill(os.getpid(), signal.SIGTERM)

    def stuck_lists(*given):
        lists = make_lists(*given)
        # In a task of its own. Spark 3.5 would kill the task's other Python workers too, yet keep them for reuse.
        return lists.repartition(1).mapInArrow(never_ending, lists.schema)

    monkeypatch.setattr(job, "make_lists", stuck_lists)
    handlers = [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)]
    Thread(target=stop, daemon=True).start()
    assert msd("run", shop.config()).code == 130
    assert (shop.records()[0]["status"], shop.output.exists()) == ("interrupted", False)
    assert [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)] == handlers
    assert spark.range(5).count() == 5
    assert not spark.sparkContext.statusTracker().getActiveJobsIds()
