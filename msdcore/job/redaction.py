"""Keeps credentials out of everything that is printed or recorded."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

MASK = "***"
_SECRET_WORDS = r"secret|passw|passphrase|pwd|token|credential|key|(?<![a-z])sas|sig(?:nature)?\b|auth|cookie|bearer"
_SECRET_KEY = re.compile(_SECRET_WORDS, re.IGNORECASE)
_SECRET_NAMES = r"secret|passw(?:or)?d|pwd|token|\bsig(?:nature)?|(?:access|account|api|secret)[._-]?key"
_SECRET_PARTS = (
    re.compile(r"://([^\s/:@]*:[^\s'\"]*)@"),  # user:password@, where the password may hold a slash
    re.compile(r"\bhttps?://([^\s/:@]+)@"),  # a token as the user
    re.compile(r"://[^\s?'\"]*\?([^\s'\"]*=[^\s'\"]*)"),  # the query of a signed URL
    # In a path, name=value is a partition; only these names are taken for credentials.
    re.compile(rf"(?:{_SECRET_NAMES})=([^\s;&'\"]+)", re.IGNORECASE),
)
# Shorter values would mask ordinary words and numbers. They are still masked where they stand in the config.
_SHORTEST_SECRET = 6

_known: set[str] = set()


def is_secret(key: str, value: object) -> bool:
    return bool(_SECRET_KEY.search(key)) or any(pattern.search(str(value)) for pattern in _SECRET_PARTS)


def remember_secrets(settings: Any, key: str = "") -> None:
    """Learn a config's credentials, so that they are masked also where a library quotes them out of context."""
    if isinstance(settings, Mapping):
        for name, value in settings.items():
            remember_secrets(value, f"{key}.{name}")
    elif isinstance(settings, list):
        for value in settings:
            remember_secrets(value, key)
    else:
        found = [str(settings)] if _SECRET_KEY.search(key) else []
        for part in (part for pattern in _SECRET_PARTS for part in pattern.findall(str(settings))):
            found += [part, unquote(part), *part.split(":", 1)]
        _known.update(secret for secret in found if len(secret) >= _SHORTEST_SECRET)


def knows_secrets() -> bool:
    return bool(_known)


def redact(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, MASK)
    for pattern in _SECRET_PARTS:
        text = pattern.sub(_mask_group, text)
    return text


def redact_settings(settings: Any) -> Any:
    """A copy of nested settings that is safe to store."""
    if isinstance(settings, Mapping):
        return {key: MASK if _SECRET_KEY.search(key) else redact_settings(value) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return [redact_settings(value) for value in settings]
    return redact(settings) if isinstance(settings, str) else settings


def _mask_group(match: re.Match[str]) -> str:
    return match.string[match.start() : match.start(1)] + MASK + match.string[match.end(1) : match.end()]
