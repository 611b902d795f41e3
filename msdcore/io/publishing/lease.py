"""Which runs are alive, and which one may change the output, on any store that lists what was just written.

A run keeps writing empty files named `<run>.<machine>.<pid>.<time>.lease`, and one `<run>.lock` while it publishes.
Nothing here needs a rename, a folder's time, an exclusive create, or clocks that agree.
"""

import hashlib
import os
import random
import re
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import Event, Lock, Thread

from msdcore.io.errors import PublishError
from msdcore.io.storage import Location

RENEWAL_SECONDS = 20.0
EXPIRY_SECONDS = 300.0
_LONGEST_PAUSE_SECONDS = 2.0
_LEASE = re.compile(r"(?P<run>[^.]+)\.(?P<machine>\w+)\.(?P<pid>\d+)\.(?P<nanoseconds>\d+)\.lease")


class Lease:
    def __init__(self, workspace: Location, run_id: str) -> None:
        self.workspace, self.run_id = workspace, run_id
        self._files: list[Location] = []
        self._renewing = Lock()

    @contextmanager
    def renewed(self) -> Iterator[None]:
        done = Event()

        def keep_renewing() -> None:
            while not done.wait(RENEWAL_SECONDS):
                with suppress(Exception):  # the next try may succeed, and the run renews once more before it publishes
                    self.renew()

        self.renew()
        thread = Thread(target=keep_renewing, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(RENEWAL_SECONDS)

    def renew(self) -> None:
        with self._renewing:
            if self._files and not self._files[-1].exists():
                raise PublishError(
                    f"This run's lease in {self.workspace} is gone: it was deleted, or the run was silent for over "
                    f"{EXPIRY_SECONDS:g} seconds and another took it for dead. Nothing was published."
                )
            newest = self.workspace / f"{self.run_id}.{machine()}.{os.getpid()}.{time.time_ns()}.lease"
            newest.write("")
            self._files.append(newest)
            # Two stay, so that a listing that overlaps a renewal still sees one.
            while len(self._files) > 2:
                self._files.pop(0).delete()

    def others(self) -> dict[str, bool]:
        """Every other run that has a lease, and whether it is alive."""
        listing = self.workspace.listing()
        leases = [(match, listing[name].modified) for name in listing if (match := _LEASE.fullmatch(name))]
        # The store stamps every file by one clock, so this run's newest lease tells the time.
        now = max((stamp for match, stamp in leases if match["run"] == self.run_id), default=0)
        alive: dict[str, bool] = {}
        for match, stamp in leases:
            age = now - stamp if now > 0 and stamp > 0 else time.time() - int(match["nanoseconds"]) / 1e9
            has_ended = match["machine"] == machine() and not _is_running(int(match["pid"]))
            alive[match["run"]] = alive.get(match["run"], False) or (age <= EXPIRY_SECONDS and not has_ended)
        return {run: is_alive for run, is_alive in alive.items() if run != self.run_id}

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Wait until no other live run is inside this block.

        Each run writes its lock before it looks for others, so of two that try at once, at least one sees the other.
        """
        lock, pause = self.workspace / f"{self.run_id}.lock", 0.05
        try:
            while True:
                self.renew()
                lock.write("")
                if not self._is_locked_by_another():
                    break
                lock.delete()
                while True:
                    time.sleep(random.uniform(0, pause := min(2 * pause, _LONGEST_PAUSE_SECONDS)))
                    if not self._is_locked_by_another():
                        break
            yield
        finally:
            with suppress(Exception):  # it lapses with the lease
                lock.delete()

    def revoke(self, run_id: str) -> None:
        """Remove a run's lock and leases. If it is alive after all, it can no longer publish."""
        for name in self.workspace.names():
            if name.startswith(f"{run_id}."):
                (self.workspace / name).delete()

    def _is_locked_by_another(self) -> bool:
        holders = {name.removesuffix(".lock") for name in self.workspace.names() if name.endswith(".lock")}
        return bool(holders - {self.run_id}) and any(alive and run in holders for run, alive in self.others().items())


@cache
def machine() -> str:
    """The same for two processes only if a pid means the same to both. Host names alone repeat among containers."""
    try:
        facts = Path("/proc/sys/kernel/random/boot_id").read_text() + os.readlink("/proc/self/ns/pid")
    except OSError:
        facts = ""
    return hashlib.sha256(f"{socket.gethostname()} {facts}".encode()).hexdigest()[:16]


def _is_running(pid: int) -> bool:
    if sys.platform == "win32":  # where a signal would end it
        return True
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2][:1] != b"Z"
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
