"""How kernels are compiled, and where the machine code is cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that may make arrays."""
    return _compile(function, _nrt=True)


def inner(function: Function) -> Function:
    """Compile a function that makes and returns no array. It counts no references, so calling it is cheap."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Like `inner`, for a few lines that would cost less than passing their arguments does."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    # No fastmath: infinities mark barred items, and sums keep their order on every processor.
    compiled = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)(function)
    compiled.get_call_template = _without_literals(compiled.get_call_template)
    folder = _cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError, OSError):
                compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = callers_folder
    return compiled


def _without_literals(call_template: Callable[..., Any]) -> Callable[..., Any]:
    """numba would compile a kernel once more for each constant that another kernel passes to it."""
    return lambda arguments, keywords: call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


@cache
def _cache_folder() -> Path | None:
    """A writable folder named for all kernel sources, since numba misses edits to a callee in another file."""
    package = Path(__file__).parent
    if not package.is_dir():
        return None
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if b"msdcore.compiling" in (source := path.read_bytes()):
            digest.update(source)
    for base in _cache_bases():
        with suppress(OSError):
            folder = base / digest.hexdigest()[:16]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_bases() -> Iterator[Path]:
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
