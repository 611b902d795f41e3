"""Makes a kernel's result safe from Ctrl-C while numba turns it into Python objects ("boxes" it).

Boxing runs Python code, so that is where a signal that came during the kernel raises its exception. Numba's boxers do
not look for one: they end in a SystemError, or, for a named tuple, crash the process. These pass the exception on.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

from numba import types
from numba.core import cgutils


@contextmanager
def interruptible_boxing() -> Iterator[None]:
    """For what is compiled inside the block. A numba that keeps its boxers elsewhere is left to use them."""
    boxers = {}
    with suppress(ImportError, AttributeError):
        import_module("numba.core.boxing")  # which fills the table
        boxers = import_module("numba.core.pythonapi")._boxers.functions
    own = {
        types.Array: partial(_box_array, boxers.get(types.Array)),
        types.Tuple: _box_tuple,
        types.UniTuple: _box_tuple,
        types.NamedTuple: _box_named_tuple,
        types.NamedUniTuple: _box_named_tuple,
    }
    replaced = {kind: boxers[kind] for kind in own if kind in boxers}
    try:
        boxers.update({kind: own[kind] for kind in replaced})
        yield
    finally:
        boxers.update(replaced)


def _box_array(numbas_boxer: Any, kind: Any, value: Any, boxing: Any) -> Any:
    return _null_after_error(numbas_boxer(kind, value, boxing), boxing)


def _box_tuple(kind: Any, value: Any, boxing: Any) -> Any:
    python, builder = boxing.pyapi, boxing.builder
    boxed = python.tuple_new(len(kind))
    for place, field_kind in enumerate(kind):
        field = builder.extract_value(value, place)
        with builder.if_else(python.c_api_error(), likely=False) as (after_error, otherwise):
            with after_error:
                if boxing.context.enable_nrt:
                    boxing.context.nrt.decref(builder, field_kind, field)
            with otherwise:
                python.tuple_setitem(boxed, place, boxing.box(field_kind, field))
    return _null_after_error(boxed, boxing)


def _box_named_tuple(kind: Any, value: Any, boxing: Any) -> Any:
    python, builder = boxing.pyapi, boxing.builder
    named = cgutils.alloca_once_value(builder, python.get_null_object())
    fields = _box_tuple(kind, value, boxing)
    with python.if_object_ok(fields):
        constructor = python.unserialize(python.serialize_object(kind.instance_class))
        with python.if_object_ok(constructor):
            builder.store(python.call(constructor, fields), named)
            python.decref(constructor)
        python.decref(fields)
    return builder.load(named)


def _null_after_error(boxed: Any, boxing: Any) -> Any:
    python, builder = boxing.pyapi, boxing.builder
    failed = python.c_api_error()
    with builder.if_then(failed, likely=False):
        python.decref(boxed)  # which allows a null
    return builder.select(failed, python.get_null_object(), boxed)
