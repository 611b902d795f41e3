"""Puts one folder in another's place: in one step where the file system can, else in two that can be undone."""

import ctypes
import errno
import os
import sys
from pathlib import Path

from msdcore.io.storage import Location

_PREVIOUS = "previous"
_WHOLE_TABLE = "table"
_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS


def swap_in(new: Location, target: Location, stage: Location, root: Location) -> bool:
    """Make `new` the `target`, which is `root` or one of its partitions. True if no reader could find neither."""
    if not target.exists():
        new.move_to(target)
        return new.local is not None
    if new.local and target.local and exchange(new.local, target.local):
        return True
    (stage / _PREVIOUS).make_folder()
    target.move_to(stage / _PREVIOUS / (_WHOLE_TABLE if target.uri == root.uri else target.name))
    new.move_to(target)
    return False


def restore(stage: Location, root: Location) -> None:
    """Put back what a run had moved aside, if it stopped before its own lists were in place."""
    for name in (stage / _PREVIOUS).names():
        target = root if name == _WHOLE_TABLE else root / name
        if not target.exists():
            (stage / _PREVIOUS / name).move_to(target)


def exchange(first: Path, second: Path) -> bool:
    """Swap two paths atomically. False where the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    library = ctypes.CDLL(None, use_errno=True)
    one, other = os.fsencode(first), os.fsencode(second)
    if hasattr(library, "renameat2"):
        failed = library.renameat2(_CURRENT_FOLDER, one, _CURRENT_FOLDER, other, _EXCHANGE)
    elif hasattr(library, "renamex_np"):
        failed = library.renamex_np(one, other, _EXCHANGE)
    else:
        return False
    code = ctypes.get_errno()
    if failed and code not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
        raise OSError(code, os.strerror(code), str(second))
    return not failed


def flush_to_disk(folder: Path) -> None:
    """A rename can outlast a power cut that the files' contents do not."""
    for path in [] if sys.platform == "win32" else [*folder.rglob("*"), folder]:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
