"""Files of machine code: those that `msd compile` put in the package, and a machine's own."""

import hashlib
import logging
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numba

if sys.platform != "win32":
    import fcntl

PACKAGE = Path(__file__).parents[1]
INSTALLED = PACKAGE / "compiling" / "machine_code"
SUFFIX = ".nbc"
_CHECKSUM_BYTES = 32

log = logging.getLogger("msdcore.compiling")


def read(path: Path) -> bytes | None:
    """None if the file is missing or damaged. LLVM would crash on damaged code, or run it."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_CHECKSUM_BYTES:]
    if content[:_CHECKSUM_BYTES] == _checksum(path, code):
        return code
    log.info("%s is damaged, and is not used.", path)
    return None


def write(path: Path, code: bytes) -> None:
    unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        unfinished.write_bytes(_checksum(path, code) + code)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


@contextmanager
def locked(path: Path, before_waiting: Callable[[], None]) -> Iterator[None]:
    """Hold the right to write a file. The system frees the lock of a process that dies."""
    with ExitStack() as stack:
        # Where there are no locks, each process compiles for itself, which is only slower.
        if sys.platform != "win32":
            with suppress(OSError):
                lock = stack.enter_context(path.with_suffix(".lock").open("a"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    before_waiting()
                    fcntl.flock(lock, fcntl.LOCK_EX)
                stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # closing would leave it with a forked child
        yield


def writable_folder() -> Path | None:
    """This machine's cache, if there is any place for one."""
    return next(filter(is_writable, _candidate_folders()), None)


def is_writable(folder: Path) -> bool:
    """It makes the folder if need be."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def _candidate_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "msdcore")
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "msdcore")
    # The cache holds code, so a folder in a shared place must be ours alone.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir(), f"msdcore-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
