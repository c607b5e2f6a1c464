"""Families for class labels."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import column_means
from .._util.typing import Array
from ..losses import NullModel, RowHessian, by_row
from ._base import FullFamily

# Log-odds of this size already round a probability to one. Where classes separate, the Hessian
# vanishes, and a longer step could land so far out that rounding hides all further progress.
LONGEST_STEP = 37.0


def softmax(eta: Array) -> Array:
    """Class probabilities from one row of scores for each sample."""
    odds = np.exp(eta - eta.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


class ClassFamily(FullFamily):
    """A loss of the index of each row's class, which `response` turns into signs.

    Two classes have one output, which scores the second. More have one each, against the rest.

    Attributes
    ----------
    probabilistic : bool
        Whether the scores are log-odds. Such a loss has no minimum on separable classes.
    shift_invariant : bool
        Whether adding one number to all the scores of a row changes nothing.
    """

    probabilistic = shift_invariant = False

    def __init__(self, n_classes: int = 2) -> None:
        self.n_classes = n_classes

    def for_classes(self, n_classes: int) -> ClassFamily:
        """The family of this kind for so many classes."""
        return type(self)(n_classes)

    def response(self, y: Array) -> Array:
        own = (
            y == 1
            if self.n_classes == 2
            else y[:, None] == np.arange(self.n_classes, dtype=np.intp)
        )
        return np.where(own, 1.0, -1.0)


class Logistic(ClassFamily):
    """``log(1 + exp(−yη))``."""

    probabilistic = True
    longest_step = LONGEST_STEP
    noise_range = (1.0, 1.0)

    def for_classes(self, n_classes: int) -> ClassFamily:
        return self if n_classes == 2 else Multinomial(n_classes)

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        ones, others = (weights[y > 0].sum(), weights[y < 0].sum()) if intercept else (0.5, 0.5)
        variance = float(ones * others)
        return NullModel(np.array([np.log(ones / others)]), variance, np.sqrt(variance))

    def bound(self, y: Array) -> float:
        return 0.25

    def value(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + np.maximum(-y * eta, 0.0)

    def gradient(self, y: Array, eta: Array) -> Array:
        return -y / (1 + np.exp(np.minimum(y * eta, 700.0)))

    def curvature(self, y: Array, eta: Array) -> Array:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2


class Multinomial(ClassFamily):
    """``log Σ exp(η_k) − η_y``. Here y stays the index of the class."""

    probabilistic = shift_invariant = coupled = True
    longest_step = LONGEST_STEP

    def response(self, y: Array) -> Array:
        return y

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        shares, predictor = np.full(self.n_classes, 1 / self.n_classes), np.zeros(self.n_classes)
        if intercept:
            shares = np.bincount(y, weights)
            predictor = np.log(shares) - np.log(shares).mean()
        variance = float(np.mean(shares * (1 - shares)))
        return NullModel(predictor, variance, np.sqrt(variance))

    def bound(self, y: Array) -> float:
        return 0.5

    def value(self, y: Array, eta: Array) -> Array:
        top = eta.max(axis=1)
        return (
            top
            - eta[np.arange(len(y), dtype=np.intp), y]
            + np.log(np.exp(eta - top[:, None]).sum(axis=1))
        )

    def gradient(self, y: Array, eta: Array) -> Array:
        gradient = softmax(eta)
        gradient[np.arange(len(y), dtype=np.intp), y] -= 1
        return gradient

    def curvature(self, y: Array, eta: Array) -> Array:
        shares = softmax(eta)
        return shares * (1 - shares)

    def hessian(self, y: Array, eta: Array, weights: Array) -> RowHessian:
        shares = softmax(eta)
        return RowHessian(by_row(weights, shares * (1 - shares)), by_row(np.sqrt(weights), shares))


class SquaredHinge(ClassFamily):
    """``max(1 − yη, 0)²``."""

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        return NullModel(column_means(y, weights) * intercept + 0.0, 2.0)

    def bound(self, y: Array) -> float:
        return 2.0

    def value(self, y: Array, eta: Array) -> Array:
        return np.maximum(1 - y * eta, 0.0) ** 2

    def gradient(self, y: Array, eta: Array) -> Array:
        return -2 * y * np.maximum(1 - y * eta, 0.0)

    def curvature(self, y: Array, eta: Array) -> Array:
        return 2.0 * (y * eta < 1)


class SmoothedHinge(ClassFamily):
    """The hinge ``max(1 − yη, 0)``, with a parabola where ``|1 − yη| < width / 2``."""

    def __init__(self, n_classes: int = 2, width: float = 1.0) -> None:
        self.n_classes, self.width = n_classes, width

    def for_classes(self, n_classes: int) -> ClassFamily:
        return SmoothedHinge(n_classes, self.width)

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        balance = column_means(y, weights) * intercept
        odds = (1 - np.abs(balance)) / (1 + np.abs(balance))
        best = np.sign(balance) * (1 + self.width * (0.5 - odds)) * (odds < 1 - 1e-12)
        return NullModel(best, 1 / self.width)

    def bound(self, y: Array) -> float:
        return 1 / self.width

    def _share(self, y: Array, eta: Array) -> Array:
        return np.clip((1 - y * eta) / self.width + 0.5, 0.0, 1.0)

    def value(self, y: Array, eta: Array) -> Array:
        share = self._share(y, eta)
        return share * (1 - y * eta + self.width * (1 - share) / 2)

    def gradient(self, y: Array, eta: Array) -> Array:
        return -y * self._share(y, eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return (np.abs(1 - y * eta) < self.width / 2) / self.width

    def safe_curvature(self, y: Array, eta: Array) -> Array:
        return 1 / np.maximum(2 * np.abs(1 - y * eta), self.width)
