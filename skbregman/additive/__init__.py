"""A sum of curves of single columns, and of a few pairs."""

from ._model import AdditiveModel

__all__ = ["AdditiveModel"]

# Pickles record this name, which stays when the files behind it move.
AdditiveModel.__module__ = __name__
