"""Files and tables as DataFrames."""

from msdcore.io.reading.sources import read_source

__all__ = ["read_source"]
