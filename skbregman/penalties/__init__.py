"""Sparsity penalties: the built-in ones, and those induced by a thresholding function."""

from ._penalty import Penalty
from ._rule import ThresholdingRule

__all__ = ["Penalty", "ThresholdingRule"]

# Pickles record this name, which stays when the files behind it move.
ThresholdingRule.__module__ = __name__
