"""Families of counts and costs, whose mean is ``μ = exp(η)``. Each loss is half of the deviance."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import dot
from .._numerics.robust import weighted_quantile
from .._util.typing import Array
from ..losses import NullModel
from ._base import FullFamily

# A mean that is on its way to zero gets below this share of the mean of y at any usual tol.
VANISHING = 0.01
# Where a loss turns linear its Hessian vanishes. A step that multiplies the means by more than the
# reciprocal of the rounding error is then not worth trying.
LONGEST_STEP = 37.0
# A small y is one that only this share of the positive ones are below.
SMALL_SHARE = 0.25


def _log_ratio(y: Array, eta: Array) -> tuple[Array, Array]:
    """Which y are positive, and ``log(μ/y)`` for those."""
    positive = y > 0
    return positive, eta - np.log(np.where(positive, y, 1.0))


class LogLinkFamily(FullFamily):
    """`name` and `domain` are for errors."""

    positive_only = True
    longest_step = LONGEST_STEP
    name: str
    domain = "counts or rates"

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

    def _expected_curvature(self, mean: float) -> float:
        """The curvature where y and μ are both `mean`."""
        return float(self.curvature(np.array([mean]), np.log([mean]))[0])

    def safe_curvature(self, y: Array, eta: Array) -> Array:
        """The larger of the curvatures here, and at a perfect fit."""
        positive, excess = _log_ratio(y, eta)
        return np.maximum(self.curvature(y, eta), self.curvature(y, eta - excess) * positive)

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
    noise_range = (1.0, float("inf"))
    longest_step = float("inf")

    def _expected_curvature(self, mean: float) -> float:
        return mean

    def value(self, y: Array, eta: Array) -> Array:
        positive, excess = _log_ratio(y, eta)
        return np.where(positive, y * (np.expm1(excess) - excess), np.exp(eta))

    def gradient(self, y: Array, eta: Array) -> Array:
        return np.exp(eta) - y

    def curvature(self, y: Array, eta: Array) -> Array:
        return np.exp(eta)

    def safe_curvature(self, y: Array, eta: Array) -> Array:
        return np.maximum(np.exp(eta), y)


class Gamma(LogLinkFamily):
    """``y/μ − log(y/μ) − 1``."""

    name = "gamma"

    def response(self, y: Array) -> Array:
        if y.min() <= 0:
            raise ValueError(
                f"With loss='gamma', y must be positive, but it has {y.min():g}."
                + (" loss='tweedie' allows zeros." if y.min() == 0 else "")
            )
        return y

    def value(self, y: Array, eta: Array) -> Array:
        shortfall = np.log(y) - eta
        return np.expm1(shortfall) - shortfall

    def gradient(self, y: Array, eta: Array) -> Array:
        return 1 - self.curvature(y, eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return y * np.exp(-eta)


class CompoundPoisson(LogLinkFamily):
    """Tweedie's loss, for a variance of ``μ^power`` with a power strictly between 1 and 2."""

    name, domain = "tweedie", "a y of zero or more"

    def __init__(self, power: float = 1.5) -> None:
        self.power = power

    def value(self, y: Array, eta: Array) -> Array:
        up, down = 2 - self.power, self.power - 1
        positive, excess = _log_ratio(y, eta)
        rise = np.expm1(up * excess) / up + np.expm1(-down * excess) / down
        return np.exp(up * np.where(positive, eta - excess, eta)) * np.where(positive, rise, 1 / up)

    def _terms(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """``μ^(2 − power)`` and ``y·μ^(1 − power)``."""
        # The mean of a zero may vanish, and its power must not overflow.
        falling = np.exp(np.minimum((1 - self.power) * eta, 709.0))
        return np.exp((2 - self.power) * eta), y * falling

    def gradient(self, y: Array, eta: Array) -> Array:
        return np.subtract(*self._terms(y, eta))

    def curvature(self, y: Array, eta: Array) -> Array:
        rising, falling = self._terms(y, eta)
        return (2 - self.power) * rising + (self.power - 1) * falling


def _log_mixture(share: Array, rest: Array, exponent: Array) -> Array:
    """``log(rest + share·exp(exponent))`` to full precision, where the two weights sum to one."""
    change = share * np.expm1(exponent)
    logs, low = np.log1p(np.maximum(change, -0.5)), np.flatnonzero(change < -0.5)
    logs[low] = np.log(rest[low] + share[low] * np.exp(exponent[low]))
    return logs


class GammaPoisson(LogLinkFamily):
    """The negative binomial's loss, for a variance of ``μ + dispersion·μ²``.

    A `dispersion` of None has yet to be estimated.
    """

    name = "negative_binomial"

    def __init__(self, dispersion: float | None = None) -> None:
        self.dispersion = dispersion

    @property
    def _theta(self) -> float:
        if self.dispersion is None:
            raise ValueError("dispersion='auto' is set by a fit. Give a number to use the loss.")
        return self.dispersion

    def value(self, y: Array, eta: Array) -> Array:
        theta, (positive, excess) = self._theta, _log_ratio(y, eta)
        if theta == 0:
            return Poisson().value(y, eta)
        rest = 1 / (1 + theta * y)
        share = theta * y * rest
        # In this form, no term grows with the counts.
        terms = _log_mixture(share, rest, excess) / theta
        terms += y * _log_mixture(rest, share, -excess * positive)
        return np.where(positive, terms, np.log1p(theta * np.exp(eta)) / theta)

    def gradient(self, y: Array, eta: Array) -> Array:
        mean = np.exp(eta)
        return (mean - y) / (1 + self._theta * mean)

    def curvature(self, y: Array, eta: Array) -> Array:
        mean = np.exp(eta)
        excess = 1 + self._theta * mean
        return (1 + self._theta * y) / excess * (mean / excess)
