"""The log-likelihood of some columns as a quadratic, which for least squares is exact."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from .._numerics.linalg import dot, matmul
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._linear.restriction import Restriction
from ..engine._path.criteria import EXACT_SHARE

# A move is trusted while the loss bends at most this many times as much as the quadratic does.
TRUSTED_BEND = 1.5
# Newton steps from a shrunken fit to an unshrunken one.
REFIT_STEPS = 6


def mean_curvature(model: LinearModel, point: SmoothPoint) -> float:
    """That of a row's loss. Where rows are coupled, it is the null model's."""
    if model.loss.coupled:
        return model.loss.null.curvature
    return model.loss.mean_curvature(point.predictor)


def noise_variance(model: LinearModel, point: SmoothPoint, size: float, used: float) -> float:
    """The variance of the noise over the loss's curvature, at a fit of `used` coefficients.

    It is Pearson's estimate, held to the range that the loss allows.
    """
    low, high = model.loss.noise_range or (0.0, np.inf)
    if low == high:
        return low
    curvature = model.loss.hessian(point.predictor).diagonal
    pearson = dot(point.slope, point.slope / np.maximum(curvature, 1e-300))
    floor = EXACT_SHARE * abs(model.null.loss - model.loss.lowest) * model.is_quadratic + 1e-300
    return max(pearson * size / max(size - used, 1.0), low, floor)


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
    def at(
        cls, model: LinearModel, columns: Array, point: SmoothPoint, rows: float
    ) -> QuadraticLoss:
        """The expansion of `rows` times the loss at a point whose nonzeros are among `columns`."""
        restriction, null = Restriction(model, columns), model.null
        gram = restriction.hessian(model.loss.hessian(point.predictor))
        gradient = restriction.gradient(point.slope)
        # A saturating loss is flat along its fit, and would forget how much the fit explains.
        away = (point.x - null.x)[columns]
        lean = matmul(gram, away)
        bend, wanted = dot(away, lean), 2 * (null.loss - point.loss + dot(gradient, away))
        stretch = 0.0
        if wanted > bend > 0 and not model.is_quadratic:
            stretch = (1 / bend - 1 / wanted) / rows
            gram += (wanted / bend - 1) / bend * np.outer(lean, lean)
        gram *= rows
        linear = matmul(gram, point.x[columns]) - rows * gradient
        unit = rows * max(mean_curvature(model, point), model.loss.null.curvature / 4)
        squares = 2 * rows * null.loss + 1e-300
        return cls(columns, np.ascontiguousarray(gram), linear, squares, unit, stretch)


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


def refitted(
    model: LinearModel, point: SmoothPoint, columns: Array, ridges: Array, size: float
) -> SmoothPoint:
    """The point after some of its coefficients have been fitted again, with these ridges."""
    restriction = Restriction(model, columns)
    for _ in range(REFIT_STEPS if len(columns) else 0):
        hessian = restriction.hessian(model.loss.hessian(point.predictor)) + np.diag(ridges)
        gradient, target = restriction.gradient(point.slope), point.x.copy()
        target[columns] -= lstsq(hessian, gradient + ridges * point.x[columns], 1e-12)[0]
        point = move_towards(model, point, target, size)
    return point
