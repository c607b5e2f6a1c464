"""The rows of a robust fit, and what is known of them before anything is fitted."""

from __future__ import annotations

import numpy as np

from ...._input.data import Data
from ...._numerics.linalg import EPS
from ...._numerics.robust import NORMAL_MAD, typical_size, weighted_median
from ...._util.cached import cached
from ...._util.typing import Array
from ....design import Block, Scaling, make_design, outlyingness
from .clusters import Cluster, hidden_cluster

# In the search for a cluster, y is held to so many times its typical size.
OUTLYING_Y = 5.0


def deviations(values: Array, weights: Array) -> Array:
    """Signed distances from the median, in robust standard deviations; zero if there is none."""
    kept = weights > 0
    centred = values - weighted_median(values[kept], weights[kept])
    spread = float(weighted_median(np.abs(centred[kept]), weights[kept])) / NORMAL_MAD
    return centred / spread if spread > 1e-9 * np.abs(values).mean() else np.zeros(len(values))


class Rows:
    """Nothing here depends on the order of the rows, and a weight acts as a repeated row.

    Attributes
    ----------
    y : ndarray
        The response, less the `offset` that is its median.
    spread, floor : float
        The typical size of y, and the size below which a residual is only rounding error.
    usable : ndarray
        A mask of the features that are neither constant nor excluded.
    design : Design
        X, centred and scaled by the robust summaries in `columns`.
    """

    def __init__(self, data: Data, size: float, intercept: bool, allowed: Array) -> None:
        self.X, self.weights, self.size = data.X.compact(), data.weights, size
        self.intercept, self.groups = intercept, data.joint_columns
        self.offset = float(weighted_median(data.y, self.weights)) if intercept else 0.0
        self.y = data.y - self.offset
        self.spread = typical_size(self.y, self.weights)
        self.floor = 1e-10 * self.spread + 16 * EPS * abs(self.offset) or 1.0
        means, sizes = make_design(self.X, self.weights, Scaling()).column_moments()
        self.usable = allowed & ((sizes > 0) | ((means != 0) & (not intercept)))
        self.columns = outlyingness(self.X.matrix, self.weights, self.usable, self.groups is None)
        self._skew = (means - self.columns.center) / np.where(sizes > 0, sizes, np.inf)
        moments = self.columns.center, self.columns.scale
        self.design = make_design(self.X, self.weights, Scaling(intercept, moments=moments))

    @property
    def rare(self) -> Array:
        """A mask of the usable features that are mostly one value, such as a factor's dummies."""
        return self.columns.rare_share > 0

    @property
    def varied(self) -> Array:
        """A mask of the usable features in which a cluster of rows could show."""
        return self.columns.measured & ~self.rare

    @cached
    def rank(self) -> int:
        """The number of coefficients of an unpenalised fit. A group counts as its rank."""
        usable = self.usable
        if self.groups is not None:
            design = make_design(self.X, self.weights, Scaling(self.intercept, groups=self.groups))
            in_use = (self.groups.sums(usable) > 0)[self.groups.index]
            usable = in_use & (design.factor[: len(usable)] > 0)
        return int(np.count_nonzero(usable)) + self.intercept

    def share(self, mask: Array) -> float:
        """The share of the rows in a mask, rounded so that it compares alike in any order."""
        return round(float(self.weights[mask].sum()), 12)

    def block(self, features: Array) -> Block:
        """The features of a mask, and the intercept."""
        return self.design.block(np.flatnonzero(np.append(features, [True] * self.intercept)))

    @cached
    def component(self) -> Array:
        """Deviations on the first principal axis of the rows' directions, where a cluster shows."""
        design, distance, varied = self.design, self.columns.distance, self.varied
        weights = self.weights / np.maximum(distance, 1e-3 * distance.max(initial=1e-100)) ** 2
        score = distance
        for _ in range(8):
            axis = design.rmatvec(weights * score)
            axis[: len(varied)] *= varied
            axis[len(varied) :] = 0.0
            score = design.matvec(axis / (np.abs(axis).max() or 1.0))
        return np.abs(deviations(score, self.weights))

    @cached
    def cluster(self) -> Cluster | None:
        """The likeliest cluster that hides in a few columns."""
        y = np.clip(self.y, -OUTLYING_Y * self.spread, OUTLYING_Y * self.spread)
        skew = self._skew * self.varied
        return hidden_cluster(self.X.matrix, y, self.weights, skew, self.size)
