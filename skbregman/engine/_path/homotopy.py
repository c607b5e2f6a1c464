"""Solve a penalised model at one level after another. A single fit is a path of one level."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.cached import cached
from ..._util.typing import Array
from ...penalties._separable import Separable
from .._core.loop import iterate
from .._core.result import Result, as_history
from .._core.settings import Settings
from .._core.smooth import SmoothPoint
from .._core.surrogate import Point
from .._linear.convexity import locally_convex
from .._linear.linear_model import Model
from .._surrogates.lla import LLA
from .._surrogates.thresholding import Thresholding
from .._working_set.base import GROWTH, CoordinateDescent
from .._working_set.least_squares import LeastSquaresDescent
from .._working_set.prox_newton import NewtonDescent

# A nonconvex fit comes down to its level in stages of about this ratio, but no more than so many.
STAGE_RATIO = 0.6
MAX_STAGES = 12
STAGES_A_PASS = 2
# A product with fewer vectors than this costs as much as a pass for each.
SMALLEST_BATCH = 4
FIRST_BATCH = 12
LARGEST_BATCH = 30
# For fits that only guide another.
PILOT = Settings(tol=1e-4)


class Solution(NamedTuple):
    """A solved level. `rho` is the inverse step of the certificate: one, or one a coordinate."""

    result: Result
    point: SmoothPoint
    penalty: Separable
    rho: Array | float
    step_size: float
    locally_convex: bool


def tuned_solver(model: Model, tol: float, accelerate: bool = True) -> CoordinateDescent:
    """The coordinate solver that suits the model's loss."""
    kind = LeastSquaresDescent if model.loss.quadratic else NewtonDescent
    return kind(model, tol, accelerate)


def solve_tuned(
    solver: CoordinateDescent,
    penalty: Separable,
    start: SmoothPoint,
    tol: float,
    max_iter: int = 100,
) -> tuple[Result, Any]:
    """Run the loop with a coordinate solver."""
    solver.penalty = penalty
    return iterate(solver, start, 0.0, tol=tol, max_iter=max_iter)


class TunedLLA(LLA):
    """LLA whose weighted lasso problems go to the coordinate solver."""

    def __init__(self, solver: CoordinateDescent, penalty: Any, tol: float) -> None:
        super().__init__(solver.model, penalty)
        self._solver, self._tol, self._rho = solver, tol, solver.rho

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Point:
        return solve_tuned(self._solver, self._penalty.tangent(at.x), at, self._tol / 2)[1]


class Homotopy:
    """The current solution of a penalised model, moved from level to level.

    Parameters
    ----------
    model : Model
    penalty : Separable
        Its level is ignored.
    settings : Settings
    start : ndarray, optional
        Where the first level starts. Otherwise it comes down from the null model.
    """

    def __init__(
        self, model: Model, penalty: Separable, settings: Settings, start: Array | None = None
    ) -> None:
        self.model, self.penalty, self.settings = model, penalty, settings
        self.solver = tuned_solver(model, settings.tol, settings.acceleration is not None)
        self.point = None if start is None else model.point(penalty.project(start))
        # Folds have no use for local convexity, and switch its test off.
        self.assesses_convexity = True
        self._level = 0.0 if start is not None else math.inf

    @cached
    def base(self) -> SmoothPoint:
        """The null model, with the unpenalised features fitted."""
        free = self.penalty.weights == 0
        if not self.model.features(free).any():
            return self.model.null
        solver = tuned_solver(self.model, 1e-3 * self.settings.tol)
        return solve_tuned(solver, self.penalty.only(free), self.model.null, self.settings.tol)[1]

    @cached
    def alpha_max(self) -> float:
        """The lowest level at which `base` is a fixed point, or zero if it always is one."""
        return self._null_level()

    def _null_level(self) -> float:
        penalty, gradient = self.penalty, self.base.gradient
        # A ridge has no such level. Its grid starts where that of a trace of l1 would.
        alpha = penalty.as_rule("l1").at(1.0).overshoot(gradient, 1.0) / (penalty.l1_ratio or 1e-3)
        if penalty.rule == "l1" or penalty.l1_ratio == 0 or self.settings.solver == "lla":
            return alpha
        rho = self.solver.rho if isinstance(penalty.rule, str) else self.model.lipschitz
        for _ in range(100):
            ratio = penalty.at(alpha).overshoot(gradient, rho) or 1.0
            alpha *= ratio
            if abs(ratio - 1) < 1e-12:
                break
        return alpha

    def fit(self, alpha: float) -> Solution:
        """Move to a level, and solve it."""
        model, settings, penalty = self.model, self.settings, self.penalty.at(alpha)
        if settings.solver == "thresholding":
            surrogate, start = Thresholding(model, penalty), self.point or model.null  # type: ignore[arg-type]
            result, point = settings.run_first_order(surrogate, start, model.lipschitz)
            rho = result.inverse_step
            return self._record(result, point, penalty, rho, model.lipschitz / rho)
        if settings.solver == "lla":
            lla = TunedLLA(self.solver, penalty, settings.tol)
            result, point = settings.run_exact(lla, self.point or model.null)
        else:
            start = self._approach(penalty)
            self.solver.penalty = penalty
            result, point = settings.run_exact(self.solver, start)
        return self._record(result, point, penalty, self.solver.rho, 1.0)

    def follow(self, alphas: Sequence[float] | Array) -> Iterator[Solution]:
        """Solve falling levels in turn."""
        levels = [float(alpha) for alpha in alphas]
        if self.settings.solver in ("thresholding", "lla", "quadratic"):
            self.point = self.point or self.base
        batches = self.settings.solver == "coordinate" and self.model.loss.quadratic
        # Levels are solved `size` at a time for as long as that keeps working.
        done, size = 0, FIRST_BATCH
        trail: list[Solution] = []
        while done < len(levels):
            solutions = []
            batch = [alpha for alpha in levels[done : done + size] if alpha >= 0.3 * self._level]
            if batches and done and len(batch) >= SMALLEST_BATCH:
                solutions = self._speculate(batch, trail[0])
                size = (
                    min(2 * size, LARGEST_BATCH) if len(solutions) == len(batch) else len(solutions)
                )
            else:
                solutions = [self.fit(levels[done])]
                size += solutions[0].result.n_iter == 1
            done += len(solutions)
            trail = [*trail, *solutions][-4:]
            yield from solutions

    def _speculate(self, alphas: list[float], earlier: Solution) -> list[Solution]:
        """The leading levels that one working set and one pass over X can solve and certify."""
        solver, point, settings = self.solver, self.point, self.settings
        assert isinstance(solver, LeastSquaresDescent) and point is not None
        foreseen, back = point.gradient, earlier.penalty.alpha - self._level
        if back > 0:
            # The gradient is nearly linear in the level.
            ahead = (
                foreseen + (foreseen - earlier.point.gradient) * (self._level - alphas[-1]) / back
            )
            now = foreseen * (alphas[-1] / self._level)
            foreseen = np.where(np.abs(ahead) > np.abs(now), ahead, now)
        penalties = [self.penalty.at(alpha) for alpha in alphas]
        points = solver.speculate(point, penalties, foreseen)
        solutions: list[Solution] = []
        for penalty, point in zip(penalties, points):
            solver.penalty = penalty
            residual = solver.residual(point, 0.0)
            if residual > settings.tol:
                # The failed point is still the best start for its level, given its true gradient.
                exact = point._predictor is not None
                self.point, self._level = (
                    point if exact else self.model.point(point.x),
                    penalty.alpha,
                )
                return [*solutions, self.fit(penalty.alpha)]
            objective = solver.objective(point)
            history = as_history([(objective, residual, 0.0, 1.0, 0.0, 0.0, 0.0)])
            result = Result(point.x, "converged", objective, residual, 0.0, history)
            solutions.append(self._record(result, point, penalty, solver.rho, 1.0))
        return solutions

    def _record(
        self, result: Result, point: Any, penalty: Separable, rho: Array | float, step_size: float
    ) -> Solution:
        self.point, self._level = point, penalty.alpha
        convex = self.assesses_convexity and locally_convex(self.model, penalty, point, self.solver)
        return Solution(result, point, penalty, rho, step_size, convex)

    def sketch(self, *alphas: float) -> SmoothPoint:
        """Move through some levels roughly, at the cost of one pass over X."""
        penalties = [self.penalty.at(alpha) for alpha in alphas]
        self.point = self.solver.glide(self.point or self.base, penalties)
        self._level = alphas[-1]
        return self.point

    def _top(self) -> float:
        """The level from which stages come down."""
        return min(self._level, self.alpha_max)

    def _approach(self, penalty: Separable) -> SmoothPoint:
        """A start for a level, reached in stages.

        Stages find better fixed points of a nonconvex problem. On a wide convex one, they spare a
        low level from a working set full of wrong guesses.
        """
        alpha, design, nonconvex = penalty.alpha, self.model.design, penalty.concavity > 0
        wide = design.n_columns > max(design.n_rows, 1000) and penalty.level > 0
        if (nonconvex or wide) and alpha < STAGE_RATIO * self._level and alpha < self._top():
            top = self._top()
            count = math.ceil(math.log(alpha / top) / math.log(STAGE_RATIO))
            count = min(count, MAX_STAGES)
            stages = [top * (alpha / top) ** (k / count) for k in range(1, count)]
            if not nonconvex:
                stages = [stage for stage in stages if stage < 0.1 * top]
            width = MAX_STAGES if len(penalty.weights) <= GROWTH else STAGES_A_PASS
            for k in range(0, len(stages), width):
                self.sketch(*stages[k : k + width])
        return self.point or self.base
