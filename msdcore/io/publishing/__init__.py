"""Writes the lists beside the output, proves them complete, and puts them in its place in one step."""

from msdcore.io.publishing.destination import FORMAT_VERSION, Destination, read_output
from msdcore.io.publishing.publish import publish
from msdcore.io.publishing.staging import Stage, StagedTable, staging

__all__ = [
    "FORMAT_VERSION",
    "Destination",
    "Stage",
    "StagedTable",
    "publish",
    "read_output",
    "staging",
]
