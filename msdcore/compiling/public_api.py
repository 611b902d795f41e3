"""The fallback for `whole_program.py`, through numba's documented interface alone. It takes longer to compile."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
from numba.extending import overload


def make_program(function: Any, settings: dict[str, Any], makes_arrays: bool) -> Any:
    """The numba dispatcher through which Python calls a kernel."""
    return numba.njit(**settings)(function)


def build(program: Any, signature: tuple[Any, ...]) -> bytes | None:
    """Compile, and return the files of numba's own cache for `load`."""
    with _numba_cache(program) as folder:
        type(program).compile(program, signature)
        return pickle.dumps({path.name: path.read_bytes() for path in folder.iterdir()})


def load(program: Any, signature: tuple[Any, ...], code: bytes) -> bool:
    """False if numba found the files out of date, and so compiled again."""
    with _numba_cache(program) as folder:
        for name, content in pickle.loads(code).items():
            (folder / name).write_bytes(content)
        type(program).compile(program, signature)
    return bool(program.stats.cache_hits[signature])


def link(call: Any, function: Any, settings: dict[str, Any], makes_arrays: bool, disjoint: bool) -> None:
    """Tell numba what `call` means inside another kernel."""
    overload(call, jit_options=settings, strict=False)(lambda *arguments: function)


@contextmanager
def _numba_cache(program: Any) -> Iterator[Path]:
    """A folder for one compilation. Numba checks its files neither for damage nor for edits to a callee."""
    with TemporaryDirectory(prefix="msdcore-") as scratch:
        callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, scratch
        try:
            program.enable_caching()
        finally:
            numba.config.CACHE_DIR = callers_folder
        yield Path(program.stats.cache_path)
