"""Families that compare y with a positive mean and no log link: proportions and power spectra."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from .._numerics.linalg import column_means, dot
from .._util.typing import Array
from ..losses import NullModel
from ._base import LONGEST_STEP, FullFamily
from ._kernels import Formula


class Sigmoid(FullFamily):
    """``(y − π(η))² / 2`` for the logistic function π."""

    convex = universal_by_misfit = False

    def misfit(self, y: Array, eta: Array, weights: Array) -> Array:
        """The plain residuals. A fit could shrink the gradients just by saturating."""
        return y - expit(eta)

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        mean = dot(weights, y) if intercept else 0.5
        if not 0 < mean < 1:
            # The best constant is infinite, so a finite one stands in for it.
            mean = float(np.clip(dot(weights, np.clip(y, 0, 1)), 1e-3, 1 - 1e-3))
        slope = mean * (1 - mean)
        return NullModel(np.array([logit(mean)]), slope**2, slope)

    def bound(self, y: Array) -> float:
        return float(self.formula.safe_curvature(y, y).max())

    def longest_step(self, null: NullModel) -> float:
        return LONGEST_STEP

    @property
    def formula(self) -> Formula:
        return Formula("sigmoid")

    def mean(self, eta: Array) -> Array:
        return expit(eta)


class PowerSpectrum(FullFamily):
    """The Itakura-Saito divergence ``y/η − log(y/η) − 1``. It is not finite unless η > 0."""

    convex = False
    positive_only = True

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        """For a y of about unit size."""
        return NullModel(column_means(y, weights))

    @property
    def formula(self) -> Formula:
        return Formula("itakura_saito")
