"""Which runs count as alive, and that only one changes the output at a time."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from threading import Event

import pytest

from msdcore.io.errors import PublishError
from msdcore.io.publishing import Destination, lease, publish, staging
from msdcore.io.storage import Location
from msdcore.job.config_file import load_config

HOUR = 3600


@pytest.fixture
def destination(spark, shop):
    return Destination.of(spark, load_config(shop.config()))


def leave_run(destination, name, *, machine="elsewhere", pid=1, silent_for=0, clock_off_by=0, locked=False):
    """What a run on some machine has in the workspace. Its folder has the time 0, as on EMRFS and GCS."""
    workspace, stamp = destination.workspace.local, time.time() - silent_for
    (workspace / name / "lists").mkdir(parents=True)
    os.utime(workspace / name, (0, 0))
    file = workspace / f"{name}.{machine}.{pid}.{int((stamp + clock_off_by) * 1e9)}.lease"
    file.touch()
    os.utime(file, (stamp, stamp))
    if locked:
        (workspace / f"{name}.lock").touch()


def runs_in(destination):
    return {name.partition(".")[0] for name in destination.workspace.names()}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_only_a_lapsed_lease_or_an_ended_process_makes_a_run_dead(destination):
    ended = subprocess.Popen([sys.executable, "-c", ""])
    ended.wait()
    leave_run(destination, "live")
    leave_run(destination, "live-with-a-slow-clock", clock_off_by=-100 * HOUR)
    leave_run(destination, "live-with-the-pid-of-an-ended-one", pid=ended.pid)
    leave_run(destination, "live-here", machine=lease.machine(), pid=os.getpid())
    live = runs_in(destination)
    leave_run(destination, "silent", silent_for=HOUR, locked=True)
    leave_run(destination, "silent-with-a-fast-clock", silent_for=HOUR, clock_off_by=100 * HOUR)
    leave_run(destination, "ended-here", machine=lease.machine(), pid=ended.pid, locked=True)
    with staging(destination, "next"):
        pass
    assert runs_in(destination) == live
    assert all((destination.workspace / name / "lists").exists() for name in live)


@pytest.mark.parametrize("store_time", [lambda _: 0, lambda true: true - 100 * HOUR, lambda true: true + 100 * HOUR])
def test_a_store_with_no_times_or_a_wrong_clock_tells_the_same(destination, monkeypatch, store_time):
    def listing(self, real=Location.listing):
        return {name: status._replace(modified=store_time(status.modified)) for name, status in real(self).items()}

    monkeypatch.setattr(Location, "listing", listing)
    leave_run(destination, "live"), leave_run(destination, "silent", silent_for=HOUR)
    with staging(destination, "next"):
        pass
    assert runs_in(destination) == {"live"}


def test_a_folder_without_a_lease_is_kept_for_two_days(destination):
    young, old = (f"{datetime.now(UTC) - timedelta(hours=age):%Y%m%dT%H%M%S%f}Z-abcdef" for age in (47, 49))
    for name in (young, old):
        (destination.workspace / name).make_folder()
    with staging(destination, "next"):
        pass
    assert runs_in(destination) == {young}


def test_a_run_renews_its_lease_by_itself(destination, monkeypatch):
    monkeypatch.setattr(lease, "RENEWAL_SECONDS", 0.01)
    with staging(destination, "first"):
        (first,) = [name for name in destination.workspace.names() if name.endswith(".lease")][:1]
        wait_for(lambda: first not in destination.workspace.names())
        with staging(destination, "second") as second:
            assert second.lease.others() == {"first": True}


def test_a_run_that_was_taken_for_dead_cannot_publish(spark, shop, put, destination):
    put(2)
    with staging(destination, "paused") as stage:
        table = stage.write(spark.range(1), "lists")
        lease.Lease(destination.workspace, "other").revoke("paused")
        with pytest.raises(PublishError, match="took it for dead"):
            publish(table, 1, stage)
    assert shop.lengths() == {"undated": 2}


def test_runs_take_turns_inside_the_lock(destination):
    counter = destination.workspace.local.parent / "counter"
    counter.parent.mkdir()
    counter.write_text("0")

    def add_five(number):
        with staging(destination, f"run-{number}") as stage:
            for _ in range(5):
                with stage.exclusive():
                    value = int(counter.read_text())
                    time.sleep(0.002)  # invites a lost update
                    counter.write_text(str(value + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_five, range(4)))
    assert (counter.read_text(), runs_in(destination)) == ("20", set())


def test_a_live_holder_is_waited_for_until_its_lease_lapses(destination, monkeypatch):
    leave_run(destination, "holder", locked=True)
    has_looked, looks = Event(), []

    def is_locked(self, real=lease.Lease._is_locked_by_another):
        looks.append(real(self))
        if len(looks) == 3:
            has_looked.set()
        return looks[-1]

    def enter():
        with staging(destination, "next") as stage, stage.exclusive():
            return runs_in(destination)

    monkeypatch.setattr(lease.Lease, "_is_locked_by_another", is_locked)
    with ThreadPoolExecutor(1) as pool:
        entered = pool.submit(enter)
        has_looked.wait(60)
        was_waiting = all(looks) and not entered.done()
        os.utime(next(destination.workspace.local.glob("holder.*.lease")), (1, 1))
        assert was_waiting and entered.result() == {"next"}
