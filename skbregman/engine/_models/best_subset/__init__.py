"""Fits with at most q nonzero coefficients."""
