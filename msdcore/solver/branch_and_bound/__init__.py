"""Closing the gap between a list and its bound."""
