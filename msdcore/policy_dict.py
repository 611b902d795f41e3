"""A `Policy` as plain dicts and lists: its form in YAML, run records and saved pipelines."""

from collections.abc import Mapping
from typing import Any

from msdcore.errors import PolicyError, suggest
from msdcore.fields import CheckedFields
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
    Policy.check_keys(settings, "policy")
    arguments = dict(settings)
    distance = arguments.get("distance")
    if isinstance(distance, Mapping):
        arguments["distance"] = Distance.from_settings(distance, "policy.distance")
    elif isinstance(distance, list):
        arguments["distance"] = [
            term if isinstance(term, str) else Distance.from_settings(term, f"policy.distance[{place}]")
            for place, term in enumerate(distance)
        ]
    rules = arguments.get("rules") or []
    if not isinstance(rules, list | tuple):
        raise PolicyError("policy.rules must be a list, such as [{cap: {by: brand, at_most: 2}}].")
    arguments["rules"] = [_rule(rule, f"policy.rules[{place}]") for place, rule in enumerate(rules)]
    return Policy.from_settings(arguments, "policy")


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
    settings = _settings(policy)
    if isinstance(policy.distance, Distance):
        settings["distance"] = {"name": policy.distance.name, **policy.distance.given_fields()}
    elif not isinstance(policy.distance, str):
        settings["distance"] = [{"name": term.name, **term.given_fields()} for term in policy.terms]
    if has_matroid(policy):
        raise PolicyError("A Matroid rule holds a Python function, so it cannot be saved.")
    if policy.rules:
        settings["rules"] = [{type(rule).__name__.lower(): _settings(rule)} for rule in policy.rules]
    return settings


def _settings(owner: CheckedFields) -> dict[str, Any]:
    settings = owner.given_fields()
    for name, setting in owner.per_group.items():
        settings[name] = {"per_group": setting.column} | (
            {} if setting.default is None else {"default": setting.default}
        )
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
    return RULE_KINDS[name].from_settings(settings, f"{where}.{name}")
