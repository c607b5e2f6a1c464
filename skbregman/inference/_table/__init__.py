"""A table of effects, with intervals and p-values."""
