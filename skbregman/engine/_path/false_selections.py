"""How many features an alpha would let in if all were noise.

This is the marginal false discovery rate of Breheny, "Marginal false discovery rates for penalized
regression models".
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._linear.linear_model import LinearModel

# Thresholds within this share of each other count as their mean, so that an alpha costs little.
RESOLUTION = 1e-3


class ChanceSelections:
    """For the fits of a model with one output, whose rows count as `size`."""

    def __init__(self, model: LinearModel, penalty: BlockPenalty, size: float) -> None:
        self._size = size
        self._penalized = (penalty.weights > 0) & (penalty.weights < np.inf)
        self._free = np.count_nonzero(penalty.weights == 0)
        ratios = penalty.weights[self._penalized] / np.sqrt(model.design.curvature[self._penalized])
        bins = np.rint(np.log(ratios) / RESOLUTION).astype(np.intp)
        bins -= bins.min(initial=0)
        counts = np.bincount(bins)
        self._counts = counts[counts > 0].astype(np.float64)
        means = np.bincount(bins, ratios)[counts > 0] / self._counts
        self._thresholds = penalty.l1_ratio * math.sqrt(size) * means

    def shares(self, alphas: Array, variances: Array, columns: Array, x: Array) -> Array:
        """The expected number of chance selections over the number selected, and at most one.

        Each fit has a row of `x` on the `columns`, and a mean square of its effective noise.
        """
        selected = np.count_nonzero(x[:, self._penalized[columns]], axis=1)
        spare = 1 - (selected + self._free) / self._size
        noise = np.sqrt(np.maximum(variances / np.maximum(spare, 1e-300), 1e-300))
        expected = 2 * (ndtr(np.outer(-alphas / noise, self._thresholds)) * self._counts).sum(
            axis=1
        )
        shares = np.where(spare > 0, np.minimum(expected / np.maximum(selected, 1), 1.0), 1.0)
        return shares * (selected > 0)
