"""Columns that are computed from something smaller whenever they are read."""
