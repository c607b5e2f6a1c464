"""Itakura-Saito regression and nonnegative matrix factorisation."""
