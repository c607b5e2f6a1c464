"""How many features a level would let in if all were noise.

This is the marginal false discovery rate of Breheny, "Marginal false discovery rates for penalized
regression models".
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from ..._numerics.linalg import dot
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel
from .._working_set.batch_bounds import BoundedPoint

# Thresholds within this share of each other count as their mean, so that a level costs little.
RESOLUTION = 1e-3


class ChanceSelections:
    """For the fits of a model with one output, whose rows count as `size`."""

    def __init__(self, model: LinearModel, penalty: BlockPenalty, size: float) -> None:
        self._model, self._size = model, size
        self._penalized = (penalty.weights > 0) & (penalty.weights < np.inf)
        self._free = np.count_nonzero(penalty.weights == 0)
        ratios = penalty.weights[self._penalized] / np.sqrt(model.design.curvature[self._penalized])
        bins = np.rint(np.log(ratios) / RESOLUTION).astype(np.intp)
        bins -= bins.min(initial=0)
        counts = np.bincount(bins)
        self._counts = counts[counts > 0].astype(np.float64)
        means = np.bincount(bins, ratios)[counts > 0] / self._counts
        self._thresholds = penalty.l1_ratio * math.sqrt(size) * means

    def share(self, alpha: float, point: SmoothPoint | BoundedPoint) -> float:
        """The expected number of chance selections over the number selected, and at most one."""
        if not (selected := np.count_nonzero(point.x[self._penalized])):
            return 0.0
        if (spare := 1 - (selected + self._free) / self._size) <= 0:
            return 1.0
        if isinstance(point, BoundedPoint) or self._model.is_quadratic:
            variance = 2 * point.loss
        else:
            variance = dot(point.slope, point.slope / self._model.weights)
        noise = math.sqrt(max(variance / spare, 1e-300))
        expected = 2 * dot(self._counts, ndtr(-alpha * self._thresholds / noise))
        return min(float(expected / selected), 1.0)
