"""Local linear approximation."""

from __future__ import annotations

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...penalties import BlockPenalty, Penalty, resolve_shape
from .._core.line_search import LineSearch
from .._core.loop import iterate
from .._core.smooth import Differentiable, Smooth, SmoothPoint
from .._core.surrogate import Point
from .penalized import PenalizedMethod
from .thresholding import Thresholding


class LLA(PenalizedMethod):
    """Minimise a smooth function plus a penalty through a sequence of weighted lasso problems.

    The weights are the penalty's slopes at the last iterate. The residual is that of a thresholding
    step on the weighted lasso, which vanishes exactly at a fixed point.

    Parameters
    ----------
    smooth : Smooth
    penalty : skbregman.penalties.Penalty
        Not "l0" or "bridge", which have no finite slope at zero.
    """

    majorizes = True

    def __init__(self, smooth: Differentiable, penalty: Penalty | BlockPenalty) -> None:
        super().__init__(smooth, penalty)
        shape = resolve_shape(penalty.rule) if isinstance(penalty, Penalty) else penalty.shape
        shape.require_tangent()

    def gap(self, point: SmoothPoint, at: SmoothPoint) -> float:
        tangent, penalty = self._penalty.tangent(at.x), self._penalty
        rise = penalty.value(point.x) - penalty.value(at.x)
        return rise - (tangent.value(point.x) - tangent.value(at.x))

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array | SmoothPoint:
        def value(x: Array) -> float:
            return inner(x).loss + inverse_step * dot(x - anchor.x, x - anchor.x) / 2

        def gradient(x: Array) -> Array:
            return inner(x).gradient + inverse_step * (x - anchor.x)

        def inner(x: Array) -> SmoothPoint:
            if latest[0].x is not x:
                latest[0] = self.make_point(x)
            return latest[0]

        latest = [at]
        tangent = self._penalty.tangent(at.x)
        lasso = Thresholding(Smooth(value, gradient), tangent)
        start = lasso.make_point(tangent.project(at.x))
        tol = 1e-7 * lasso.residual(start, 1.0)
        search = LineSearch(1.0)
        result, _ = iterate(lasso, start, search, tol=tol, max_iter=10_000, acceleration="first")
        return result.x

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        tangent = self._penalty.tangent(point.x)
        return tangent.residual(point.x, point.gradient, 1.0) / self._smooth.gradient_unit

    def kept_gap(self, old: SmoothPoint, new: SmoothPoint) -> float:
        lasso_gap = self._penalty.tangent(old.x).gap(old.x, new.x)
        return self._smooth.gap_between(old, new) + lasso_gap
