"""The loss of quantile regression, made smooth."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._numerics.linalg import EPS, dot
from .._numerics.robust import NORMAL_MAD, typical_size, weighted_median, weighted_quantile
from .._numerics.roots import downhill_root
from .._util.typing import Array
from ..losses import NullModel
from ._base import FullFamily
from ._calibration import MOST_ROUNDS, SMALLEST_SCALE, Calibration, FirstFit, Trials
from ._kernels import Formula

PEAK = 1 / math.sqrt(2 * math.pi)
# The scale is at least so many times the rounding error of a typical y.
ROUNDINGS = 1e3
# A fit that leaves only the first of these shares of the scale, with columns for over the second
# share of the rows, has interpolated rows that are repeated. It says nothing of the errors.
INTERPOLATED, INTERPOLATING_SHARE = 0.01, 0.25
# The density at a quantile is measured no further out than this many rows from the end.
ROWS_BEYOND = 10
# In units of the scale, the bandwidth is this factor times (log(p)/n)^¼, and at least the second.
# Its bias then shrinks as fast as the error of a sparse fit.
BANDWIDTH_FACTOR, NARROWEST = 0.5, 0.05
# A fit of the quantile itself may narrow the scale to this share.
NARROWING = 1e-3
# A feature can gain from rows far from a crowded quantile. So the scale by which such gains are
# judged, unlike the bandwidth, is at least this share of that of all the residuals.
LEAST_OF_BULK = 0.5


def _robust_scale(residuals: Array, weights: Array) -> float:
    """The normalised median absolute deviation."""
    deviations = np.abs(residuals - weighted_median(residuals, weights))
    return float(weighted_median(deviations, weights)) / NORMAL_MAD


def _scale_near(quantile: float, residuals: Array, trials: Trials) -> float:
    """The deviation of normal residuals with the same spread about a quantile. It may be zero."""
    tail = min(max(min(quantile, 1 - quantile), ROWS_BEYOND / trials.size), 0.5)
    middle = tail if quantile < 0.5 else 1 - tail
    shares = middle - tail / 2, middle + tail / 2
    low, high = (weighted_quantile(residuals, trials.weights, share) for share in shares)
    return float((high - low) / (ndtri(shares[1]) - ndtri(shares[0])))


class SmoothedPinball(FullFamily):
    """The mean pinball loss of ``y − η`` plus a normal error of size `bandwidth`.

    `scale` is the standard deviation of normal residuals that would be as dense as the real ones
    at the quantile. It, and a `bandwidth` of None, have yet to be estimated.
    """

    of_residuals, trusted_bend = True, 1.5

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
        return PEAK * math.exp(-0.5 * ndtri(self.quantile) ** 2)

    @property
    def _density(self) -> float:
        """That of the smoothed residuals at the quantile, which is the curvature at the fit."""
        return self._normal_density / math.hypot(self.scale, self._width)

    def with_estimates(self, estimates: Mapping[str, Any]) -> SmoothedPinball:
        return SmoothedPinball(self.quantile, estimates["bandwidth_"], estimates["scale_"])

    def calibrate(self, trials: Trials) -> Calibration:
        """The first fit is of the median, smoothed over the whole scale, and then moved.

        That is quick, and resists outliers.
        """
        weights, size, fit = trials.weights, trials.size, None
        y = trials.y if trials.offset is None else trials.y - trials.offset
        median = float(weighted_median(y, weights)) * trials.intercept
        scale = typical_size(y - median, weights) / NORMAL_MAD or SMALLEST_SCALE * (
            abs(median) or 1.0
        )
        floor = max(SMALLEST_SCALE * scale, ROUNDINGS * EPS * abs(median))
        scale = max(scale, floor)
        for _ in range(MOST_ROUNDS):
            fit = trials.fit(SmoothedPinball(0.5, scale, scale), fit)
            residuals, last = trials.y - fit.eta, scale
            scale = max(fit.growth * _robust_scale(residuals, weights), floor)
            if fit.sparse and scale < INTERPOLATED * last and fit.used > INTERPOLATING_SHARE * size:
                scale, residuals = last, np.zeros(len(y))
            if scale > last / 2:
                break
        assert fit is not None
        near = fit.growth * _scale_near(self.quantile, residuals, trials)
        bulk, scale = scale, near if near > floor else scale
        rate = BANDWIDTH_FACTOR * (math.log(max(fit.n_usable, 1)) / size) ** 0.25
        shift = float(weighted_quantile(residuals, weights, self.quantile)) * trials.intercept
        fit, rate = fit._replace(intercept=fit.intercept + shift), max(rate, NARROWEST)
        narrow = scale
        if trials.automatic and self.bandwidth is None and self.quantile != 0.5:
            fit, narrow = self._narrowed(trials, fit, scale, rate, max(floor, NARROWING * scale))
            scale = max(scale, LEAST_OF_BULK * bulk)
        estimates = {"scale_": scale, "bandwidth_": self.bandwidth or rate * narrow}
        return Calibration(estimates, (fit.coef, fit.intercept))

    def _narrowed(
        self, trials: Trials, fit: FirstFit, scale: float, rate: float, floor: float
    ) -> tuple[FirstFit, float]:
        """A fit of the quantile itself and its scale, if the rows lie far closer to it.

        They do if many share one value, or if the noise is much smaller in some than in others.
        """
        # A fit passes close to a row for each feature, and those must be few among the rows nearby.
        most = max(min(self.quantile, 1 - self.quantile) * trials.size / 4, ROWS_BEYOND / 2)
        while scale > floor:
            own = trials.refit(SmoothedPinball(self.quantile, rate * scale, scale), fit, most)
            near = own.growth * _scale_near(self.quantile, trials.y - own.eta, trials)
            if near > scale / 2:
                break
            fit, scale = own, max(near, scale / 10, floor)
        return fit, scale

    def center(self, y: Array, weights: Array) -> float:
        return float(weighted_quantile(y, weights, self.quantile))

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        def slope(constant: float) -> float:
            return dot(weights, self.gradient(y, np.full(len(y), constant)))

        constant = downhill_root(slope, 0.0, self.bound(y)) if intercept else 0.0
        # A penalty's shape must suit the curvature at the fit, which far exceeds the null model's.
        unit = math.sqrt(self.quantile * (1 - self.quantile))
        return NullModel(np.array([constant]), self._density, unit)

    def least_noise(self) -> float:
        """That of the exact loss, less what the smoothing takes from it."""
        return self.quantile * (1 - self.quantile) - self._density * self._width / math.sqrt(
            math.pi
        )

    def bound(self, y: Array) -> float:
        return PEAK / self._width

    def lowest(self, y: Array, weights: Array, start: Array) -> float:
        return self._width * self._normal_density

    @property
    def formula(self) -> Formula:
        return Formula("pinball", self.quantile, self._width)
