"""Puts one folder in another's place: in one step where the file system can, else in steps that can be undone.

Only the holder of the output's lock may swap or settle.
"""

import ctypes
import errno
import json
import os
import sys
from pathlib import Path

from msdcore.io.errors import InDoubtError, PublishError
from msdcore.io.storage import Location

Manifest = dict[str, int]  # the size of each data file

# In a run's folder. A rename on an object store copies file by file, so the files alone cannot tell how far it got.
_JOURNAL = "swap.json"
_REPLACED = "replaced"
_MOVING_IN = "moving-in"
_FIRST_RELEASE_REPLACED = "previous"
_WHOLE_TABLE = "table"

_CURRENT_FOLDER = -100  # AT_FDCWD
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS


def manifest_of(folder: Location) -> Manifest:
    return {name: status.size for name, status in folder.listing().items() if not name.startswith((".", "_"))}


def check_files(folder: Location, manifest: Manifest) -> None:
    if odd := manifest_of(folder).items() ^ manifest.items():
        raise PublishError(
            f"{folder / min(odd)[0]} was lost, added or changed after the rows were counted. Nothing was published."
        )


def swap_in(new: Location, manifest: Manifest, target: Location, stage: Location, root: Location) -> bool:
    """Make `new` the `target`, which is `root` or one of its partitions. True if no reader could find neither.

    It ends with the files of `manifest` in place, or raises with the earlier ones in place, or raises `InDoubtError`.
    """
    check_files(new, manifest)
    had_lists = target.exists()
    if had_lists and new.local and target.local and exchange(new.local, target.local):
        try:
            check_files(target, manifest)
        except BaseException:
            try:
                exchange(new.local, target.local)
            except OSError as error:
                raise InDoubtError(target) from error
            raise
        return True

    name = _WHOLE_TABLE if target.uri == root.uri else target.name
    (stage / _JOURNAL).write(json.dumps({"target": name, "files": new.names(), "manifest": manifest}))
    failure: BaseException | None = None
    try:
        if had_lists:
            target.move_to(stage / _REPLACED)
        (stage / _MOVING_IN).write("")
        new.move_to(target)
        check_files(target, manifest)
    except BaseException as error:
        failure = error
    try:
        is_published = settle(stage, root)
    except Exception as error:
        if failure is not None:
            raise InDoubtError(target) from error
        is_published = True  # only the journal is left, for the next run to remove
    if not is_published:
        raise failure or PublishError(f"A file was lost on its way to {target}. Nothing was published.")
    return not had_lists and target.renames_in_one_step


def is_unsettled(stage: Location) -> bool:
    return (stage / _JOURNAL).exists() or (stage / _FIRST_RELEASE_REPLACED).exists()


def settle(stage: Location, root: Location) -> bool:
    """Keep a run's swap if it is whole, which returns True, and else undo it. This may be cut short and repeated."""
    _settle_first_release(stage, root)
    if not (stage / _JOURNAL).exists():
        return False
    journal = json.loads((stage / _JOURNAL).read())
    target = _place(journal["target"], root)
    if (stage / _MOVING_IN).exists():
        if set(journal["files"]) <= set(target.names()) and manifest_of(target) == journal["manifest"]:
            (stage / _JOURNAL).delete()
            return True
        target.delete()
        (stage / _MOVING_IN).delete()
    if (stage / _REPLACED).exists():
        _move_back(stage / _REPLACED, target)
    (stage / _JOURNAL).delete()
    return False


def _settle_first_release(stage: Location, root: Location) -> None:
    aside = stage / _FIRST_RELEASE_REPLACED
    for name in aside.names():
        if not _place(name, root).exists():
            (aside / name).move_to(_place(name, root))
    if aside.exists():
        aside.move_to(stage / _REPLACED)  # where, with no journal, it is never taken back


def _place(name: str, root: Location) -> Location:
    return root if name == _WHOLE_TABLE else root / name


def _move_back(aside: Location, target: Location) -> None:
    """A rename that was cut short leaves each file on one side or on both."""
    if not target.exists():
        aside.move_to(target)
    for name in aside.names():
        _move_back(aside / name, target / name)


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
