"""Levels of Tukey's loss, which start from a robust fit and not from the null model.

At its final scale the loss ignores most rows of a poor fit, so the null model is usually a fixed
point at every level, and nothing would ever come down from it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ...._numerics.robust import m_scale
from ...._util.cached import cached
from ...._util.typing import Array
from ....families import PointwiseLoss, RobustFamily
from ....penalties import BlockPenalty
from ..._core.smooth import SmoothPoint
from ..._linear.linear_model import LinearModel
from ..._path.coordinate import CoordinateLevels
from ..._path.homotopy import fit_level
from ..._path.levels import LevelSolver, LLALevels, Position, Solution
from ..._path.universal import PILOT
from ..._working_set.batch_bounds import BoundedPoint

# The first level of a grid is found to this ratio, which is less than the grid's own spacing.
ALPHA_MAX_RATIO = 1.02
# A start whose residuals are within this factor of the final scale keeps most rows inside the
# cutoff. A worse one is refitted at wider scales, each narrower than the last by this factor.
SCALE_STEP = 2
# A path's fallbacks are at levels this ratio apart, and no more than so many.
RUNG_RATIO, MOST_RUNGS = 2.0, 40


def _objective(penalty: BlockPenalty, point: SmoothPoint) -> float:
    return point.loss + penalty.value(point.x)


class RobustLevels(LevelSolver):
    """Gives another solver its starts. `home` is a robust fit at about the level `home_alpha`.

    A single level starts from there. A path goes on from each level to the next, for as long as
    that is better than what comes of the robust fit.
    """

    def __init__(self, solver: LevelSolver, home: Array, home_alpha: float) -> None:
        super().__init__(solver.model, solver.penalty, solver.settings)
        self._solver, self._home_alpha = solver, home_alpha
        self._home = self.model.point(self.penalty.project(home))

    def _rough(self, model: LinearModel, start: Array, alpha: float) -> Array:
        kind = CoordinateLevels if self.penalty.shape.compiled else LLALevels
        return fit_level(
            kind(model, self.penalty, PILOT._replace(max_iter=20)), alpha, start
        ).point.x

    def _is_null(self, x: Array) -> bool:
        return not x[self.penalty.weights > 0].any()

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
            wide = LinearModel(model.design, loss.under(family.with_scale(scale)))
            point = model.point(self._rough(wide, point.x, alpha))
            scale = min(scale / SCALE_STEP, m_scale(loss.y - point.predictor, model.weights))
        return point

    def solve(self, alpha: float, start: Position) -> Solution:
        penalty, home = self.penalty.at(alpha), self._home

        def worse_than_home(point: SmoothPoint) -> bool:
            return _objective(penalty, point) > _objective(penalty, home)

        restart = start.alpha >= self._home_alpha
        if start.given and (point := start.point) is not None:
            point = self._graduated(point, alpha) if worse_than_home(point) else point
            start, restart = start._replace(point=point), worse_than_home(point)
        if restart:
            start = Position(home, self._home_alpha)
        return self._solver.solve(alpha, start._replace(from_null=False))

    @cached
    def _ladder(self) -> list[SmoothPoint]:
        """The robust fit, and rough fits at rising levels from there, while they have features."""
        rungs = [self._home]
        for k in range(1, MOST_RUNGS):
            x = self._rough(self.model, rungs[-1].x, self._home_alpha * RUNG_RATIO**k)
            if self._is_null(x):
                break
            rungs.append(self.model.point(x))
        return rungs

    def solve_leading(self, alphas: Sequence[float], start: Position) -> Iterator[Solution]:
        if start.point is None or self._is_null(start.point.x):
            yield self.solve(alphas[0], start)
            return
        for solution in self._solver.solve_leading(alphas, start._replace(from_null=False)):
            penalty = solution.penalty
            rung = min(self._ladder, key=lambda point: _objective(penalty, point))
            if _objective(penalty, rung) < (1 - PILOT.tol) * solution.result.objective:
                restart = Position(rung, penalty.alpha, from_null=False)
                yield self._solver.solve(penalty.alpha, restart)
                return
            yield solution

    def advance(self, alpha: float, start: Position) -> SmoothPoint:
        return self._solver.advance(alpha, start)

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint | BoundedPoint) -> bool:
        return self._solver.locally_convex(penalty, point)

    def residual(self, penalty: BlockPenalty, point: SmoothPoint, rho: Array | float) -> float:
        return self._solver.residual(penalty, point, rho)
