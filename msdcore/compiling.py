"""How kernels are compiled, and where the machine code is cached.

Left to itself, numba optimises a function again, with all that it calls, at every level of the call tree. Here a kernel
that another kernel calls is only translated, and the one that Python calls is optimised once as a whole program. That
compiles several times sooner, and lets LLVM drop the fields of the large tuples that a callee never reads.
"""

import gc
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that may make arrays."""
    return _compile(function, _nrt=True)


def inner(function: Function) -> Function:
    """Compile a function that makes and returns no array. It counts no references, so calling it is cheap."""
    return _compile(function, _nrt=False)


def fused(function: Function) -> Function:
    """Like `inner`, for arrays that do not overlap. A product is added in one rounding where the processor can."""
    return _compile(function, disjoint=True, _nrt=False, fastmath={"contract"})


def _compile(function: Any, disjoint: bool = False, **options: object) -> Any:
    # No other fastmath: infinities mark barred items, and sums keep their order on every processor.
    settings = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **options}
    program = numba.njit(pipeline_class=_ProgramCompiler, **settings)(function)
    if numba.config.DISABLE_JIT:
        return function
    _enable_caching(program)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return program(*arguments, **keywords)

    _call_as_part(call, function, settings, disjoint)
    call.program = program  # type: ignore[attr-defined]
    return call


class _Part(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Linking and optimising are left to the program."""
        self._finalized = True


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    for callee in library._linking_libraries:
        if callee not in found:
            if isinstance(callee, _Part):
                _callees_first(callee, found)
            found[callee] = None
    return found


class _Program(JITCodeLibrary):
    def finalize(self) -> None:
        # The linker takes only what is already called, so callers go first.
        self._linking_libraries = list(reversed(_callees_first(self, {})))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _ProgramCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        library = _Program(target.codegen(), "msdcore")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def compile_extra(self, function: Any) -> Any:
        # Numba keeps nearly all the objects that it makes, so searching them for garbage only takes time.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


def _call_as_part(call: Any, function: Any, settings: dict[str, Any], disjoint: bool) -> None:
    """Tell numba what `call` means inside another kernel."""

    @cache
    def part(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, {**settings, "nopython": True, "no_cpython_wrapper": True})
        flags.no_compile, flags.noalias = True, disjoint
        library = _Part(target.codegen(), function.__name__)
        return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)

    class Typing(AbstractTemplate):
        key = call

        def generic(self, arguments: tuple[Any, ...], _keywords: Any) -> Any:
            # A constant has a type of its own, which would compile the kernel once for each.
            return part(tuple(map(numba.types.unliteral, arguments))).signature

    infer_global(call, numba.types.Function(Typing))

    @lower_builtin(call, numba.types.VarArg(numba.types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = part(signature.args)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, values)


def _enable_caching(program: Any) -> None:
    if (folder := _cache_folder()) is not None:
        callers_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with suppress(RuntimeError, OSError):
                program.enable_caching()
        finally:
            numba.config.CACHE_DIR = callers_folder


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
