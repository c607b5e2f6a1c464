"""Families of counts and costs, whose mean is ``μ = exp(η)``. Each loss is half of the deviance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from .._numerics.linalg import dot
from .._numerics.robust import weighted_quantile
from .._util.typing import Array
from ..losses import NullModel
from ._base import LONGEST_STEP, FullFamily
from ._calibration import MOST_ROUNDS, Calibration, Trials
from ._kernels import Formula

# A mean that is on its way to zero gets below this share of the mean of y at any usual tol.
VANISHING = 0.01
# A small y is one that only this share of the positive ones are below.
SMALL_SHARE = 0.25
# A fit and its dispersion stop taking turns once the variance changes by the first of these shares,
# which is the joint maximum of the likelihood. A sparse fit costs more and is no maximum, so it
# stops at the second, or in time.
EXACT_CHANGE, SPARSE_CHANGE, SPARSE_ROUNDS = 1e-8, 0.25, 5
# A dispersion is zero if it adds less than this share to the variance, and is at most its inverse.
LEAST_EXCESS = 1e-7


class LogLinkFamily(FullFamily):
    """`name` and `domain` are for errors."""

    positive_only = True
    name: str
    domain = "counts or rates"
    noise_range, ratio = (1.0, float("inf")), "rate ratio"

    def response(self, y: Array) -> Array:
        if y.min() < 0:
            raise ValueError(f"loss={self.name!r} needs {self.domain}, but y has {y.min():g}.")
        return y

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        mean = dot(weights, y)
        if intercept and mean == 0:
            raise ValueError(
                f"loss={self.name!r} needs a positive y somewhere: log(0) is no intercept."
            )
        curvature = self._expected_curvature(mean or 1.0)
        return NullModel(np.array([np.log(mean) if intercept else 0.0]), curvature, curvature)

    def longest_step(self, null: NullModel) -> float:
        return LONGEST_STEP

    def _expected_curvature(self, mean: float) -> float:
        """The curvature where y and μ are both `mean`."""
        return float(self.curvature(np.array([mean]), np.log([mean]))[0])

    def expected_response(self, eta: Array) -> Array:
        return self.mean(eta)

    def vanishing(self, y: Array, eta: Array) -> Array:
        return (y == 0) & (np.exp(eta) < VANISHING * y.mean())

    def misfit(self, y: Array, eta: Array, weights: Array) -> Array:
        """``log(y/μ)``, after a small y is added to both, which keeps zeros in their place."""
        if not (positive := y > 0).any():
            return np.exp(eta)
        small = weighted_quantile(y[positive], weights[positive], SMALL_SHARE)
        logs = np.log(y + small) - np.logaddexp(eta, np.log(small))
        return logs - dot(weights, logs)

    def mean(self, eta: Array) -> Array:
        """``exp(eta)``, held below overflow."""
        return np.exp(np.minimum(eta, 709.0))


class Poisson(LogLinkFamily):
    """``μ − y − y·log(μ/y)``."""

    name = "poisson"
    universal_by_misfit = False

    def _expected_curvature(self, mean: float) -> float:
        return mean

    def longest_step(self, null: NullModel) -> float:
        return float("inf")

    @property
    def formula(self) -> Formula:
        return Formula("poisson")


class Gamma(LogLinkFamily):
    """``y/μ − log(y/μ) − 1``."""

    name = "gamma"
    noise_range, ratio = (0.0, float("inf")), "ratio of means"

    def response(self, y: Array) -> Array:
        if y.min() <= 0:
            raise ValueError(
                f"With loss='gamma', y must be positive, but it has {y.min():g}."
                + (" loss='tweedie' allows zeros." if y.min() == 0 else "")
            )
        return y

    @property
    def formula(self) -> Formula:
        return Formula("gamma_deviance")


class CompoundPoisson(LogLinkFamily):
    """Tweedie's loss, for a variance of ``μ^power`` with a power strictly between 1 and 2."""

    name, domain = "tweedie", "a y of zero or more"
    noise_range, ratio = Gamma.noise_range, Gamma.ratio

    def __init__(self, power: float = 1.5) -> None:
        self.power = power

    @property
    def formula(self) -> Formula:
        return Formula("tweedie", self.power)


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


class GammaPoisson(LogLinkFamily):
    """The negative binomial's loss, for a variance of ``μ + dispersion·μ²``.

    A `dispersion` of None has yet to be estimated.
    """

    name = "negative_binomial"

    def __init__(self, dispersion: float | None = None) -> None:
        self.dispersion = dispersion

    def with_estimates(self, estimates: Mapping[str, Any]) -> GammaPoisson:
        return GammaPoisson(estimates["dispersion_"])

    def calibrate(self, trials: Trials) -> Calibration:
        if self.dispersion is not None:
            return Calibration({"dispersion_": self.dispersion})
        y, weights, fit = trials.y, trials.weights, None
        null = GammaPoisson(1.0).bind(y, weights, trials.intercept, trials.offset)
        dispersion = likeliest_dispersion(y, self.mean(null.whole(null.null_predictor())), weights)
        for count in range(1, MOST_ROUNDS + 1):
            fit = trials.fit(GammaPoisson(dispersion), fit)
            means, last = self.mean(fit.eta), dispersion
            dispersion = likeliest_dispersion(y, means, weights)
            change = abs(dispersion - last) / (1 / dot(weights, means) + dispersion)
            settled = fit.sparse and (change <= SPARSE_CHANGE or count == SPARSE_ROUNDS)
            if settled or change <= EXACT_CHANGE:
                break
        assert fit is not None
        return Calibration({"dispersion_": dispersion}, (fit.coef, fit.intercept))

    @property
    def formula(self) -> Formula:
        if self.dispersion is None:
            raise ValueError("dispersion='auto' is set by a fit. Give a number to use the loss.")
        return (
            Formula("negative_binomial", self.dispersion) if self.dispersion else Poisson().formula
        )
