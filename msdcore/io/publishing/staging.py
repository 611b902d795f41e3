"""A run's own folder beside the output, and the clearing up after runs that were killed."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pyspark.sql import DataFrame

from msdcore.io.publishing.destination import Destination
from msdcore.io.publishing.swap import restore
from msdcore.io.storage import Location

# Without locks, only its age tells a dead run's folder from a live one's.
_ABANDONED_AFTER_SECONDS = 48 * 3600


@dataclass(frozen=True)
class Stage:
    run_id: str
    folder: Location

    def write(self, frame: DataFrame, name: str) -> DataFrame:
        """Compute a frame once, and return it as read back from the files."""
        place = self.folder / name
        frame.write.parquet(place.uri)
        return frame.sparkSession.read.schema(frame.schema).parquet(place.literal)


@contextmanager
def staging(destination: Destination, run_id: str) -> Iterator[Stage]:
    _clear_abandoned(destination)
    folder = destination.workspace / run_id
    folder.make_folder()
    with _lock(folder.local):
        try:
            yield Stage(run_id, folder)
        finally:
            # If Spark has died this fails too, and the next run does it instead.
            with suppress(Exception):
                restore(folder, destination.root)
                folder.delete()


def _clear_abandoned(destination: Destination) -> None:
    for name in destination.workspace.names():
        folder = destination.workspace / name
        with suppress(FileNotFoundError), _lock(folder.local) as is_free:
            if is_free is not False:
                restore(folder, destination.root)
            if is_free or (is_free is None and time.time() - folder.modified() > _ABANDONED_AFTER_SECONDS):
                folder.delete()


@contextmanager
def _lock(folder: Path | None) -> Iterator[bool | None]:
    """Hold a folder for as long as this process lives. False if another process holds it, None if that is unknown."""
    if folder is None or sys.platform == "win32":
        yield None
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held: bool | None = True
        except OSError as error:
            held = False if isinstance(error, BlockingIOError) else None
        yield held
    finally:
        os.close(descriptor)
