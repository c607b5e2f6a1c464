"""What a fit leaves unexplained because its unpenalised columns are nearly dependent.

The solver works on the Gram matrix, which squares the columns' condition number. Along a direction
in which they cancel to a few digits, the gradient is below any tolerance though the loss can fall.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import svd

from ..._numerics.linalg import EPS, dot, solve_semidefinite
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .linear_model import LinearModel

# The singular values are found for up to so many entries of the columns, which take 160 MB.
MOST_ENTRIES = 20_000_000
# A direction is weak if its singular value is below this share of the largest.
WEAK = 1e-3


def unreached_gain(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> float:
    """How far the loss would fall by a Newton step along each weak direction of those columns."""
    design = model.design
    free = ((penalty.weights == 0) | (penalty.level == 0)) & (penalty.weights < np.inf)
    if np.count_nonzero(free) < 2 * model.shape[0]:
        return 0.0
    free &= (penalty.ridges == 0) & (np.minimum(penalty.room(1.0), penalty.room(-1.0)) == np.inf)
    columns = np.flatnonzero(free.reshape(model.shape).all(axis=0))
    if not 2 <= len(columns) <= min(design.n_rows, MOST_ENTRIES / design.n_rows, design.gram_limit):
        return 0.0
    block, units = design.block(columns), np.diag(design.curvature[columns] ** -0.5)
    gram = units @ block.gram(design.weights) @ units
    if solve_semidefinite(gram, np.zeros(len(gram)), WEAK**2)[1] == len(gram):
        return 0.0
    roots = np.sqrt(model.weights)[:, None]
    vectors, values, _ = svd(roots * block.matvec(units), full_matrices=False)
    # Below the rounding error of the entries as they were given, a direction is not in the data.
    offset = 1 + np.abs(design.center[columns] * design.factor[columns] @ units).max()
    weak = (values < WEAK * values[0]) & (values > 100 * EPS * offset * values[0])
    directions = vectors[:, weak] / roots
    slopes = directions.T @ point.slope.reshape(design.n_rows, -1)
    diagonal = model.loss.newton_hessian(point.predictor, 0.0).diagonal
    curvatures = (directions**2).T @ diagonal.reshape(design.n_rows, -1)
    return dot(slopes, slopes / np.maximum(curvatures, 1e-300)) / 2
