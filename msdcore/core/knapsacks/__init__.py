"""A matroid with knapsack rows (Theorem 10): relax, round at random, repair, and visit the lists near the bound."""

from msdcore.core.knapsacks.random_rounding import random_draws
from msdcore.core.knapsacks.solving import seeded_tabu_search, solve_knapsacks, solve_with_rows
from msdcore.core.lagrangian import Relaxation

__all__ = ["Relaxation", "random_draws", "seeded_tabu_search", "solve_knapsacks", "solve_with_rows"]
