"""Solves one problem, and words the answer for people and for programs."""

import textwrap
from typing import Any

from msdcore import Distance, Policy, select
from msdcore.cli.solve.problem import Instance
from msdcore.errors import ConfigError, InputError, RowError


def solve_problem(problem: Instance, distance: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """`distance` and `settings` hold the arguments of `Distance` and `Policy`, with None for those not given."""
    name = distance["name"] or problem.distance or "cosine"
    settings = {"k": problem.k} | {key: value for key, value in settings.items() if value is not None}
    if settings["k"] is None:
        raise ConfigError("Say how many items to choose with -k.")
    distance = distance | {"name": name}
    policy = Policy(distance=Distance(**distance), **settings)
    try:
        result = select(problem.features, policy, scores=problem.scores)
    except InputError as error:
        if isinstance(error, RowError) and problem.place_of is not None:
            raise InputError(f"{problem.place_of(error.row)}. {error}") from None
        raise InputError(f"{problem.path}: {error}") from None
    pairs = len(result.indices) * (len(result.indices) - 1) // 2
    return {
        "n": len(problem.features),
        "k": policy.k,
        "distance": name,
        **{key: value for key, value in result.to_dict().items() if key != "slots"},
        "ids": None if problem.ids is None else [problem.ids[row] for row in result.indices],
        "total_distance": None if result.mean_distance is None else result.mean_distance * pairs,
    }


def answer_lines(answer: dict[str, Any], problem: Instance) -> list[tuple[str, str]]:
    lines = [("items", f"{answer['n']:,}"), ("distance", answer["distance"])]
    lines += [("columns", problem.origin)] if problem.origin else []
    lines.append(("status", answer["status"]))
    if answer["objective"] is not None:
        lines += [
            ("objective", f"{answer['objective']:.9g}"),
            ("upper bound", f"{answer['upper_bound']:.9g}"),
            ("gap", f"{answer['gap']:.4%}"),
        ]
    if answer["total_distance"] is not None:
        lines.append(("sum of pairs", f"{answer['total_distance']:.12g}"))
    lines += [("note", answer["note"])] if answer["note"] else []
    for label, key in (("rows (from 0)", "indices"), ("ids", "ids")):
        wrapped = textwrap.wrap(", ".join(map(str, answer[key] or [])), 100, break_on_hyphens=False)
        lines += [("" if place else label, text) for place, text in enumerate(wrapped)]
    return lines
