"""Relax, round, polish, prove: arrays in, arrays out."""
