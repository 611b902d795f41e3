"""From a YAML file and the command line to a checked `Config`."""

import re
from collections.abc import Sequence
from copy import deepcopy
from datetime import date
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from msdcore.errors import ConfigError, MsdError, suggest
from msdcore.io.text.decoding import TextFile
from msdcore.io.text.settings import as_flag, parse_yaml
from msdcore.job.config import Config
from msdcore.job.redaction import remember_secrets
from msdcore.limits import MAX_CONFIG_BYTES

RUN_DATE = "{run_date}"
_MISTAKES_SHOWN = 5
_DOTTED_KEYS = ("conf", "options", "add")  # below these, a dot is part of the name


def load_config(path: Path | str, run_date: str | None = None, overrides: Sequence[str] = ()) -> Config:
    """Read a config. Each override is `key.key=value`, as given to `--set`."""
    day = None if run_date is None else parse_run_date(run_date)
    settings = parse_yaml(_read(str(path)), str(path))
    if not isinstance(settings, dict):
        raise ConfigError(f"{path} must be a YAML mapping with keys such as candidates, catalog, policy and output.")
    for override in overrides:
        _apply(override, settings)
    return build_config(settings, day)


def build_config(settings: dict[str, Any], run_date: date | None = None) -> Config:
    remember_secrets(settings)
    if "run_date" in settings:
        raise ConfigError("run_date is not a key of the config: give it as --run-date.")
    # A section whose keys are all commented out is null.
    filled = {key: _fill_date(value, str(key), run_date) for key, value in settings.items() if value is not None}
    try:
        return Config.model_validate({**filled, "run_date": run_date})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, so unknown keys come first.
        mistakes = sorted(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
        raise ConfigError("\n".join(map(_explain, mistakes[:_MISTAKES_SHOWN]))) from None


def parse_run_date(text: str) -> date:
    try:
        if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise ConfigError(f"--run-date must be a real date written as YYYY-MM-DD, not {text[:60]!r}.")


def _read(path: str) -> str:
    if Path(path).is_file() and Path(path).stat().st_size > MAX_CONFIG_BYTES:
        raise ConfigError(f"{path} is past the limit of {MAX_CONFIG_BYTES:,} bytes for a config.")
    return "".join(TextFile(path).lines())


def _apply(override: str, settings: dict[str, Any]) -> None:
    dotted, equals, text = override.partition("=")
    if not equals or not dotted:
        raise ConfigError("--set takes key=value, such as policy.k=20.")
    keys = re.sub(r"\[(\d+)\]", r".\1", dotted.strip()).split(".")
    for place, key in enumerate(keys[:-1]):
        if key in _DOTTED_KEYS:
            keys = [*keys[: place + 1], ".".join(keys[place + 1 :])]
            break
    value = text if text.startswith(RUN_DATE) else parse_yaml(text, f"--set {dotted}")
    holder: Any = settings
    for key in keys[:-1]:
        slot = _slot(holder, key, dotted)
        # The copy keeps a YAML alias of this section as it was.
        inner = deepcopy(holder[slot] if isinstance(holder, list) else holder.get(slot))
        if isinstance(inner, str):
            inner = {"name" if "distance" in keys else "path": inner}
        holder[slot] = {} if inner is None else inner
        holder = holder[slot]
    holder[_slot(holder, keys[-1], dotted)] = as_flag(keys[-1], value)


def _slot(holder: Any, key: str, dotted: str) -> Any:
    if isinstance(holder, dict):
        return key
    if isinstance(holder, list) and key.isdecimal() and int(key) < len(holder):
        return int(key)
    raise ConfigError(f"--set {dotted}: the config has no {key!r} at that place.")


def _fill_date(value: Any, key: str, run_date: date | None) -> Any:
    if isinstance(value, dict) and key != "policy":
        return {name: _fill_date(inner, f"{key}.{name}", run_date) for name, inner in value.items()}
    if not isinstance(value, str):
        return value
    if unknown := re.search(r"\$\{run_date\}|\{\{ *(run_date|ds) *\}\}|\{(run-date|rundate|date|ds)\}", value):
        raise ConfigError(f"{key} holds {unknown[0]}; the run date is written {RUN_DATE}.")
    if RUN_DATE not in value:
        return value
    if run_date is None:
        raise ConfigError(f"{key} uses {RUN_DATE}, so the run needs --run-date.")
    if key.endswith(".filter") or ".add." in key:
        # Outside quotes SQL would take 2026-01-31 for a subtraction.
        quoted_or_bare = r"""('[^']*'|"[^"]*")|(?i:date +)?""" + re.escape(RUN_DATE)
        value = re.sub(quoted_or_bare, lambda match: match[1] or f"DATE '{RUN_DATE}'", value)
    return value.replace(RUN_DATE, run_date.isoformat())


def _explain(mistake: Any) -> str:
    path, kind = mistake["loc"], mistake["type"]
    where = ".".join(map(str, path[:3])) or "The config"
    if kind == "extra_forbidden":
        section = f" in {'.'.join(path[:-1])}" if path[:-1] else ""
        return f"Unknown key {path[-1]!r}{section}. {suggest(path[-1], _keys_at(path[:-1]))}"
    if kind == "missing":
        return f"{where} is required."
    if kind == "value_error":
        cause = mistake["ctx"]["error"]
        return str(cause) if isinstance(cause, MsdError) else f"{where} {cause}."
    if kind == "literal_error":
        choices = re.findall(r"'(\w+)'", mistake["ctx"]["expected"])
        return f"{where} cannot be {mistake['input']!r}. {suggest(mistake['input'], choices)}"
    if kind == "model_type":
        return f"{where} must be a mapping with keys from {', '.join(_keys_at(path))}."
    return f"{where} {mistake['msg'].partition(' ')[2]}."


def _keys_at(path: Sequence[str]) -> list[str]:
    section: Any = Config
    for key in path:
        if key not in section.model_fields:  # a name of the user's own, as under evaluation.others
            continue
        annotation = section.model_fields[key].annotation
        kinds = (annotation, *get_args(annotation))
        section = next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel))
    return [key for key in section.model_fields if key != "run_date"]
