"""The log-likelihood of some columns as a quadratic, which for least squares is exact."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._numerics.linalg import dot, matmul
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._linear.restriction import Restriction
from ..engine._linear.separation import is_running

# A move is trusted while the loss bends at most this many times as much as the quadratic does.
TRUSTED_BEND = 1.5
# A fit that explains less than this share of the loss is the null model, up to rounding.
NEAR_NULL = 1e-9
# A direction with less than this share of the curvature is not determined by the data.
FLAT = 1e-12
# Newton's method ends once a step would gain less than this in the log-likelihood, or in time.
LEAST_GAIN, MOST_STEPS = 1e-7, 100
# If that step still `is_running`, the maximum is at infinity. A coefficient is on its way there if
# it has this share of the largest entry of the step.
RUNAWAY_SHARE = 1e-3


def mean_curvature(model: LinearModel, point: SmoothPoint) -> float:
    """That of a row's loss. Where rows are coupled, it is the null model's."""
    if model.loss.coupled:
        return model.loss.null.curvature
    return model.loss.mean_curvature(point.predictor)


class QuadraticLoss(NamedTuple):
    """Twice the negative log-likelihood is ``squares − 2·linear·b + b·gram·b``, for coefficients b.

    For least squares, it is that over the unknown variance of the noise.

    Attributes
    ----------
    columns : ndarray
        Those of the design that b belongs to.
    unit : float
        The diagonal entry of `gram` for a typical column.
    stretch : float
        The variance of a factor common to all coefficients, which `gram` leaves out.
    """

    columns: Array
    gram: Array
    linear: Array
    squares: float
    unit: float
    stretch: float

    @classmethod
    def at(cls, model: LinearModel, columns: Array, point: SmoothPoint) -> QuadraticLoss:
        """The expansion of the mean loss at a point whose nonzeros are among `columns`."""
        restriction, null = Restriction(model, columns), model.null
        gram = restriction.hessian(model.loss.information(point.predictor))
        gradient = restriction.gradient(point.slope)
        # A saturating loss is flat along its fit, and would forget how much the fit explains.
        away = (point.x - null.x)[columns]
        lean = matmul(gram, away)
        bend, wanted = dot(away, lean), 2 * (null.loss - point.loss + dot(gradient, away))
        stretch = 0.0
        if wanted > bend > NEAR_NULL * abs(null.loss) and not model.is_quadratic:
            stretch = 1 / bend - 1 / wanted
            gram += (wanted / bend - 1) / bend * np.outer(lean, lean)
        linear = matmul(gram, point.x[columns]) - gradient
        unit = max(mean_curvature(model, point), model.loss.null.curvature / 4)
        return cls(columns, np.ascontiguousarray(gram), linear, 2 * null.loss, unit, stretch)

    def times(self, rows: float) -> QuadraticLoss:
        """The expansion of so many times the loss."""
        gram, linear, squares = rows * self.gram, rows * self.linear, rows * self.squares + 1e-300
        return QuadraticLoss(
            self.columns, gram, linear, squares, rows * self.unit, self.stretch / rows
        )


def move_towards(model: LinearModel, point: SmoothPoint, target: Array, size: float) -> SmoothPoint:
    """The point at `target`, or as far towards it as the quadratic at `point` can be trusted."""
    reached = model.point(target)
    step, change = target - point.x, reached.predictor - point.predictor
    slope = dot(point.slope, change)
    bend = dot(change, model.loss.hessian(point.predictor).product(change)) / 2
    for share in 0.5 ** np.arange(30, dtype=np.intp):
        moved = model.point(point.x + share * step, point.predictor + share * change)
        if moved.loss - point.loss - share * slope <= TRUSTED_BEND * share**2 * bend + 1 / size:
            return moved
    return point


def inverse_of(hessian: Array) -> tuple[Array, Array]:
    """A generalised inverse, and as columns, the directions that it leaves undetermined."""
    if not len(hessian):
        return hessian, hessian
    diagonal = hessian.diagonal()
    known = diagonal > FLAT**2 * diagonal.max()
    unit = 1 / np.sqrt(np.where(known, diagonal, np.inf))
    values, vectors = eigh(hessian * unit * unit[:, None])
    kept = values > FLAT * values[-1]
    root = vectors[:, kept] * unit[:, None] / np.sqrt(values[kept])
    flat = np.where(np.abs(vectors[:, ~kept]) > 1e-4, vectors[:, ~kept], 0.0)
    return matmul(root, root.T), flat * np.where(known, unit, 1.0)[:, None]


class Maximum(NamedTuple):
    """Of the likelihood in some `columns`, each with a ridge. `inverse` is that of its Hessian.

    `runaway` has the sign of each coefficient that is on its way to infinity, and otherwise zero.
    """

    point: SmoothPoint
    columns: Array
    ridges: Array
    inverse: Array
    runaway: Array

    @property
    def objective(self) -> float:
        return self.point.loss + dot(self.ridges, self.point.x[self.columns] ** 2) / 2


def maximize(
    model: LinearModel, point: SmoothPoint, columns: Array, ridges: Array, size: float
) -> Maximum:
    """By Newton's method from a point, whose other coefficients stay. The rows count as `size`."""
    if not len(columns):
        return Maximum(point, columns, ridges, np.zeros((0, 0)), np.zeros(0))
    # Tweedie's loss has the units of a power of y, which its curvature shares.
    restriction, scale = Restriction(model, columns), size / model.loss.null.curvature

    def inverse_at(point: SmoothPoint) -> Array:
        hessian = restriction.hessian(model.loss.hessian(point.predictor))
        return inverse_of(hessian + np.diag(ridges))[0]

    inverse = inverse_at(point)
    for _ in range(MOST_STEPS):
        gradient = restriction.gradient(point.slope) + ridges * point.x[columns]
        step, target = -matmul(inverse, gradient), point.x.copy()
        target[columns] += step
        last, point = point, move_towards(model, point, target, size)
        if model.is_quadratic or point is last:
            break
        inverse = inverse_at(point)
        if -dot(gradient, step) * scale < LEAST_GAIN:
            break
    runaway = np.sign(step) * (np.abs(step) > RUNAWAY_SHARE * np.abs(step).max()) * (ridges == 0)
    if model.is_quadratic or not is_running(model, restriction.predictor(step)):
        runaway[:] = 0
    return Maximum(point, columns, ridges, inverse, runaway)
