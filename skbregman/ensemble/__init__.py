"""Models that are put together from the fits of several paths.

1. Each path is fitted in every fold, until its held-out loss clearly rises.
2. The fits near the best of each path are the candidates. The weight is cut into a few equal shares
   for each path, which start on that path's best fit.
3. A share moves to another candidate if that lowers the held-out loss by more than about one row
   adds to it. So the plain mean of the best fits stays, unless the data clearly prefers another.
4. The weights are applied to each candidate's coefficients, averaged over the folds and the fit on
   all rows. Nothing is fitted again.
"""

from ._stack import PathStack

__all__ = ["PathStack"]

# Pickles record this name, which stays when the files behind it move.
PathStack.__module__ = __name__
