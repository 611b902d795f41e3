"""The package's kernels, and which of them plain Python calls."""

import ast
import inspect
import pkgutil
from importlib import import_module

import msdcore


def modules():
    names = [found.name for found in pkgutil.walk_packages(msdcore.__path__, "msdcore.")]
    return [import_module(name) for name in names if not name.endswith("__main__")]


def is_kernel(value):
    return inspect.isfunction(value) and hasattr(value, "program")


def full_name(kernel):
    return f"{kernel.__module__}.{kernel.__name__}"


def all_kernels():
    return {full_name(value): value for module in modules() for value in vars(module).values() if is_kernel(value)}


def called_from_python():
    """By the source, so that a kernel on a rare path is found too."""
    called = set()
    for module in modules():
        for statement in ast.parse(inspect.getsource(module) or "pass").body:
            if not is_kernel(vars(module).get(getattr(statement, "name", None))):
                nodes = list(ast.walk(statement))
                own = {node.arg for node in nodes if isinstance(node, ast.arg)}
                own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
                named = (_resolve(node, module) for node in nodes if getattr(node, "id", None) not in own)
                called |= {full_name(value) for value in named if is_kernel(value)}
    return called


def _resolve(node, module):
    if isinstance(node, ast.Attribute):
        owner = _resolve(node.value, module)
        return vars(owner).get(node.attr) if inspect.ismodule(owner) else None
    return vars(module).get(getattr(node, "id", None))
