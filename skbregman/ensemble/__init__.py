"""Models that are put together from the fits of several paths."""

from ._stack import PathStack

__all__ = ["PathStack"]

# Pickles record this name, which stays when the files behind it move.
PathStack.__module__ = __name__
