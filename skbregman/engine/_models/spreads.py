"""The spread that a loss needs before it is minimised: a dispersion, or a bandwidth.

Each comes from a first fit that does not depend on alpha, so one objective serves a whole path.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, ndtri

from ..._input.data import Data
from ..._numerics.linalg import EPS, dot
from ..._numerics.robust import NORMAL_MAD, typical_size, weighted_median, weighted_quantile
from ..._util.typing import Array
from ...families import FullFamily, GammaPoisson, SmoothedPinball
from ...penalties import BlockPenalty
from .._linear.linear_model import LinearModel
from .._path.universal import (
    LARGEST_CORRECTION,
    has_rows_to_spare,
    sparse_pilot,
    unpenalized_fit,
    usable_features,
)

# A first fit and its spread take turns at most so many times.
MOST_ROUNDS = 30
# They stop once the variance changes by the first of these shares, which is the joint maximum of
# the likelihood. A sparse fit costs more and is no maximum, so it stops at the second, or in time.
EXACT_CHANGE, SPARSE_CHANGE, SPARSE_ROUNDS = 1e-8, 0.25, 5
# A dispersion is zero if it adds less than this share to the variance, and is at most its inverse.
LEAST_EXCESS = 1e-7
# The scale of an exact fit is held to this share of the spread of y, so the loss stays smooth.
SMALLEST_SCALE = 1e-4
# It is also held to so many times the rounding error of a typical y.
ROUNDINGS = 1e3
# A fit that leaves only the first of these shares of the scale, with columns for over the second
# share of the rows, has interpolated rows that are repeated. It says nothing of the errors.
INTERPOLATED, INTERPOLATING_SHARE = 0.01, 0.25
# The density at a quantile is measured no further out than this many rows from the end.
ROWS_BEYOND = 10
# In units of the scale, the bandwidth is this factor times (log(p)/n)^¼, and at least the second.
# Its bias then shrinks as fast as the error of a sparse fit.
BANDWIDTH_FACTOR, NARROWEST = 0.5, 0.05


class FirstFit(NamedTuple):
    """A fit in the units of the data. `eta` has the offset in it, and `used` counts columns."""

    coef: Array
    intercept: Array
    eta: Array
    used: float
    n_usable: int
    sparse: bool


class FirstFits(NamedTuple):
    """Fits any family to the data. If `unpenalized`, it uses all the features if it can."""

    data: Data
    objective: Callable[[FullFamily], tuple[LinearModel, BlockPenalty]]
    intercept: bool
    unpenalized: bool

    def fit(self, family: FullFamily, last: FirstFit | None) -> FirstFit:
        (model, penalty), data = self.objective(family), self.data
        count = int(usable_features(model, penalty).sum())
        whole = self.unpenalized and count + 1 < data.size
        if sparse := not (whole or has_rows_to_spare(model, penalty, data.size)):
            point = sparse_pilot(model, penalty, data.size)
        else:
            start = model.null if last is None else model.point(model.from_user(*last[:2]))
            point = unpenalized_fit(model, penalty, start)
        eta = point.predictor + model.loss.center + (0.0 if data.offset is None else data.offset)
        used = model.usage(point.x).columns + self.intercept
        return FirstFit(*model.to_user(point.x), eta, used, count, sparse)


def _log_less_digamma(x: Array) -> Array:
    """``log(x) − ψ(x)``, which for a large x is taken from its series."""
    square = 1 / (x * x)
    series = 0.5 / x + square * (1 / 12 - square * (1 / 120 - square / 252))
    return np.where(x > 50, series, np.log(x) - digamma(x))


def likeliest_dispersion(y: Array, means: Array, weights: Array) -> float:
    """The maximum likelihood estimate of a negative binomial's dispersion, for known means."""

    def score(log_dispersion: float) -> float:
        """The derivative of the log-likelihood in the reciprocal of the dispersion."""
        size = math.exp(-log_dispersion)
        gap = (y - means) / (size + means)
        logs = np.where(gap > -0.5, np.log1p(gap), np.log((y + size) / (size + means)))
        shifts = _log_less_digamma(np.array(size)) - _log_less_digamma(y + size)
        return dot(weights, logs - gap + shifts) * size**2

    low, high = math.log(LEAST_EXCESS / max(means.max(), 1.0)), -math.log(LEAST_EXCESS)
    if not score(low) < 0:
        return 0.0
    return math.exp(brentq(score, low, high, xtol=1e-11) if score(high) > 0 else high)


def with_dispersion(fits: FirstFits) -> tuple[GammaPoisson, FirstFit]:
    """The negative binomial with the dispersion of its own first fit, and that fit."""
    data, fit = fits.data, None
    null = GammaPoisson(1.0).bind(data.y, data.weights, fits.intercept, data.offset)
    means = null.family.mean(null.whole(null.null_predictor()))
    dispersion = likeliest_dispersion(data.y, means, data.weights)
    for count in range(1, MOST_ROUNDS + 1):
        fit = fits.fit(GammaPoisson(dispersion), fit)
        means, last = null.family.mean(fit.eta), dispersion
        dispersion = likeliest_dispersion(data.y, means, data.weights)
        change = abs(dispersion - last) / (1 / dot(data.weights, means) + dispersion)
        if change <= EXACT_CHANGE or (
            fit.sparse and (change <= SPARSE_CHANGE or count == SPARSE_ROUNDS)
        ):
            break
    assert fit is not None
    return GammaPoisson(dispersion), fit


def _robust_scale(residuals: Array, weights: Array) -> float:
    """The normalised median absolute deviation."""
    deviations = np.abs(residuals - weighted_median(residuals, weights))
    return float(weighted_median(deviations, weights)) / NORMAL_MAD


def _scale_near(quantile: float, residuals: Array, data: Data) -> float:
    """The deviation of normal residuals with the same spread about a quantile. It may be zero."""
    tail = min(max(min(quantile, 1 - quantile), ROWS_BEYOND / data.size), 0.5)
    middle = tail if quantile < 0.5 else 1 - tail
    shares = middle - tail / 2, middle + tail / 2
    low, high = (weighted_quantile(residuals, data.weights, share) for share in shares)
    return float((high - low) / (ndtri(shares[1]) - ndtri(shares[0])))


def with_bandwidth(fits: FirstFits, family: SmoothedPinball) -> tuple[SmoothedPinball, FirstFit]:
    """The quantile loss with its scale and bandwidth, and a first fit moved to that quantile.

    That fit is of the median, smoothed over the whole scale, which is quick and resists outliers.
    """
    data, weights, fit = fits.data, fits.data.weights, None
    y = data.net_of_offset().y
    level = float(weighted_median(y, weights)) * fits.intercept
    scale = typical_size(y - level, weights) / NORMAL_MAD or SMALLEST_SCALE * (abs(level) or 1.0)
    floor = max(SMALLEST_SCALE * scale, ROUNDINGS * EPS * abs(level))
    scale = max(scale, floor)
    for _ in range(MOST_ROUNDS):
        fit = fits.fit(SmoothedPinball(0.5, scale, scale), fit)
        # Fitted residuals are smaller than the errors.
        growth = max(1 - fit.used / data.size, 1 / LARGEST_CORRECTION) ** -0.5
        residuals, last = data.y - fit.eta, scale
        scale = max(growth * _robust_scale(residuals, weights), floor)
        if (
            fit.sparse
            and scale < INTERPOLATED * last
            and fit.used > INTERPOLATING_SHARE * data.size
        ):
            scale, residuals = last, np.zeros(len(y))
        if scale > last / 2:
            break
    assert fit is not None
    near = growth * _scale_near(family.quantile, residuals, data)
    scale = near if near > floor else scale
    rate = BANDWIDTH_FACTOR * (math.log(max(fit.n_usable, 1)) / data.size) ** 0.25
    bandwidth = family.bandwidth or max(rate, NARROWEST) * scale
    shift = float(weighted_quantile(residuals, weights, family.quantile)) * fits.intercept
    moved = fit._replace(intercept=fit.intercept + shift)
    return SmoothedPinball(family.quantile, bandwidth, scale), moved
