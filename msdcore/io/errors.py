"""How publishing fails. Neither is the caller's mistake, and both are worth a retry."""


class PublishError(OSError):
    """The new lists are not whole, or not this run's to publish any more. The earlier ones are in place."""


class InDoubtError(OSError):
    """A change to the output failed, and could be neither confirmed nor undone."""

    def __init__(self, output: object) -> None:
        super().__init__(f"Publishing to {output} was cut short, and it is not known what it holds now. Run again.")
