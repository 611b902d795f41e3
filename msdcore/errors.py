"""The errors that msdcore raises for mistakes in what it was handed."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

# These say nothing about a group's data. They fail the task, so that Spark tries it again, perhaps elsewhere.
MACHINE_FAULTS = (MemoryError, OSError, ImportError, SystemError)


class MsdError(ValueError):
    """A mistake that the caller can mend. The message names the cause."""


class PolicyError(MsdError):
    """A policy, rule or distance is not well formed."""


class InputError(MsdError):
    """Data or its schema cannot be used as given."""


class RowError(InputError):
    """One row cannot be used. A caller that knows where the rows came from can say which that is."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message, row)
        self.row = row

    def __str__(self) -> str:
        return self.args[0]


class OracleError(MsdError):
    """An independence oracle was caught breaking the matroid axioms."""


class ConfigError(MsdError):
    """The config or the command line is wrong."""


class InputWarning(UserWarning):
    """Data was read in a way that may not be what the caller meant. The message says how to say which."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The messages of the `InputWarning`s raised inside the block, each once. Other warnings are shown as ever."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        show = warnings.showwarning

        def collect(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if not issubclass(category, InputWarning):
                show(message, category, *rest, **named)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = collect
        yield messages


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence to follow "unknown name": the near match, or else the choices."""
    choices = {str(choice).lower(): str(choice) for choice in known}
    near = get_close_matches(str(name).lower(), choices, n=1)
    if near:
        return f"Did you mean {choices[near[0]]!r}?"
    return f"Choose from: {', '.join(list(choices.values())[:30])}." if choices else "There are none."
