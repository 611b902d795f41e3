"""Writes the lists beside the output, and puts them in its place in one step."""

from msdcore.io.publishing.destination import FORMAT_VERSION, Destination, read_output
from msdcore.io.publishing.publish import publish
from msdcore.io.publishing.staging import Stage, staging

__all__ = ["FORMAT_VERSION", "Destination", "Stage", "publish", "read_output", "staging"]
