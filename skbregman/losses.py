"""Losses, each pointwise in the response and the linear predictor η. Not a public module.

A loss never sees X. Location losses hold the response less an `offset`, which the estimator adds
to the intercept, so that a large common level costs no precision.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from ._numerics.divergences import ItakuraSaito
from ._numerics.linalg import dot, matmul
from ._numerics.robust import typical_size, weighted_median
from ._util.typing import Array


class Loss(ABC):
    """A loss for each row.

    Parameters
    ----------
    y : ndarray
    weights : ndarray
        Row weights that sum to one. They define the null model, and nothing else here.
    intercept : bool
        Whether the null model has an intercept.

    Attributes
    ----------
    null : ndarray of shape (n_outputs,)
        The best constant predictor, or zero without an intercept.
    bound : float or None
        A global bound on the curvature, if there is one.
    null_curvature : float
        The curvature at the null model, against which a penalty's shape is measured.
    unit : float
        The typical size of a row's gradient.
    """

    n_outputs = 1
    quadratic = False
    convex = True
    bound: float | None = 1.0
    offset = 0.0
    null_curvature = 1.0
    unit = 1.0

    def __init__(self, y: Array, weights: Array, intercept: bool) -> None:
        self.y = y
        self.null = np.zeros(self.n_outputs)
        self._fit_null(weights, intercept)
        if intercept and (y == y[0]).all():
            # The null gradient is then only rounding error, which must not set the unit.
            self.unit *= 1e7

    @abstractmethod
    def _fit_null(self, weights: Array, intercept: bool) -> None:
        """Set the attributes that describe the null model."""

    @abstractmethod
    def value(self, eta: Array) -> Array:
        """The loss of each row."""

    @abstractmethod
    def gradient(self, eta: Array) -> Array:
        """The derivative in η. Its negative at the truth is the paper's effective noise."""

    @abstractmethod
    def curvature(self, eta: Array) -> Array:
        """The second derivative in η."""

    def cross_curvature(self, eta: Array) -> Array | None:
        """With several outputs, the p for which a row's Hessian is ``diag(p) − outer(p, p)``."""
        return None

    def newton_curvature(self, eta: Array) -> Array:
        """A nonnegative curvature that models the loss well near `eta`."""
        return self.curvature(eta) if self.convex else np.maximum(self.curvature(eta), 0.0)

    def safe_curvature(self, eta: Array) -> Array:
        """The curvature of a parabola that lies above the loss, or of a likely one."""
        return np.full(eta.shape, self.bound)

    def null_predictor(self) -> Array:
        """η of the null model."""
        if self.n_outputs == 1:
            return np.full(len(self.y), self.null[0])
        return np.tile(self.null, (len(self.y), 1))


class SquaredLoss(Loss):
    """``(y − η)² / 2``."""

    quadratic = True

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        if intercept:
            pivot = self.y[weights.argmax()]
            self.offset = float(pivot + dot(weights, self.y - pivot))
            self.y = self.y - self.offset
            self.null[0] = dot(weights, self.y)
        self.unit = np.sqrt(dot(weights * self.y, self.y))

    def value(self, eta: Array) -> Array:
        return 0.5 * (eta - self.y) ** 2

    def gradient(self, eta: Array) -> Array:
        return eta - self.y

    def curvature(self, eta: Array) -> Array:
        return np.ones(eta.shape)


class _RobustLoss(Loss):
    """A loss of the residual that is quadratic near zero and changes at `cutoff`."""

    def __init__(self, y: Array, weights: Array, intercept: bool, cutoff: float) -> None:
        self.cutoff = cutoff
        super().__init__(y, weights, intercept)

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        if intercept:
            self.offset = float(weighted_median(self.y, weights))
            self.y = self.y - self.offset
            self.null[0] = self._location(weights)
        # A tight cutoff can make the null gradient vanish. The spread of y then stands in for it.
        self.unit = 100 * typical_size(self.y, weights)

    def _location(self, weights: Array) -> float:
        """The nearest minimum downhill from the median."""

        def slope(level: float) -> float:
            return dot(weights, self.gradient(np.full(len(weights), level)))

        start = slope(0.0)
        near, far = 0.0, -start
        while start * slope(far) > 0:
            near, far = far, 2 * far
        return float(brentq(slope, near, far, xtol=1e-15 * abs(far))) if start else 0.0


class HuberLoss(_RobustLoss):
    """``r² / 2`` up to ``|r| = cutoff``, and linear beyond."""

    def value(self, eta: Array) -> Array:
        size = np.abs(eta - self.y)
        inner = np.minimum(size, self.cutoff)
        return inner * (size - inner / 2)

    def gradient(self, eta: Array) -> Array:
        return np.clip(eta - self.y, -self.cutoff, self.cutoff)

    def curvature(self, eta: Array) -> Array:
        return (np.abs(eta - self.y) <= self.cutoff).astype(np.float64)

    def safe_curvature(self, eta: Array) -> Array:
        return self.cutoff / np.maximum(np.abs(eta - self.y), self.cutoff)


def biweight(residuals: Array, cutoff: float) -> Array:
    """Tukey's weight of each residual: one at zero, and zero from the cutoff on."""
    return (1 - (np.minimum(np.abs(residuals), cutoff) / cutoff) ** 2) ** 2


class TukeyLoss(_RobustLoss):
    """The biweight, ``c²/6 · (1 − (1 − (r/c)²)³)`` up to ``|r| = c``, and constant beyond."""

    convex = False

    def _square(self, eta: Array) -> Array:
        return (np.minimum(np.abs(eta - self.y), self.cutoff) / self.cutoff) ** 2

    def value(self, eta: Array) -> Array:
        square = self._square(eta)
        return self.cutoff**2 / 6 * square * (3 + square * (square - 3))

    def gradient(self, eta: Array) -> Array:
        return (eta - self.y) * self.safe_curvature(eta)

    def curvature(self, eta: Array) -> Array:
        square = self._square(eta)
        return (1 - square) * (1 - 5 * square)

    def safe_curvature(self, eta: Array) -> Array:
        return biweight(eta - self.y, self.cutoff)


class PoissonLoss(Loss):
    """Half of the Poisson deviance with a log link, ``μ − y − y·log(μ/y)`` for ``μ = exp(η)``."""

    bound = None

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        mean = dot(weights, self.y)
        if intercept and mean == 0:
            raise ValueError("loss='poisson' needs a positive y somewhere: log(0) is no intercept.")
        self.unit = self.null_curvature = mean or 1.0
        self._positive = self.y > 0
        self._log_y = np.log(np.where(self._positive, self.y, 1.0))
        if intercept:
            self.null[0] = np.log(self.unit)

    def value(self, eta: Array) -> Array:
        excess = eta - self._log_y
        return np.where(self._positive, self.y * (np.expm1(excess) - excess), np.exp(eta))

    def gradient(self, eta: Array) -> Array:
        return np.exp(eta) - self.y

    def curvature(self, eta: Array) -> Array:
        return np.exp(eta)

    def safe_curvature(self, eta: Array) -> Array:
        return np.maximum(np.exp(eta), self.y)


class LogisticLoss(Loss):
    """``log(1 + exp(−yη))`` for y in {−1, 1}."""

    bound = 0.25

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        self.null_curvature = 0.25
        if intercept:
            ones, others = weights[self.y > 0].sum(), weights[self.y < 0].sum()
            self.null[0], self.null_curvature = np.log(ones / others), float(ones * others)
        self.unit = np.sqrt(self.null_curvature)

    def value(self, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + np.maximum(-self.y * eta, 0.0)

    def gradient(self, eta: Array) -> Array:
        return -self.y / (1 + np.exp(np.minimum(self.y * eta, 700.0)))

    def curvature(self, eta: Array) -> Array:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2


def softmax(eta: Array) -> Array:
    """Class probabilities from one row of scores for each sample."""
    odds = np.exp(eta - eta.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


class MultinomialLoss(Loss):
    """``log Σ exp(η_k) − η_y``, with one η for each class and y the index of the class."""

    bound = 0.5

    def __init__(self, y: Array, weights: Array, intercept: bool) -> None:
        self.n_outputs = int(y.max()) + 1
        self._own = np.arange(len(y)), y
        super().__init__(y, weights, intercept)

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        shares = np.full(self.n_outputs, 1 / self.n_outputs)
        if intercept:
            shares = np.bincount(self.y, weights)
            self.null = np.log(shares) - np.log(shares).mean()
        self.null_curvature = float(np.mean(shares * (1 - shares)))
        self.unit = np.sqrt(self.null_curvature)

    def value(self, eta: Array) -> Array:
        top = eta.max(axis=1)
        return top - eta[self._own] + np.log(np.exp(eta - top[:, None]).sum(axis=1))

    def gradient(self, eta: Array) -> Array:
        gradient = softmax(eta)
        gradient[self._own] -= 1
        return gradient

    def curvature(self, eta: Array) -> Array:
        shares = softmax(eta)
        return shares * (1 - shares)

    def cross_curvature(self, eta: Array) -> Array:
        return softmax(eta)


class _ColumnwiseLoss(Loss):
    """A loss that takes y with several columns as so many independent problems, and adds them."""

    def __init__(self, y: Array, weights: Array, intercept: bool) -> None:
        self.n_outputs = 1 if y.ndim == 1 else y.shape[1]
        super().__init__(y, weights, intercept)

    @abstractmethod
    def entries(self, eta: Array) -> Array:
        """The loss of each entry of y."""

    def value(self, eta: Array) -> Array:
        return self.entries(eta) if eta.ndim == 1 else self.entries(eta).sum(axis=1)

    def _column_means(self, weights: Array, values: Array) -> Array:
        return matmul(values.reshape(len(weights), -1).T, weights)


class SquaredHingeLoss(_ColumnwiseLoss):
    """``max(1 − yη, 0)²`` for y in {−1, 1}."""

    bound = null_curvature = 2.0

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        if intercept:
            self.null = self._column_means(weights, self.y)

    def entries(self, eta: Array) -> Array:
        return np.maximum(1 - self.y * eta, 0.0) ** 2

    def gradient(self, eta: Array) -> Array:
        return -2 * self.y * np.maximum(1 - self.y * eta, 0.0)

    def curvature(self, eta: Array) -> Array:
        return 2.0 * (self.y * eta < 1)


class SmoothedHingeLoss(_ColumnwiseLoss):
    """The hinge ``max(1 − yη, 0)``, with a parabola where ``|1 − yη| < width / 2``."""

    def __init__(self, y: Array, weights: Array, intercept: bool, width: float) -> None:
        self.width = width
        self.bound = self.null_curvature = 1 / width
        super().__init__(y, weights, intercept)

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        if intercept:
            balance = self._column_means(weights, self.y)
            odds = (1 - np.abs(balance)) / (1 + np.abs(balance))
            self.null = np.sign(balance) * (1 + self.width * (0.5 - odds)) * (odds < 1 - 1e-12)

    def _share(self, eta: Array) -> Array:
        return np.clip((1 - self.y * eta) / self.width + 0.5, 0.0, 1.0)

    def entries(self, eta: Array) -> Array:
        share = self._share(eta)
        return share * (1 - self.y * eta + self.width * (1 - share) / 2)

    def gradient(self, eta: Array) -> Array:
        return -self.y * self._share(eta)

    def curvature(self, eta: Array) -> Array:
        return (np.abs(1 - self.y * eta) < self.width / 2) / self.width

    def safe_curvature(self, eta: Array) -> Array:
        return 1 / np.maximum(2 * np.abs(1 - self.y * eta), self.width)


class ItakuraSaitoLoss(_ColumnwiseLoss):
    """``y/η − log(y/η) − 1`` for positive y of about unit size. It is infinite unless η > 0."""

    convex = False
    bound = None

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        self.null = self._column_means(weights, self.y)

    def entries(self, eta: Array) -> Array:
        return ItakuraSaito.value(self.y, eta)

    def gradient(self, eta: Array) -> Array:
        terms = eta - self.y
        terms /= eta
        return np.divide(terms, eta, out=terms)

    def curvature(self, eta: Array) -> Array:
        return (2 * self.y / eta - 1) / eta / eta

    def newton_curvature(self, eta: Array) -> Array:
        return np.maximum(2 * self.y / eta - 1, 0.05) / eta / eta

    def safe_curvature(self, eta: Array) -> Array:
        return np.maximum(2 * self.y / eta - 1, 1.0) / eta / eta


class SigmoidLoss(Loss):
    """``(y − π(η))² / 2`` for the logistic function π."""

    convex = False

    def _fit_null(self, weights: Array, intercept: bool) -> None:
        self.bound = 0.1 * float(np.abs(self.y).max()) + 0.08
        mean = dot(weights, self.y) if intercept else 0.5
        if not 0 < mean < 1:
            # The best constant is infinite, so a finite one stands in for it.
            mean = float(np.clip(dot(weights, np.clip(self.y, 0, 1)), 1e-3, 1 - 1e-3))
        self.null[0] = logit(mean)
        self.unit = mean * (1 - mean)
        self.null_curvature = self.unit**2

    def value(self, eta: Array) -> Array:
        return 0.5 * (expit(eta) - self.y) ** 2

    def gradient(self, eta: Array) -> Array:
        mean = expit(eta)
        return (mean - self.y) * mean * expit(-eta)

    def curvature(self, eta: Array) -> Array:
        mean = expit(eta)
        slope = mean * expit(-eta)
        return slope * (slope + (mean - self.y) * (1 - 2 * mean))

    def safe_curvature(self, eta: Array) -> Array:
        return 0.1 * np.abs(self.y) + 0.08
