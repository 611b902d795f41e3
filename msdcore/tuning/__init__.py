"""Evaluation figures, and the search for a setting."""
