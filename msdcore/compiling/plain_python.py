"""Kernels under `NUMBA_DISABLE_JIT=1`, made to behave as compiled ones do."""

from contextvars import ContextVar
from functools import wraps
from typing import Any

import numpy as np

_in_kernel = ContextVar("in_kernel", default=False)


def as_plain_python(function: Any) -> Any:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if _in_kernel.get():
            return function(*arguments, **keywords)
        token = _in_kernel.set(True)
        try:
            with np.errstate(all="ignore"):  # kernels compute with infinities and NaN on purpose
                return function(*map(_with_records, arguments), **keywords)
        finally:
            _in_kernel.reset(token)

    return call


def _with_records(value: Any) -> Any:
    """Numba reads the fields of any structured array as attributes, and NumPy only those of a record array."""
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return np.asarray(value).view((np.record, value.dtype))[()]
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_with_records, value))
    return value
