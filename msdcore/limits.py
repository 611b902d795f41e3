"""Sizes past which the solver refuses, set well above real use."""

MAX_K = 100_000
MAX_DIMENSIONS = 65_536  # of a dense vector; sparse rows and tag vocabularies have no limit
MAX_RULES = 1_000
MAX_MATRIX_ITEMS = 20_000  # a precomputed matrix is held whole, and testing it takes cubic time
