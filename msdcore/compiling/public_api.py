"""The fallback for `whole_program.py`, through numba's documented interface alone. It takes longer to compile."""

import pickle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
from numba.extending import overload

_unsaved: dict[tuple[Any, ...], dict[str, bytes]] = {}


def make_program(function: Any, settings: dict[str, Any], makes_arrays: bool) -> Any:
    """The numba dispatcher through which Python calls a kernel."""
    return numba.njit(**settings)(function)


def build(program: Any, signature: tuple[Any, ...]) -> bytes | None:
    """Compile, and return the files of numba's own cache for `load`."""
    files = _unsaved.pop((program, signature), None) or _compile_among(program, signature, {})
    return pickle.dumps(files) if files else None


def load(program: Any, signature: tuple[Any, ...], code: bytes) -> bool:
    """False if numba finds the files out of date. It has then compiled again, and `build` has the new files."""
    if (program, signature) in _unsaved:
        return False
    files = _compile_among(program, signature, pickle.loads(code))
    if not program.stats.cache_hits[signature]:
        _unsaved[program, signature] = files
    return (program, signature) not in _unsaved


def link(call: Any, function: Any, settings: dict[str, Any], makes_arrays: bool, disjoint: bool) -> None:
    """Tell numba what `call` means inside another kernel."""
    overload(call, jit_options=settings, strict=False)(lambda *arguments: function)


def _compile_among(program: Any, signature: tuple[Any, ...], files: dict[str, bytes]) -> dict[str, bytes]:
    """Give numba a cache of its own for one compilation, since it checks none for damage or for edits to a callee."""
    if not Path(program.py_func.__code__.co_filename).is_file():  # in a zip file, numba would pick its own folder
        type(program).compile(program, signature)
        return {}
    with TemporaryDirectory(prefix="msdcore-") as scratch:
        callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, scratch
        try:
            program.enable_caching()
        finally:
            numba.config.CACHE_DIR = callers_folder
        folder = Path(program.stats.cache_path)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        type(program).compile(program, signature)
        return {path.name: path.read_bytes() for path in folder.iterdir()}
