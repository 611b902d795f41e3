"""The errors that msdcore raises for mistakes in what it was handed."""

from collections.abc import Iterable
from difflib import get_close_matches

# These say nothing about a group's data. They fail the task, so that Spark tries it again, perhaps elsewhere.
MACHINE_FAULTS = (MemoryError, OSError, ImportError, SystemError)


class MsdError(ValueError):
    """A mistake that the caller can mend. The message names the cause."""


class PolicyError(MsdError):
    """A policy, rule or distance is not well formed."""


class InputError(MsdError):
    """Data or its schema cannot be used as given."""


class OracleError(MsdError):
    """An independence oracle was caught breaking the matroid axioms."""


class ConfigError(MsdError):
    """The config or the command line is wrong."""


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence to follow "unknown name": the near match, or else the choices."""
    choices = {str(choice).lower(): str(choice) for choice in known}
    near = get_close_matches(str(name).lower(), choices, n=1)
    if near:
        return f"Did you mean {choices[near[0]]!r}?"
    return f"Choose from: {', '.join(list(choices.values())[:30])}." if choices else "There are none."
