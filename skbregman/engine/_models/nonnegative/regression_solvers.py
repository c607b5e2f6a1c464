"""The solvers of nonnegative Itakura-Saito regression, and where they start."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...._numerics.linalg import dot
from ...._numerics.ranking import largest
from ...._util.typing import Array
from ....penalties import L1, BlockPenalty
from ..._core.result import as_history
from ..._core.settings import Settings
from ..._core.smooth import SmoothPoint
from ..._path.coordinate import CoordinateSolver
from ..._path.matrix_free import MatrixFreeSolver
from ..._path.solver import PathSolver, Solution, Start
from ..._working_set.record import Record
from .regression import FrameNewton, Multiplicative, ProjectedGradient, SpectralMethod
from .regression_model import SpectralModel
from .rows import TRACE

# Responses are solved together if they are enough to share a product, and if the columns are so
# few that a full Hessian for each response costs less than a working set's overhead.
MANY_RESPONSES = 8
FEW_COLUMNS = 160
# Multiplicative steps warm a start up for as long as each leaves at most this share of the loss.
WARM_UP, WARM_UP_SHARE = 10, 0.95
# A zero of a start is lifted to this share of the even fit, where the loss or the step needs that.
LIFT = 1e-3
# Without columns, the first runs in one metric take so many steps.
FIRST_STEPS = 10
# For an alpha that a search only judges.
ROUGH = Settings(tol=1e-3, max_iter=1)

# A start that is thinned keeps so many columns, and its working set then grows. That takes about
# `GROWTH_STEPS` Newton steps of the final size, and Python's overhead, counted in multiply-adds.
THIN_SIZE = 100
GROWTH_STEPS, GROWTH_OVERHEAD = 5, 3.5e8


def _thinning_pays(n_rows: int, n_columns: int) -> bool:
    """Whether one step on all columns costs more than growing a support, which the rows limit."""

    def step_cost(size: int) -> float:
        return n_rows * size**2 + size**3 / 3

    return step_cost(n_columns) > max(GROWTH_STEPS * step_cost(n_rows), GROWTH_OVERHEAD)


class _SpectralSolver(PathSolver):
    model: SpectralModel

    def _find_alpha_max(self) -> float:
        """Without a baseline no alpha gives zeros. This one about halves the coefficients."""
        model, penalty = self.model, self.penalty
        if model.design.scaling.intercept:
            return super()._find_alpha_max()
        overshoot = penalty.with_shape(L1).at(1.0).overshoot(-model.push(model.even), 1.0)
        return 2 * overshoot / (penalty.l1_ratio or 1.0)

    def _inside(self, point: SmoothPoint | None) -> SmoothPoint | None:
        """A start at which the loss is finite."""
        if point is None or np.isfinite(point.loss):
            return point
        return self.model.point(point.x + LIFT * self.model.even.x)

    def _warmed_up(self) -> SmoothPoint:
        """The even fit after a few multiplicative steps, which cheaply find each size roughly."""
        model, point = self.model, self.model.even
        for _ in range(WARM_UP):
            push = model.push(point)
            ratio = np.divide(push - point.gradient, push, out=np.ones(len(push)), where=push > 0)
            moved = model.point(point.x * np.maximum(ratio, LIFT))
            if not moved.loss < WARM_UP_SHARE * point.loss:
                return moved if moved.loss < point.loss else point
            point = moved
        return point

    def _thinned(self, point: SmoothPoint) -> SmoothPoint:
        """The start on fewer columns, for a solver whose steps cost more with their number."""
        return point

    def _first_stage(self, start: Start) -> float:
        staged = self.model.design.scaling.intercept and self.penalty.concavity
        return super()._first_stage(start) if staged else 0.0

    def _first_point(self, alpha: float, start: Start) -> SmoothPoint:
        model, point = self.model, self._inside(start.point)
        if point is None and not (alpha and model.design.scaling.intercept):
            return self._thinned(min(self._warmed_up(), model.null, key=lambda p: p.loss))
        return point or self.base


class SpectralNewtonSolver(_SpectralSolver, CoordinateSolver):
    """A few multiplicative steps, and then Newton steps."""

    def _thinned(self, point: SmoothPoint) -> SmoothPoint:
        """A start on the largest columns alone, if Newton steps on all of them would cost more."""
        model, (outputs, width), n = self.model, self.model.shape, self.model.design.n_rows
        if outputs > 1 or not _thinning_pays(n, width):
            return point
        x, kept = np.zeros(width), largest(point.x * model.design.rmatvec(model.weights), THIN_SIZE)
        x[kept] = point.x[kept]
        thin = model.point(x)
        if not np.isfinite(thin.loss):
            return point
        height = dot(model.weights, model.loss.y / thin.predictor)
        return model.point(height * x, height * thin.predictor)

    @property
    def _solves_together(self) -> bool:
        return self.model.shape[0] >= MANY_RESPONSES and self.model.shape[1] <= FEW_COLUMNS

    def follow(self, alphas: Array, start: Start, record: Record) -> Start:
        kind = PathSolver if self._solves_together else CoordinateSolver
        return kind.follow(self, alphas, start, record)

    def advance(self, alpha: float, start: Start) -> SmoothPoint:
        if self._solves_together:
            return SpectralNewtonSolver(self.model, self.penalty, ROUGH).solve(alpha, start).point
        return super().advance(alpha, start)

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return PathSolver.locally_convex(self, penalty, point)

    def solve(self, alpha: float, start: Start) -> Solution:
        if not self._solves_together:
            return super().solve(alpha, start)
        model, penalty = self.model, self.penalty.at(alpha)
        surrogate = FrameNewton(model, penalty, self.settings.tol)
        result, point = self.settings.run_exact(surrogate, self._first_point(alpha, start))
        return Solution(result, point, penalty, model.local_rho(point))


class MirrorSolver(_SpectralSolver):
    """The paper's multiplicative rule, or with the first acceleration, projected gradient steps."""

    @classmethod
    def linearizes(cls, settings: Settings) -> bool:
        return settings.acceleration != "first"

    def _by_newton(self, alpha: float, point: SmoothPoint) -> SmoothPoint:
        """The tuned solver's fit from a point. Multiplicative steps only approach its zeros."""
        model, settings = self.model, Settings(tol=0.1 * self.settings.tol, max_iter=20)
        solver = SpectralNewtonSolver(model, self.penalty, settings)
        x = solver.solve(alpha, Start(point, 0.0, given=True)).point.x
        return model.point(np.maximum(x, TRACE * model.even.x))

    def solve(self, alpha: float, start: Start) -> Solution:
        model, settings, penalty = self.model, self.settings, self.penalty.at(alpha)
        point = self._inside(start.point) or model.even
        surrogate: SpectralMethod
        if self.linearizes(settings):
            surrogate = Multiplicative(model, penalty, settings.tol)
            if surrogate.residual(point, 0.0) > settings.tol:
                # A multiplicative step cannot move a zero.
                point = model.point(np.where(point.x > 0, point.x, LIFT * model.even.x))
            lipschitz = float(model.push(point).max())
            point = model.point(np.maximum(point.x, TRACE * model.even.x))
        else:
            surrogate = ProjectedGradient(model, penalty)
            steepest = (model.weights / point.predictor.T**2).sum(axis=-1).max()
            lipschitz = model.lipschitz * float(steepest)
        polish = partial(self._by_newton, alpha) if self.can_polish else None
        result, point = settings.run_first_order(surrogate, point, lipschitz, "second", polish)
        if isinstance(surrogate, Multiplicative) and result.n_iter:
            result, point = surrogate.with_zeros(result, point)
        rho = surrogate.rho(point, result.inverse_step)
        return Solution(result, point, penalty, rho, lipschitz / result.inverse_step)


class SpectralMatrixFreeSolver(_SpectralSolver, MatrixFreeSolver):
    """Accelerated projected gradient steps, each coefficient's in step with its own curvature.

    That of a quiet row is far above a loud one's, and changes with the fit. So the steps come in
    runs of growing length, each with the metric of its start. Step options get `MirrorSolver`.
    """

    @classmethod
    def linearizes(cls, settings: Settings) -> bool:
        return not settings.is_automatic and MirrorSolver.linearizes(settings)

    def path_start(self) -> Start:
        return Start()

    def _descend(self, penalty: BlockPenalty, point: SmoothPoint, settings: Settings) -> Solution:
        rows: list[tuple[float, ...]] = []
        while True:
            surrogate = ProjectedGradient(self.model, penalty, self.model.metric(point))
            length = min(max(len(rows), FIRST_STEPS), settings.max_iter - len(rows))
            result, point = settings._replace(max_iter=length).run_first_order(surrogate, point, 1)
            rows += result.history.tolist()
            if result.status != "max_iter" or len(rows) >= settings.max_iter:
                break
        result = replace(result, history=as_history(rows))
        rho = surrogate.rho(point, result.inverse_step)
        return Solution(result, point, penalty, rho, 1 / result.inverse_step)

    def solve(self, alpha: float, start: Start) -> Solution:
        if self.settings.is_automatic:
            return super().solve(alpha, start)
        return MirrorSolver(self.model, self.penalty, self.settings).solve(alpha, start)
