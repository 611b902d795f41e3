"""What the stored files hold, in words that both the released version and this one understand."""

import dataclasses
import inspect
from importlib import import_module

import typer

from msdcore import Apart, Budget, Cap, Distance, Matroid, Pin, Policy, Quota, Slots

STORED_NIGHT = "2026-01-30"
TABLES = [f"{kind}-{layout}" for kind in ("parquet", "delta") for layout in ("lists", "rows")]
UNDATED_TABLES = ["parquet-lists-undated", "delta-rows-undated"]


def at_most_three(rows):
    return len(rows) <= 3


def policies():
    distances = [
        Distance("cosine", transform="exp", param=2.0, weight=0.5),
        Distance("angular", transform="power", param=0.5),
        Distance("euclidean", transform="ratio", scale=2.0),
        Distance("sqeuclidean", transform="log"),
        Distance("manhattan"),
        Distance("minkowski", p=1.5),
        Distance("hamming", column="sketch", packed=True),
        Distance("jaccard", column="tags"),
        Distance("dice", column="tags"),
        Distance("russellrao", column="tags", universe=9),
    ]
    rules = [
        Cap("brand", 2),
        Cap("brand", 1, "Zed", True),
        Quota("brand", "Acme", 1, soft=True),
        Budget("price", 40, 2),
        Pin("promoted"),
        Apart(0.01),
        Slots("shelves"),
    ]
    return {
        "plain": Policy(3),
        "capped": Policy(3, 0.6, "euclidean", [Cap("brand", 1)]),
        "everything": Policy(3, 0.4, distances, rules, "none", 10, True, 500, 7, 0.001),
        "oracle": Policy(None, distance=Distance("precomputed"), rules=[Matroid(at_most_three)]),
    }


def columns():
    from msdcore.spark import Columns

    return {"default": Columns(), "named": Columns(("site", "user"), "sku", None, "embedding")}


def interface():
    """Each public name with its parameters, fields and methods, and each command with its flags."""
    import msdcore.spark
    from msdcore.pipeline.cli import main

    names = [f"{module.__name__}.{name}" for module in (msdcore, msdcore.spark) for name in module.__all__]
    names += ["msdcore.pipeline.cli.main", "msdcore.pipeline.session.start_spark"]
    commands = typer.main.get_command(inspect.getmodule(main).app)
    return {
        "names": {name: _described(_named(name)) for name in names},
        "commands": {name: _flags(command) for name, command in {"": commands, **commands.commands}.items()},
    }


def _named(name):
    module, _, last = name.rpartition(".")
    return getattr(import_module(module), last)


def _described(thing):
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing), "members": []}
    if issubclass(thing, Exception):
        return {"parameters": [], "members": [base.__name__ for base in thing.__mro__]}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("msdcore")]
    members = {name for base in ours for name in vars(base) if not name.startswith("_")}
    members |= {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    return {"parameters": _parameters(thing), "members": sorted(members)}


def _parameters(function):
    return [
        {"name": name, "positional": each.kind is not each.KEYWORD_ONLY, "required": each.default is each.empty}
        for name, each in inspect.signature(function).parameters.items()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def _flags(command):
    return sorted(flag for option in command.params for flag in option.opts + option.secondary_opts if flag[0] == "-")
