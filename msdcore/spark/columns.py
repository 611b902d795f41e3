"""Pickles of `Columns` name this module."""

from msdcore.batch.column_names import Columns

__all__ = ["Columns"]
