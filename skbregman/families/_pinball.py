"""The loss of quantile regression, made smooth."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, ndtri

from .._numerics.linalg import dot
from .._numerics.robust import weighted_quantile
from .._numerics.roots import downhill_root
from .._util.typing import Array
from ..losses import NullModel
from ._base import FullFamily

PEAK = 1 / math.sqrt(2 * math.pi)


def _density(z: Array | float) -> Array:
    # Beyond this, the density is subnormal, and slow to compute with.
    return PEAK * np.exp(-0.5 * np.minimum(np.square(z), 1000.0))


class SmoothedPinball(FullFamily):
    """The mean pinball loss of ``y − η`` plus a normal error of size `bandwidth`.

    `scale` is the standard deviation of normal residuals that would be as dense as the real ones
    at the quantile. It, and a `bandwidth` of None, have yet to be estimated.
    """

    of_residuals = True

    def __init__(
        self, quantile: float = 0.5, bandwidth: float | None = None, scale: float = 1.0
    ) -> None:
        self.quantile, self.bandwidth, self.scale = quantile, bandwidth, scale

    @property
    def _width(self) -> float:
        if self.bandwidth is None:
            raise ValueError("bandwidth='auto' is set by a fit. Give a number to use the loss.")
        return self.bandwidth

    @property
    def _normal_density(self) -> float:
        return float(_density(ndtri(self.quantile)))

    def center(self, y: Array, weights: Array) -> float:
        return float(weighted_quantile(y, weights, self.quantile))

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        def slope(level: float) -> float:
            return dot(weights, self.gradient(y, np.full(len(y), level)))

        level = downhill_root(slope, 0.0, self.bound(y)) if intercept else 0.0
        # A penalty's shape must suit the curvature at the fit, which far exceeds the null model's.
        curvature = self._normal_density / math.hypot(self.scale, self._width)
        unit = math.sqrt(self.quantile * (1 - self.quantile))
        return NullModel(np.array([level]), curvature, unit)

    def bound(self, y: Array) -> float:
        return PEAK / self._width

    def lowest(self, y: Array, weights: Array, start: Array) -> float:
        return self._width * self._normal_density

    def value(self, y: Array, eta: Array) -> Array:
        return self._width * _density((eta - y) / self._width) + (eta - y) * self.gradient(y, eta)

    def gradient(self, y: Array, eta: Array) -> Array:
        return ndtr((eta - y) / self._width) - self.quantile

    def curvature(self, y: Array, eta: Array) -> Array:
        return _density((eta - y) / self._width) / self._width

    def safe_curvature(self, y: Array, eta: Array) -> Array:
        z = np.maximum(np.abs(eta - y) / self._width, 1e-5)
        return (ndtr(z) - 0.5) / z / self._width
