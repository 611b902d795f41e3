"""Sizes past which msdcore refuses, set well above real use."""

MAX_K = 100_000
MAX_DIMENSIONS = 65_536  # of a dense vector; sparse rows and tag vocabularies have no limit
MAX_RULES = 1_000
MAX_MATRIX_ITEMS = 20_000  # a precomputed matrix is held whole, and testing it takes cubic time

MAX_CONFIG_BYTES = 2**20
MAX_CONFIG_VALUES = 100_000  # once YAML aliases are expanded
MAX_CONFIG_DEPTH = 32
MAX_CSV_CELL_CHARACTERS = 2**24
MAX_REMOTE_CSV_BYTES = 2**29  # such a file crosses from the JVM to Python whole; a local one is streamed
