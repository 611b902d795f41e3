"""Figures that compare lists: ours, the plain top k, and any other system's."""

from msdcore.spark.evaluation.comparison import OURS, category_column, evaluate
from msdcore.spark.evaluation.measuring import TOP_K, top_k_policy

__all__ = ["OURS", "TOP_K", "category_column", "evaluate", "top_k_policy"]
