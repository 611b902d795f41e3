"""What to tell the user about an exception, and which exit code it earns."""

import re
import sys
from typing import NamedTuple

from msdcore.errors import MsdError
from msdcore.io.errors import InDoubtError
from msdcore.job.errors import (
    EXIT_AFTER_PUBLISHING,
    EXIT_FAILED,
    EXIT_GATE,
    EXIT_IN_DOUBT,
    EXIT_INTERRUPTED,
    EXIT_MISTAKE,
    GateError,
    SetupError,
)
from msdcore.job.redaction import redact
from msdcore.job.terminal.signals import has_committed, stop_was_asked

_STAGED_FILE = re.compile(r"/\.[^/]+\.staging/")


class Failure(NamedTuple):
    status: str
    exit_code: int
    message: str


def explain(error: BaseException) -> Failure:
    failure = _classify(error)
    if has_committed():  # which must not pass for a failure that left the earlier lists in place
        message = f"The lists are published, but a later step failed: {failure.message}"
        failure = Failure("published", EXIT_AFTER_PUBLISHING, message)
    return failure._replace(message=redact(failure.message))


def _classify(error: BaseException) -> Failure:
    if isinstance(error, InDoubtError):
        return Failure("in_doubt", EXIT_IN_DOUBT, str(error))
    if isinstance(error, KeyboardInterrupt) or stop_was_asked():  # a signal makes all kinds of errors on its way
        return Failure("interrupted", EXIT_INTERRUPTED, "Interrupted.")
    if isinstance(error, GateError):
        return Failure("gated", EXIT_GATE, str(error))
    if isinstance(error, MsdError):
        return Failure("refused", EXIT_MISTAKE, str(error))
    if isinstance(error, SetupError | OSError):
        return Failure("failed", EXIT_FAILED, str(error))
    cause = f"{type(error).__name__}: {error}"
    if "pyspark" in sys.modules:  # a command that never loaded Spark cannot have failed in it
        from msdcore.io.spark_errors import input_mistake, root_cause

        mistake = input_mistake(error)
        if mistake and not _STAGED_FILE.search(mistake):  # damage to a file of our own is the machine's fault
            return Failure("refused", EXIT_MISTAKE, mistake)
        cause = root_cause(error)
    return Failure("failed", EXIT_FAILED, f"{cause}\nRun again with --verbose for the details.")
