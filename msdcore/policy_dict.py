"""A `Policy` as plain dicts and lists: its form in YAML, run records and saved pipelines."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, get_args

from msdcore.columns.literals import parse_flag, parse_number
from msdcore.errors import PolicyError, suggest
from msdcore.policy import Distance, Policy, has_matroid
from msdcore.rules.rule import RULE_KINDS, Rule


def policy_from_dict(settings: Mapping[str, Any]) -> Policy:
    """Build a policy from the mapping under a config's `policy` key.

    Parameters
    ----------
    settings : mapping
        The arguments of `Policy`. Each rule is a mapping of one key, such as `{"cap": {"by": "brand", "at_most": 2}}`.

    Returns
    -------
    Policy

    Raises
    ------
    PolicyError
        Names the key at fault.
    """
    _check_keys(Policy, settings, "policy")
    arguments = dict(settings)
    distance = arguments.get("distance")
    if isinstance(distance, Mapping):
        arguments["distance"] = _build(Distance, distance, "policy.distance")
    elif isinstance(distance, list):
        arguments["distance"] = [
            term if isinstance(term, str) else _build(Distance, term, f"policy.distance[{place}]")
            for place, term in enumerate(distance)
        ]
    rules = arguments.get("rules") or []
    if not isinstance(rules, list | tuple):
        raise PolicyError("policy.rules must be a list, such as [{cap: {by: brand, at_most: 2}}].")
    arguments["rules"] = [_rule(rule, f"policy.rules[{place}]") for place, rule in enumerate(rules)]
    return _build(Policy, arguments, "policy")


def policy_to_dict(policy: Policy) -> dict[str, Any]:
    """The inverse of `policy_from_dict`.

    Parameters
    ----------
    policy : Policy
        One with no `Matroid`, since a function cannot be saved.

    Returns
    -------
    dict
        The settings that are not at their defaults.
    """
    settings = policy.given_fields()
    if isinstance(policy.distance, Distance):
        settings["distance"] = {"name": policy.distance.name, **policy.distance.given_fields()}
    elif not isinstance(policy.distance, str):
        settings["distance"] = [{"name": term.name, **term.given_fields()} for term in policy.terms]
    if has_matroid(policy):
        raise PolicyError("A Matroid rule holds a Python function, so it cannot be saved.")
    if policy.rules:
        settings["rules"] = [{type(rule).__name__.lower(): rule.given_fields()} for rule in policy.rules]
    return settings


def _rule(entry: object, where: str) -> Rule:
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise PolicyError(f"{where} must be one rule, such as {{cap: {{by: brand, at_most: 2}}}}, not {entry!r}.")
    ((name, settings),) = entry.items()
    if name not in RULE_KINDS:
        known = [key for key, kind in RULE_KINDS.items() if not kind.by_position]
        raise PolicyError(f"{where}: unknown rule {name!r}. {suggest(name, known)}")
    if RULE_KINDS[name].by_position:
        raise PolicyError(f"{where}: a {name} rule is a Python function, so it can only be given from Python.")
    return _build(RULE_KINDS[name], settings, f"{where}.{name}")


def _build(kind: Any, settings: Any, where: str) -> Any:
    _check_keys(kind, settings, where)
    try:
        return kind(**_unquoted(kind, settings))
    except PolicyError as error:
        raise PolicyError(f"{where}: {str(error).removeprefix(kind.__name__ + ': ')}") from None


def _unquoted(kind: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A template writes `k: "10"`. Where a field takes numbers or flags and never text, such text is one."""
    read = dict(settings)
    for field in fields(kind):
        takes, text = set(get_args(field.type) or [field.type]), settings.get(field.name)
        if isinstance(text, str) and takes & {bool, int, float} and str not in takes:
            value = parse_flag(text) if bool in takes else parse_number(text)
            read[field.name] = text if value is None else value
    return read


def _check_keys(kind: Any, settings: object, where: str) -> None:
    known = [field.name for field in fields(kind)]
    if not isinstance(settings, Mapping):
        raise PolicyError(f"{where} must be a mapping with keys from {', '.join(known)}, not {settings!r}.")
    for key in settings:
        if key not in known:
            raise PolicyError(f"{where}: unknown key {key!r}. {suggest(key, known)}")
    for field in fields(kind):
        if field.default is MISSING and field.name not in settings:
            raise PolicyError(f"{where}.{field.name} is required.")
