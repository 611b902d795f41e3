"""Distances of negative type, computed a column or a block at a time."""

from msdcore.columns.vectors import RaggedError
from msdcore.distances.matrices import is_negative_type, metric_power, pairwise
from msdcore.distances.points import Points, read_points

__all__ = ["Points", "RaggedError", "is_negative_type", "metric_power", "pairwise", "read_points"]
