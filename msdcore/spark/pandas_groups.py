"""An earlier import path of `diversify_pandas`."""

from msdcore.batch.pandas_frames import diversify_pandas

__all__ = ["diversify_pandas"]
