"""Everything that the commands print goes through here, so that no credential does."""

import logging
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from msdcore.job.errors import EXIT_AFTER_PUBLISHING, EXIT_FAILED, EXIT_IN_DOUBT
from msdcore.job.failures import explain
from msdcore.job.redaction import redact
from msdcore.job.terminal.signals import stoppable

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str, *, error: bool = False) -> None:
    """Print, with the data's own text unable to steer the terminal or to fail in its encoding."""
    stream = sys.stderr if error else sys.stdout
    plain = _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], redact(text))
    encoding = stream.encoding or "utf-8"
    print(plain.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    say("\n".join(f"  {name:<14}{value}" for name, value in pairs))


@contextmanager
def plain_failures(verbose: bool = False) -> Iterator[None]:
    """End a command that fails with a few lines and its exit code. A scheduler's SIGTERM counts as Ctrl-C."""
    logging.getLogger("matplotlib").setLevel(logging.WARNING if verbose else logging.ERROR)  # notes on its own caches
    with stoppable(), warnings.catch_warnings():
        if not verbose:  # PySpark repeats this at every Arrow function, though those never touch pandas
            warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas", FutureWarning)
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            failure = explain(error)
            with suppress(OSError):  # the exit code must get out even if the log's disk is full
                if verbose and failure.exit_code in (EXIT_FAILED, EXIT_AFTER_PUBLISHING, EXIT_IN_DOUBT):
                    say(traceback.format_exc(), error=True)
                say(f"msd: {failure.message}", error=True)
            raise SystemExit(failure.exit_code) from None
