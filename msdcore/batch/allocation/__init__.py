"""Limits across all lists, by Lagrangian decomposition: prices part the groups, and a repair makes the limits hold."""
