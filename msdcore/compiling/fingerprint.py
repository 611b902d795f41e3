"""The cache's key: a digest of everything that decides a kernel's machine code, apart from the processor.

Numba freezes the values that a kernel reads, so the key follows each name in the kernel to its value, and each callee
to its code, in whichever file they were defined. Paths, file times, comments and docstrings are no part of it.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")
_COVERED_BY_VERSION = frozenset({"numpy", "numba", *sys.stdlib_module_names})


def fingerprint(*values: object) -> str:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [repr(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS]
    text = "\n".join(_describe((versions, settings, values), (), {}))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _describe(value: Any, names: tuple[str, ...], seen: dict[object, int]) -> Iterator[str]:
    """`names` are those that the function in hand mentions, and so the attributes it may read from a module."""
    if isinstance(value, tuple | list):
        yield from _describe(type(value), names, seen)
        yield str(len(value))
        for part in value:
            yield from _describe(part, names, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_exceptiontable.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, numba.types.BaseTuple):
        yield from _describe((getattr(value, "instance_class", None), value.types), names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in seen:
            seen[value, names] = len(seen)
            yield from _describe([(name, vars(value)[name]) for name in names if name in vars(value)], names, seen)
    elif isinstance(value, type):
        members = list(value) if issubclass(value, Enum) else getattr(value, "_field_defaults", None)
        yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', None)} {members}"
    elif numba.extending.is_jitted(value):
        yield from _describe((value.py_func, sorted(value.targetoptions.items())), names, seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value in seen:
            yield str(seen[value])
        elif not _is_library(value.__module__):
            seen[value] = len(seen)
            yield from _describe_function(value, seen)
    elif callable(value) and hasattr(value, "__name__"):
        yield f"{getattr(value, '__module__', None)}.{value.__name__}"
    else:
        yield repr(value)


def _describe_function(function: Any, seen: dict[object, int]) -> Iterator[str]:
    yield repr(getattr(function, "compiled_with", None))
    function = getattr(function, "__wrapped__", function)
    code, read = function.__code__, []
    if function.__doc__ and code.co_consts[0] and str(code.co_consts[0]).split() == function.__doc__.split():
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    names = tuple(dict.fromkeys(_names_in(code)))
    read += [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell is numba's to report
            read.append((name, cell.cell_contents))
    yield from _describe((code, function.__defaults__, read), names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library(module: str) -> bool:
    return module != "__main__" and module.partition(".")[0] in _COVERED_BY_VERSION
