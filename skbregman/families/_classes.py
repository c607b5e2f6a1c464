"""Families for class labels."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import column_means
from .._util.typing import Array
from ..losses import LossKernel, NullModel
from ._base import LONGEST_STEP, FullFamily
from ._kernels import Formula, SoftmaxKernel


def softmax(eta: Array) -> Array:
    """Class probabilities from one row of scores for each sample."""
    odds = np.exp(eta - eta.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


class ClassFamily(FullFamily):
    """A loss of the index of each row's class, which `response` turns into signs.

    Two classes have one output, which scores the second. More have one each, against the rest.
    """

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

    def longest_step(self, null: NullModel) -> float:
        return LONGEST_STEP


class Logistic(ClassFamily):
    """``log(1 + exp(−yη))``."""

    probabilistic = True
    noise_range, ratio = (1.0, 1.0), "odds ratio"

    def for_classes(self, n_classes: int) -> ClassFamily:
        return self if n_classes == 2 else Multinomial(n_classes)

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        ones, others = (weights[y > 0].sum(), weights[y < 0].sum()) if intercept else (0.5, 0.5)
        variance = float(ones * others)
        return NullModel(np.array([np.log(ones / others)]), variance, np.sqrt(variance))

    def bound(self, y: Array) -> float:
        return 0.25

    @property
    def formula(self) -> Formula:
        return Formula("logistic")


class Multinomial(ClassFamily):
    """``log Σ exp(η_k) − η_y``. Here y stays the index of the class."""

    probabilistic = coupled = True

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

    @property
    def formula(self) -> Formula:
        raise NotImplementedError("The loss joins the entries of a row, so only its kernel has it.")

    def kernel(
        self, y: Array, weights: Array, offset: Array | None = None, typical: float = 1.0
    ) -> LossKernel:
        return SoftmaxKernel(y, weights, self.n_classes)


class SquaredHinge(ClassFamily):
    """``max(1 − yη, 0)²``."""

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        return NullModel(column_means(y, weights) * intercept + 0.0, 2.0)

    def bound(self, y: Array) -> float:
        return 2.0

    @property
    def formula(self) -> Formula:
        return Formula("squared_hinge")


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

    def longest_step(self, null: NullModel) -> float:
        """Its fits only start a linear program, so they need no limit."""
        return float("inf")

    @property
    def formula(self) -> Formula:
        return Formula("smoothed_hinge", self.width)
