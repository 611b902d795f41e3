"""The config's inputs as DataFrames."""

from msdcore.pipeline.reading.inputs import Inputs, read_inputs
from msdcore.pipeline.reading.sources import read_source

__all__ = ["Inputs", "read_inputs", "read_source"]
