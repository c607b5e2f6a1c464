"""A sum of curves of single columns, and of a few pairs.

Each term is a sum of steps, ramps or indicators of categories, or of products of two such. A lasso
picks among them, and they are never stored as a matrix. The model grows in rounds:

1. Every column gets a straight line, and the lines that fail a test are dropped.
2. Tests on the residuals find the columns that need a curve.
3. The same is done for pairs, up to 15 at a time, twice.
4. The curves and pairs that later ones have made needless are dropped.
"""

from ._model import AdditiveModel

__all__ = ["AdditiveModel"]

# Pickles record this name, which stays when the files behind it move.
AdditiveModel.__module__ = __name__
