"""Where fits under Tukey's loss start: from a robust fit, and not from the null model.

At its final scale the loss ignores most rows of a poor fit, so the null model is usually a fixed
point at every alpha, and nothing would ever come down from it.
"""

from __future__ import annotations

from ...._numerics.linalg import dot
from ...._numerics.robust import m_scale
from ....families import PointwiseLoss, RobustFamily
from ....penalties import L1
from ..._core.smooth import SmoothPoint
from ..._linear.linear_model import LinearModel
from ..._path.coordinate import CoordinateSolver
from ..._path.solver import Solution, Start
from ..._path.starts import Starts, objective
from ..._path.universal import PILOT

# The first alpha of a grid is found to this ratio, which is less than the grid's own spacing.
ALPHA_MAX_RATIO = 1.02
# A start whose residuals are within this factor of the final scale keeps most rows inside the
# cutoff. A worse one is refitted at wider scales, each narrower than the last by this factor.
SCALE_STEP = 2
# Coefficients cancel if their terms are so many times as large as their sum.
CANCELLING = 10


class RobustStarts(Starts):
    """A single fit starts from the first fit. So does a path, for as long as it is empty."""

    _from_null = False

    def _find_alpha_max(self) -> float:
        def is_null(alpha: float) -> bool:
            return self._is_null(self._rough(self.model, self._home.x, alpha))

        low = high = self._home_alpha
        if high == 0:
            return 0.0
        for _ in range(100):
            if is_null(high):
                break
            low, high = high, 4 * high
        if low == high:
            low = 1e-3 * high
        while high > ALPHA_MAX_RATIO * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if is_null(middle) else (middle, high)
        return high

    def _graduated(self, point: SmoothPoint, alpha: float) -> SmoothPoint:
        """Refit a distant start while the scale comes down from that of its own residuals."""
        model, loss = self.model, self.model.loss
        assert isinstance(loss, PointwiseLoss) and isinstance(loss.family, RobustFamily)
        family, scale = loss.family, m_scale(loss.y - point.predictor, model.weights)
        for _ in range(40):
            if scale <= SCALE_STEP * family.scale:
                break
            wide = LinearModel(model.design, loss.under(family.with_estimates({"scale_": scale})))
            point = model.point(self._rough(wide, point.x, alpha))
            scale = min(scale / SCALE_STEP, m_scale(loss.y - point.predictor, model.weights))
        return point

    def solve(self, alpha: float, start: Start) -> Solution:
        penalty, home = self.penalty.at(alpha), self._home

        def worse_than_home(point: SmoothPoint) -> bool:
            return objective(penalty, point) > objective(penalty, home)

        restart = start.alpha >= self._home_alpha
        if start.given and (point := start.point) is not None:
            point = self._graduated(point, alpha) if worse_than_home(point) else point
            start, restart = start._replace(point=point), worse_than_home(point)
        if not restart:
            return self._solver.solve(alpha, start._replace(from_null=False))
        solution = self._solver.solve(alpha, Start(home, self._home_alpha, from_null=False))
        if not (penalty.concavity > 0 and self._cancels(solution.point)):
            return solution
        # The penalty is flat so far out, and cannot bring them back. The lasso's can.
        lasso = CoordinateSolver(self.model, self.penalty.with_shape(L1), PILOT)
        point = lasso.fit(penalty.level, home.x).point
        other = self._solver.solve(alpha, Start(point, alpha, from_null=False))
        return other if other.result.objective < solution.result.objective else solution

    def _cancels(self, point: SmoothPoint) -> bool:
        """Whether huge coefficients of nearly dependent columns cancel each other."""
        apart = dot(point.x * self.model.design.curvature, point.x)
        return apart > CANCELLING**2 * dot(self.model.weights * point.predictor, point.predictor)

    def _may_miss(self, alpha: float) -> bool:
        return True

    def _leads_on(self, start: Start) -> bool:
        return start.point is not None and not self._is_null(start.point.x)
