"""Relax, round, local_search, prove: arrays in, arrays out."""
