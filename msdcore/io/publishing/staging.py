"""A run's own folder beside the output, and the clearing up after runs that were killed."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame

from msdcore.errors import ConfigError
from msdcore.io.publishing.destination import Destination
from msdcore.io.publishing.lease import Lease
from msdcore.io.publishing.swap import Manifest, is_unsettled, manifest_of, settle
from msdcore.io.storage import Location

# The first release kept no lease, and a task that outlives its run may make the run's folder again.
_UNLEASED_FOLDERS_STAY = timedelta(hours=48)
_RUN_ID = re.compile(r"(\d{8}T\d{6})\d{6}Z-\w+")


@dataclass(frozen=True)
class StagedTable:
    """`frame` reads the files of `manifest` and no others, and fails if one is gone."""

    frame: DataFrame
    folder: Location
    manifest: Manifest


@dataclass(frozen=True)
class Stage:
    destination: Destination
    lease: Lease

    @property
    def run_id(self) -> str:
        return self.lease.run_id

    @property
    def folder(self) -> Location:
        return self.destination.workspace / self.run_id

    def write(self, frame: DataFrame, name: str) -> StagedTable:
        """Compute a frame once, and return it as read back from the files."""
        place = self.folder / name
        frame.write.parquet(place.uri)
        manifest = manifest_of(place)  # first, so that a file lost from now on is missed by the count or by the swap
        reader = frame.sparkSession.read.options(ignoreMissingFiles=False, ignoreCorruptFiles=False)
        return StagedTable(reader.schema(frame.schema).parquet(place.literal), place, manifest)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Inside this block no other run changes the output, and no half-made change is left in it."""
        with self.lease.exclusive():
            dead = [run for run, alive in self.lease.others().items() if not alive]
            for run in dead:
                self.lease.revoke(run)
            for folder in self._other_folders():
                settle(folder, self.destination.root)
                if folder.name in dead or self._is_unleased_leftover(folder):
                    with suppress(Exception):  # what cannot be cleared does this run no harm
                        folder.delete()
            yield

    def check(self, check: Callable[[], None]) -> None:
        """Look at the output. What seems wrong may be another run's swap, so it is looked at again between swaps."""
        with suppress(ConfigError, FileNotFoundError, Py4JJavaError):
            check()
            return
        with self.exclusive():
            check()

    def has_leftovers(self) -> bool:
        return not all(self.lease.others().values()) or any(
            is_unsettled(folder) or self._is_unleased_leftover(folder) for folder in self._other_folders()
        )

    def _other_folders(self) -> list[Location]:
        workspace = self.destination.workspace
        return [workspace / name for name in workspace.names() if "." not in name and name != self.run_id]

    def _is_unleased_leftover(self, folder: Location) -> bool:
        named = _RUN_ID.fullmatch(folder.name)
        if named is None or folder.name in self.lease.others():
            return False
        started = datetime.strptime(named[1], "%Y%m%dT%H%M%S").replace(tzinfo=UTC)
        return datetime.now(UTC) - started > _UNLEASED_FOLDERS_STAY


@contextmanager
def staging(destination: Destination, run_id: str) -> Iterator[Stage]:
    stage = Stage(destination, Lease(destination.workspace, run_id))
    try:
        with stage.lease.renewed():
            if stage.has_leftovers():
                with stage.exclusive():
                    pass
            stage.folder.make_folder()
            yield stage
    finally:
        # If the store is out of reach, or a swap is half made, the next run does this instead.
        with suppress(Exception):
            if not is_unsettled(stage.folder):
                stage.folder.delete()
                stage.lease.revoke(run_id)
