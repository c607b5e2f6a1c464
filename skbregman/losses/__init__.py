"""The loss as the solvers see it: a function of the whole linear predictor η. Not a public module.

A loss is bound to the response and the row weights, and never sees X. η has an entry for each row,
or a column for each output if there are several. Any offset is inside the loss, and not part of η.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import solve_semidefinite
from .._util.typing import Array
from ._kernel import Hessian as Hessian
from ._kernel import LossKernel as LossKernel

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


class Loss:
    """The mean loss of some rows.

    Attributes
    ----------
    weights : ndarray
        Of the rows. They sum to one.
    kernel : LossKernel
        Its value and derivatives, in compiled code.
    null : NullModel
    center : float or ndarray
        What is added back to the intercept: the constant that was taken from the response, or minus
        that of the offset. So a large common constant costs no precision.
    bound : float or None
        A bound on the curvature for each unit of weight, if there is one.
    longest_step : float
        A Newton step is not to be trusted if it takes a typical ``|η|`` beyond this plus ``2|η|``.
    trusted_bend : float
        A curvature over so many times the null model's holds only very near a fit.
    lowest : float
        The least `total` that any η could give.
    coupled : bool
        Whether the Hessian has more than a diagonal.
    noise_range : tuple or None
        For a loss that inference covers, the lowest and highest variance of the noise, as a
        multiple of the curvature. Both are one if the loss is the whole likelihood.
    ratio : str or None
        What the exponential of a coefficient is called, if it means anything.
    universal_by_misfit : bool
        Whether the pilot of ``alpha="universal"`` is judged by `misfit`, as that of "auto" is.
    """

    weights: Array
    kernel: LossKernel
    null: NullModel
    center: Array | float = 0.0
    bound: float | None = None
    longest_step = trusted_bend = float("inf")
    quadratic = False
    convex = True
    coupled = False
    universal_by_misfit = True
    noise_range: tuple[float, float] | None = None
    ratio: str | None = None

    @property
    def n_outputs(self) -> int:
        return len(self.null.predictor)

    @property
    def lowest(self) -> float:
        return 0.0

    def total(self, eta: Array) -> float:
        """The loss."""
        return self.kernel.total_and_slope(eta)[0]

    def slope(self, eta: Array) -> Array:
        """The derivative in η."""
        return self.kernel.total_and_slope(eta)[1]

    def noise(self, eta: Array) -> Array:
        """`slope` over the row's weight. At the truth, it is the paper's effective noise."""
        slope = self.slope(eta).T
        return np.divide(slope, self.weights, out=slope, where=self.weights > 0).T

    def hessian(self, eta: Array) -> Hessian:
        """The second derivative in η."""
        return self.kernel.hessian(eta)

    def information(self, eta: Array) -> Hessian:
        """The mean of `hessian` over the responses that η would give."""
        return self.hessian(eta)

    def row_scores(self, eta: Array, columns: Array) -> Array:
        """Each row's own share of the derivative along each of some changes of η.

        The shares of different rows are about independent, even if the loss couples them.
        """
        return self.slope(eta)[:, None] * columns

    def newton_hessian(self, eta: Array, damping: float = 0.0) -> Hessian:
        """A semidefinite Hessian. With full `damping`, its parabola lies above the loss."""
        return self.kernel.hessian(eta, damping)

    def shift(self, eta: Array) -> Array:
        """The Newton step of the intercepts alone."""
        hessian, pull = self.hessian(eta), -self.slope(eta).sum(axis=0)
        if not hessian.couples_outputs:
            return pull / np.maximum(hessian.diagonal.sum(axis=0), 1e-300)
        bends = [hessian.product(np.tile(e, (len(eta), 1))).sum(axis=0) for e in np.eye(len(pull))]
        step = solve_semidefinite(np.array(bends), pull)[0]
        return step - step.mean()

    def mean_curvature(self, eta: Array) -> float:
        """The weighted mean, over the rows, of the Hessian's diagonal."""
        return float(self.hessian(eta).diagonal.sum())

    def least_noise(self) -> float:
        """The variance that `noise` has at the truth, if that is known in advance."""
        return 0.0

    def vanishing(self, eta: Array) -> Array | None:
        """If the mean must be positive, the rows with a y of zero that it has nearly reached."""
        return None

    def misfit(self, eta: Array) -> Array | None:
        """If the gradients are a poor measure of a fit, residuals to which all rows add alike."""
        return None

    def null_predictor(self) -> Array:
        """η of the null model."""
        if self.n_outputs == 1:
            return np.full(len(self.weights), self.null.predictor[0])
        # In Fortran order, like the products with X, sums over a row's outputs are quick.
        return np.repeat(self.null.predictor[:, None], len(self.weights), axis=1).T
