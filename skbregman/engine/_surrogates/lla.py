"""Local linear approximation."""

from __future__ import annotations

from typing import Any

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...penalties import Penalty
from .._core.line_search import LineSearch
from .._core.loop import iterate
from .._core.smooth import Smooth, SmoothPoint
from .._core.surrogate import Point
from .penalized import PenalizedSurrogate
from .thresholding import Thresholding


def refuse_infinite_slope(rule: object) -> None:
    """Raise for a penalty that has no tangent at zero."""
    if rule in ("l0", "bridge"):
        raise ValueError(
            f"LLA and mirror descent cannot take the {rule!r} penalty, whose slope at zero is "
            "infinite. Use another solver, or another penalty."
        )


class LLA(PenalizedSurrogate):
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
    _rho: Any = 1.0

    def __init__(self, smooth: Smooth, penalty: Penalty) -> None:
        super().__init__(smooth, penalty)
        refuse_infinite_slope(penalty.rule)

    def gap(self, point: Any, at: Any) -> float:
        tangent, penalty = self._penalty.tangent(at.x), self._penalty
        rise = penalty.value(point.x) - penalty.value(at.x)
        return rise - (tangent.value(point.x) - tangent.value(at.x))

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Array | Point:
        def value(x: Array) -> float:
            return inner(x).loss + inverse_step * dot(x - anchor.x, x - anchor.x) / 2

        def gradient(x: Array) -> Array:
            return inner(x).gradient + inverse_step * (x - anchor.x)

        def inner(x: Array) -> SmoothPoint:
            if latest[0].x is not x:
                latest[0] = self._point(x)
            return latest[0]

        latest = [at]
        tangent: Any = self._penalty.tangent(at.x)
        lasso = Thresholding(Smooth(value, gradient), tangent)
        start = lasso._point(tangent.project(at.x))
        tol = 1e-7 * lasso.residual(start, self._rho)
        search = LineSearch(self._rho)
        result, _ = iterate(lasso, start, search, tol=tol, max_iter=10_000, acceleration="first")
        return result.x

    def residual(self, point: Any, inverse_step: float) -> float:
        tangent = self._penalty.tangent(point.x)
        return tangent.residual(point.x, point.gradient, self._rho) / self._smooth._unit

    def _kept_gap(self, old: Any, new: Any) -> float:
        lasso_gap = self._penalty.tangent(old.x).gap(old.x, new.x)
        return self._smooth._gap(old, new) + lasso_gap
