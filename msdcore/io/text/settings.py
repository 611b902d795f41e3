"""YAML as people type it, without YAML 1.1's surprises: 007 stays 007, NO stays Norway, and 1e-3 is a number."""

import re
from itertools import chain
from typing import Any

import yaml

from msdcore.errors import ConfigError
from msdcore.limits import MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99}|[1-9][0-9]{0,2}(_[0-9]{3}){1,30})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9][eE][-+]?[0-9]+|\.inf)|\.nan",
}
_FLAG_KEYS = ("exact", "soft", "packed")
_FLAG_WORDS = {"yes": True, "on": True, "no": False, "off": False}
_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_INVISIBLE = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None})
_HINTS = {
    r"'\\t'": "Indent with spaces, not tabs.",
    r"escape": "Put a Windows path in single quotes, or write it with forward slashes.",
    r"but got '\{'": "Put a value that holds {run_date} in quotes.",
}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return {key: as_flag(key, value) for key, value in super().construct_mapping(node, deep).items()}

    def construct_scalar(self, node: Any) -> Any:
        text = super().construct_scalar(node)
        if node.style is None and text and text[0] in _CURLY_QUOTES:
            raise yaml.MarkedYAMLError(problem="curly quotes; use straight ones", problem_mark=node.start_mark)
        return text


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.removeprefix(_TAG) not in (*_SCALARS, "value")]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _kind, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"(?:{_pattern})$"), None)


def as_flag(key: object, value: Any) -> Any:
    """Yes and no are true and false only where a flag is expected."""
    return _FLAG_WORDS.get(value.lower(), value) if key in _FLAG_KEYS and isinstance(value, str) else value


def parse_yaml(text: str, origin: str) -> Any:
    """Errors give the line but never quote it, since it may hold a credential."""
    text = "\n".join(line.rstrip(" \t") for line in text.translate(_INVISIBLE).split("\n"))
    try:
        _check_size(yaml.compose(text, _Loader), origin)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = ": ".join(filter(None, [error.context, error.problem]))
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, problem)]
        raise ConfigError(" ".join([f"{origin}{line}: {problem}.", *hints])) from None
    except ConfigError:
        raise
    except RecursionError:
        raise _too_large(origin) from None
    except (yaml.YAMLError, ValueError) as error:
        raise ConfigError(f"{origin} is not valid YAML: {str(error).splitlines()[0]}.") from None


def _check_size(root: yaml.Node | None, origin: str) -> None:
    """On the nodes, where an alias is still one reference and cannot yet have filled the memory."""
    level, count = [root], 0
    for _ in range(MAX_CONFIG_DEPTH):
        nested = [node.value for node in level if isinstance(node, yaml.CollectionNode)]
        count += sum(map(len, nested))
        if count > MAX_CONFIG_VALUES:
            break
        level = [node for entry in chain(*nested) for node in (entry if isinstance(entry, tuple) else [entry])]
        if not level:
            return
    raise _too_large(origin)


def _too_large(origin: str) -> ConfigError:
    return ConfigError(f"{origin} is past the limit of {MAX_CONFIG_VALUES:,} values or {MAX_CONFIG_DEPTH} levels.")
