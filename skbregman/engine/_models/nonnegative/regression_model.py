"""The Itakura-Saito loss of one or many responses against a nonnegative design."""

from __future__ import annotations

import numpy as np

from ...._numerics.linalg import matmul
from ...._util.typing import Array
from ....design import Design
from ....families import PointwiseLoss, PowerSpectrum
from ..._core.smooth import SmoothPoint
from ..._linear.linear_model import LinearModel


def steepest_curvature(y: Array, eta: Array, axis: int) -> Array:
    """A bound on the loss's true and expected curvatures, over the rows of each response."""
    terms = np.maximum(y, eta)
    terms /= eta * eta * eta
    return 2 * terms.max(axis=axis)


class SpectralModel(LinearModel):
    """A model in which each response, and so its coefficients, is divided by its own `sizes`.

    Zero coefficients have infinite loss. So without a baseline, the null model is `even`.

    Attributes
    ----------
    even : SmoothPoint
        The best fit in which every usable column has the same mean.
    sizes : ndarray
        The mean of each response. Dividing by it puts quiet and loud frames on one footing.
    """

    loss: PointwiseLoss

    def __init__(self, design: Design, y: Array, usable: Array) -> None:
        weights, columns = design.weights, y.reshape(len(y), -1)
        self.sizes = matmul(columns.T, weights)
        self.alpha_unit = 1 / float(np.median(self.sizes))
        # Products with the design come out in Fortran order, and y is read beside them.
        columns = np.divide(columns, self.sizes, order="F")
        y = columns[:, 0] if len(self.sizes) == 1 else columns
        loss = PowerSpectrum().bind(y, weights, True)
        means = design.rmatvec(weights)
        allowed = np.append(usable, [True] * design.scaling.intercept).astype(bool) & (means > 0)
        shape = np.divide(1.0, means, out=np.zeros(len(means)), where=allowed)
        profile = design.matvec(shape)
        heights = matmul(columns.T, weights / profile)
        predictor = np.outer(heights, profile).T.reshape(loss.y.shape)
        self.even = SmoothPoint(self, np.outer(heights, shape).ravel(), predictor)
        super().__init__(design, loss)

    def _null_point(self, gradient: Array | None) -> SmoothPoint:
        return super()._null_point(gradient) if self.design.scaling.intercept else self.even

    def unscaled(self, columns: Array, x: Array) -> tuple[Array, Array, Array]:
        features, coef, intercept = super().unscaled(columns, x)
        return features, coef * self.sizes[:, None], intercept * self.sizes

    def from_user(self, coef: Array, intercept: Array | None = None) -> Array:
        sizes = self.sizes
        return super().from_user(
            coef / sizes[:, None], None if intercept is None else intercept / sizes
        )

    def stored_point(self, coef: Array, intercept: Array | float) -> SmoothPoint:
        return self.point(self.from_user(np.atleast_2d(coef), np.atleast_1d(intercept)))

    def push(self, point: SmoothPoint) -> Array:
        """The positive term of the gradient."""
        return self.pull_back((self.weights / point.predictor.T).T)

    def metric(self, point: SmoothPoint) -> Array:
        """A diagonal matrix that bounds the expected Hessian at a point, for one product.

        It is De Pierro's: the Hessian has no negative entry, so its weighted row sums will do.
        """
        even = self.even
        sums = self.pull_back((self.weights * (even.predictor / point.predictor**2).T).T)
        return np.divide(sums, even.x, out=self.rho.copy(), where=(even.x > 0) & (sums > 0))

    def local_rho(self, point: SmoothPoint) -> Array:
        """For each coordinate, a bound on the curvature at a point.

        The curvature grows without limit as a fit nears zero. With a smaller ρ, a coefficient that
        is tiny but decisive would look settled.
        """
        steepest = steepest_curvature(self.loss.y, point.predictor, 0)
        return (self.rho.reshape(self.shape) * np.reshape(steepest, (-1, 1))).ravel()
