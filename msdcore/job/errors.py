"""How a run can end badly, and the exit code for each way."""

EXIT_FAILED = 1
EXIT_MISTAKE = 2
EXIT_GATE = 3
EXIT_AFTER_PUBLISHING = 4
EXIT_IN_DOUBT = 5
EXIT_INTERRUPTED = 130


class GateError(Exception):
    """The lists were made, but are not good enough to publish."""


class SetupError(RuntimeError):
    """The machine lacks something that the job needs, such as Java."""
