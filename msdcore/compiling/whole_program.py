"""The quick way to compile, through private parts of numba. `public_api.py` has the same four functions.

Left to itself, numba optimises a function again, with all that it calls, at every level of the call tree. Here a kernel
that another kernel calls is only translated, and the one that Python calls is optimised once as a whole program. That
compiles several times sooner, and lets LLVM drop the fields of the large tuples that a callee never reads.
"""

import gc
import pickle
from functools import cache
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


def make_program(function: Any, settings: dict[str, Any], makes_arrays: bool) -> Any:
    """The numba dispatcher through which Python calls a kernel."""
    return numba.njit(pipeline_class=_ProgramCompiler, **_private_settings(settings, makes_arrays))(function)


def build(program: Any, signature: tuple[Any, ...]) -> bytes | None:
    """Compile, and return the code for `load`, unless it holds addresses that are valid in this process alone."""
    with global_compiler_lock:
        type(program).compile(program, signature)
        compiled = program.overloads[signature]
        return None if compiled.library.has_dynamic_globals else serialize.dumps(compiled._reduce())


def load(program: Any, signature: tuple[Any, ...], code: bytes) -> bool:
    with global_compiler_lock:
        program.targetctx.refresh()
        program.add_overload(compiler.CompileResult._rebuild(program.targetctx, *pickle.loads(code)))
    return signature in program.overloads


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


def link(call: Any, function: Any, settings: dict[str, Any], makes_arrays: bool, disjoint: bool) -> None:
    """Tell numba what `call` means inside another kernel."""

    settings = _private_settings(settings, makes_arrays)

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


def _private_settings(settings: dict[str, Any], makes_arrays: bool) -> dict[str, Any]:
    return {**settings, "no_cfunc_wrapper": True, "_nrt": makes_arrays}
