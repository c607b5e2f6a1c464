"""Families that compare y with a positive mean and no log link: proportions and power spectra."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from .._numerics.divergences import ItakuraSaito
from .._numerics.linalg import column_means, dot
from .._util.typing import Array
from ..losses import NullModel
from ._base import FullFamily


class Sigmoid(FullFamily):
    """``(y − π(η))² / 2`` for the logistic function π."""

    convex = False

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        mean = dot(weights, y) if intercept else 0.5
        if not 0 < mean < 1:
            # The best constant is infinite, so a finite one stands in for it.
            mean = float(np.clip(dot(weights, np.clip(y, 0, 1)), 1e-3, 1 - 1e-3))
        slope = mean * (1 - mean)
        return NullModel(np.array([logit(mean)]), slope**2, slope)

    def bound(self, y: Array) -> float:
        return float(self.safe_curvature(y, y).max())

    def value(self, y: Array, eta: Array) -> Array:
        return 0.5 * (expit(eta) - y) ** 2

    def gradient(self, y: Array, eta: Array) -> Array:
        mean = expit(eta)
        return (mean - y) * mean * expit(-eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        mean = expit(eta)
        slope = mean * expit(-eta)
        return slope * (slope + (mean - y) * (1 - 2 * mean))

    def safe_curvature(self, y: Array, eta: Array) -> Array:
        """The paper's bound, which holds at any η."""
        return 0.1 * np.abs(y) + 0.08

    def mean(self, eta: Array) -> Array:
        return expit(eta)


class PowerSpectrum(FullFamily):
    """The Itakura-Saito divergence ``y/η − log(y/η) − 1``. It is not finite unless η > 0."""

    convex = False
    positive_only = True
    # A Newton step takes at least this share of the expected curvature, so that it stays short.
    LEAST_CURVATURE = 0.05

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        """For a y of about unit size."""
        return NullModel(column_means(y, weights))

    def value(self, y: Array, eta: Array) -> Array:
        return ItakuraSaito.value(y, eta)

    def gradient(self, y: Array, eta: Array) -> Array:
        terms = eta - y
        terms /= eta
        return np.divide(terms, eta, out=terms)

    def curvature(self, y: Array, eta: Array) -> Array:
        return (2 * y / eta - 1) / eta / eta

    def newton_curvature(self, y: Array, eta: Array) -> Array:
        return np.maximum(2 * y / eta - 1, self.LEAST_CURVATURE) / eta / eta

    def safe_curvature(self, y: Array, eta: Array) -> Array:
        return np.maximum(2 * y / eta - 1, 1.0) / eta / eta
