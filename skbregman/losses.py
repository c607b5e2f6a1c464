"""The loss as the solvers see it: a function of the whole linear predictor η. Not a public module.

A loss is bound to the response and the row weights, and never sees X. η has an entry for each row,
or a column for each output if there are several. Any offset is inside the loss, and not part of η.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ._util.typing import Array

# Residuals are never measured against less than this share of a row's typical gradient.
SMALLEST_UNIT = 1e-7


def by_row(weights: Array, values: Array) -> Array:
    """Each row of a vector or a matrix, times its weight."""
    return weights * values if values.ndim == 1 else weights[:, None] * values


class NullModel(NamedTuple):
    """The best model without features.

    Attributes
    ----------
    predictor : ndarray of shape (n_outputs,)
        The best constant η, or zero without an intercept.
    curvature : float
        The loss's curvature there, against which a penalty's shape is measured.
    unit : float
        The typical size of a row's gradient there.
    """

    predictor: Array
    curvature: float = 1.0
    unit: float = 1.0


@dataclass(frozen=True, eq=False)
class Hessian:
    """The second derivative of a loss in η. This class is diagonal, and a subclass adds the rest.

    Attributes
    ----------
    diagonal : ndarray
        In the shape of η, with the row weights included.
    coupled : bool
        Whether there is more to it than the diagonal.
    """

    diagonal: Array
    coupled: ClassVar[bool] = False

    def off_diagonal(self, change: Array) -> Array:
        """The product of everything but the diagonal with a change of η."""
        return np.zeros(change.shape)

    def product(self, change: Array) -> Array:
        """The product with a change of η."""
        product = self.diagonal * change
        return product + self.off_diagonal(change) if self.coupled else product

    def products(self, changes: Array) -> Array:
        """The product with each row of a matrix, for a loss with one output."""
        return np.array([self.product(change) for change in changes])


@dataclass(frozen=True, eq=False)
class RowHessian(Hessian):
    """A Hessian that couples the outputs within each row, and no row with another.

    The entry that joins two outputs of a row is minus the product of their `factors`.
    """

    factors: Array
    coupled = True

    def off_diagonal(self, change: Array) -> Array:
        moves = self.factors * change
        moves -= moves.sum(axis=1, keepdims=True)
        moves *= self.factors
        return moves


class Loss(ABC):
    """The mean loss of some rows.

    Attributes
    ----------
    weights : ndarray
        Of the rows. They sum to one.
    null : NullModel
    center : float or ndarray
        What is added back to the intercept: the level that was taken from the response, or minus
        that of the offset. So a large common level costs no precision.
    bound : float or None
        A bound on the curvature for each unit of weight, if there is one.
    longest_step : float
        The root mean square change of η beyond which a Newton step is not to be trusted.
    lowest : float
        The least `total` that any η could give.
    coupled : bool
        Whether the Hessian has more than a diagonal.
    noise_range : tuple or None
        For a loss that inference covers, the lowest and highest variance of the noise, as a
        multiple of the curvature. Both are one if the loss is the whole likelihood.
    """

    weights: Array
    null: NullModel
    center: Array | float = 0.0
    bound: float | None = None
    longest_step = float("inf")
    quadratic = False
    convex = True
    coupled = False
    noise_range: tuple[float, float] | None = None

    @property
    def n_outputs(self) -> int:
        return len(self.null.predictor)

    @property
    def lowest(self) -> float:
        return 0.0

    @abstractmethod
    def total(self, eta: Array) -> float:
        """The loss."""

    @abstractmethod
    def noise(self, eta: Array) -> Array:
        """The derivative in η over the row's weight. At the truth, the paper's effective noise."""

    @abstractmethod
    def hessian(self, eta: Array) -> Hessian:
        """The second derivative in η."""

    def slope(self, eta: Array) -> Array:
        """The derivative in η."""
        return by_row(self.weights, self.noise(eta))

    def mean_curvature(self, eta: Array) -> float:
        """The weighted mean, over the rows, of the Hessian's diagonal."""
        return float(self.hessian(eta).diagonal.sum())

    def vanishing(self, eta: Array) -> Array | None:
        """If the mean must be positive, the rows with a y of zero that it has nearly reached."""
        return None

    def misfit(self, eta: Array) -> Array | None:
        """If a few rows can make up most of the noise, residuals to which all rows add alike."""
        return None

    def safe_diagonal(self, eta: Array) -> Array:
        """The diagonal Hessian of a parabola that lies above the loss, or of a likely one."""
        return by_row(self.weights, np.full(eta.shape, self.bound or self.null.curvature))

    def newton_hessian(self, eta: Array, damping: float) -> Hessian:
        """A semidefinite Hessian for a Newton step, with some of `safe_diagonal` mixed in."""
        hessian = self.hessian(eta)
        if not damping:
            return hessian
        return replace(hessian, diagonal=hessian.diagonal + damping * self.safe_diagonal(eta))

    def null_predictor(self) -> Array:
        """η of the null model."""
        if self.n_outputs == 1:
            return np.full(len(self.weights), self.null.predictor[0])
        # In Fortran order, like the products with X, sums over a row's outputs are quick.
        return np.repeat(self.null.predictor[:, None], len(self.weights), axis=1).T
