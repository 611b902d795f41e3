"""The decorators that make kernels. A kernel's first call from Python loads its machine code, or compiles it."""

import os
import threading
from collections.abc import Callable
from functools import cache as remembered
from functools import partial, wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba

from msdcore.compiling import boxing, cache
from msdcore.compiling.cache import log
from msdcore.compiling.fingerprint import fingerprint
from msdcore.compiling.plain_python import as_plain_python
from msdcore.compiling.processors import processor_tags

Function = TypeVar("Function", bound=Callable[..., Any])

# The first and last minor versions whose private parts `whole_program.py` was tested with.
TESTED_NUMBA = (0, 57), (0, 68)
NOTICE = "msdcore is compiling its solver"


class CompileError(OSError):
    """A kernel could be neither loaded nor compiled. That is no fault of one group, so it must fail the task."""


def kernel(function: Function) -> Function:
    """Compile a function that may make arrays."""
    return _make_kernel(function, makes_arrays=True)


def inner(function: Function) -> Function:
    """Compile a function that makes and returns no array. It counts no references, so calling it is cheap."""
    return _make_kernel(function)


def fused(function: Function) -> Function:
    """Like `inner`, for arrays that do not overlap. A product is added in one rounding where the processor can."""
    return _make_kernel(function, fuses=True)


def install(warm_up: Callable[[], None]) -> None:
    """In a fresh process, put the code of each kernel that `warm_up` calls into the package. Stale code goes."""
    global _collected
    _collected = {}
    warm_up()
    cache.INSTALLED.mkdir(exist_ok=True)
    for name, code in _collected.items():
        cache.write(cache.INSTALLED / name, code)
    current = {name.partition(".")[0] for name in _collected}  # the same kernels for other processors stay
    for path in cache.INSTALLED.iterdir():
        if path.name.partition(".")[0] not in current:
            path.unlink()


def _choose_compiler() -> ModuleType:
    version = tuple(int(part) for part in numba.__version__.split(".")[:2])
    if TESTED_NUMBA[0] <= version <= TESTED_NUMBA[1] and os.environ.get("MSD_NUMBA_PUBLIC_API") != "1":
        try:
            return import_module("msdcore.compiling.whole_program")
        except (ImportError, AttributeError) as error:
            log.info("Compiling through numba's public interface: %s", error)
    return import_module("msdcore.compiling.public_api")


compiler = _choose_compiler()
# While `msd compile` runs, this collects the code of each kernel that is called, by the name of its file.
_collected: dict[str, bytes] | None = None
_one_thread = threading.RLock()


def _make_kernel(function: Any, makes_arrays: bool = False, fuses: bool = False) -> Any:
    if numba.config.DISABLE_JIT:
        return as_plain_python(function)
    # No other fastmath: infinities mark barred items, and sums keep their order on every processor.
    settings = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"} if fuses else False}
    program = compiler.make_program(function, settings, makes_arrays)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return program(*arguments, **keywords)

    compiler.link(call, function, settings, makes_arrays, fuses)
    program.compile = partial(_prepare, call)  # numba calls it for argument types that it has not met
    vars(call).update(program=program, compiled_with=(settings, makes_arrays))
    return call


def _prepare(call: Any, signature: tuple[Any, ...]) -> Any:
    with _one_thread:
        try:
            if signature not in call.program.signatures:
                with boxing.interruptible_boxing():
                    _load_or_compile(call, signature)
            return call.program.get_overload(signature)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            message = f"numba {numba.__version__} could not compile {call.__module__}.{call.__name__}: {error}"
            raise CompileError(message) from error


def _load_or_compile(call: Any, signature: tuple[Any, ...]) -> None:
    program, key = call.program, fingerprint(call, signature, _compiler_fingerprint())
    own, *portable = (f"{call.__name__}-{key}.{tag}{cache.SUFFIX}" for tag in processor_tags())
    if _load(program, signature, cache.INSTALLED / own):
        return
    folder = cache.writable_folder()
    if folder is not None and _load(program, signature, folder / own):
        return
    if _collected is None and any(_load(program, signature, cache.INSTALLED / name) for name in portable):
        return
    if folder is None:
        _compile(program, signature, own)
        return
    with cache.locked(folder / own, partial(_tell_once, " in another process")):
        if not _load(program, signature, folder / own) and (code := _compile(program, signature, own)):
            try:
                cache.write(folder / own, code)
            except OSError as error:
                log.warning("msdcore could not keep its compiled code in %s: %s", folder, error)


def _load(program: Any, signature: tuple[Any, ...], path: Path) -> bool:
    if (code := cache.read(path)) is None:
        return False
    try:
        if not compiler.load(program, signature, code):
            return False
    except MemoryError:
        raise
    except Exception as error:
        log.info("%s could not be loaded, and is not used: %r", path, error)
        return False
    if _collected is not None:
        _collected[path.name] = code
    return True


def _compile(program: Any, signature: tuple[Any, ...], name: str) -> bytes | None:
    _tell_once("")
    code = compiler.build(program, signature)
    if _collected is not None and code:
        _collected[name] = code
    return code


@remembered
def _compiler_fingerprint() -> str:
    modules: list[Any] = [compiler, boxing]
    return fingerprint([module.__spec__.loader.get_code(module.__name__) for module in modules])


@remembered
def _tell_once(where: str) -> None:
    log.warning("%s%s, which can take a minute. `msd compile` does that ahead of time.", NOTICE, where)
