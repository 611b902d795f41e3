"""Writes the lists beside the output, and puts them in its place in one step."""

from msdcore.pipeline.publishing.destination import FORMAT_VERSION, Destination, read_output
from msdcore.pipeline.publishing.publish import publish
from msdcore.pipeline.publishing.staging import Stage, staging

__all__ = ["FORMAT_VERSION", "Destination", "Stage", "publish", "read_output", "staging"]
