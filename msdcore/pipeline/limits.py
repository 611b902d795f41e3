"""Sizes past which the job refuses, set well above real use."""

MAX_CONFIG_BYTES = 2**20
MAX_CONFIG_VALUES = 100_000  # once YAML aliases are expanded
MAX_CONFIG_DEPTH = 32
MAX_CSV_CELL_CHARACTERS = 2**24
MAX_REMOTE_CSV_BYTES = 2**29  # such a file crosses from the JVM to Python whole; a local one is streamed
