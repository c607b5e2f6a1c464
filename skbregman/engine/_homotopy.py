"""Solve a penalised model at one level after another. A single fit is a path of one level."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..penalties._separable import Separable
from ._convexity import locally_convex
from ._coordinate import CoordinateDescent
from ._least_squares import LeastSquaresDescent
from ._lla import LLA
from ._loop import Callback, iterate
from ._model import Model
from ._newton import NewtonDescent
from ._result import Result
from ._search import LineSearch
from ._smooth import SmoothPoint
from ._surrogate import Point
from ._thresholding import Thresholding

# A nonconvex fit comes down to its level in stages of about this ratio, but no more than so many.
STAGE_RATIO = 0.6
MAX_STAGES = 12


class Settings(NamedTuple):
    """An estimator's solver options, resolved. A `step_size` of None is a line search."""

    solver: str = "coordinate"
    step_size: float | None = None
    acceleration: str | None = "auto"
    tol: float = 1e-6
    max_iter: int = 1000
    callback: Callback | None = None

    def step_rule(self, lipschitz: float) -> LineSearch | float:
        """The inverse step, or its search, given the safe one."""
        if self.step_size is None:
            return LineSearch(lipschitz)
        return float(np.clip(lipschitz / self.step_size, 1e-300, 1e300))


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
    callback: Callback | None = None,
) -> tuple[Result, Any]:
    """Run the loop with a coordinate solver."""
    solver.penalty = penalty
    return iterate(solver, start, 0.0, tol=tol, max_iter=max_iter, callback=callback)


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
        self._level = 0.0 if start is not None else math.inf

    @cached_property
    def base(self) -> SmoothPoint:
        """The null model, with the unpenalised features fitted."""
        free = self.penalty.weights == 0
        if not self.model.features(free).any():
            return self.model.null
        solver = tuned_solver(self.model, 1e-3 * self.settings.tol)
        return solve_tuned(solver, self.penalty.only(free), self.model.null, self.settings.tol)[1]

    @cached_property
    def alpha_max(self) -> float:
        """The lowest level at which `base` is a fixed point, or zero if it always is one."""
        weights = self.penalty.weights
        held = np.flatnonzero((weights > 0) & (weights < np.inf))
        pull = self.penalty.pull(self.base.gradient)[held]
        if not pull.any():
            return 0.0
        penalty = self.penalty.take(held)
        # A ridge has no such level. Its grid starts where that of a trace of l1 would.
        alpha = float((pull / penalty.weights).max()) / max(penalty.l1_ratio, 1e-3)
        if penalty.rule == "l1" or penalty.l1_ratio == 0 or self.settings.solver == "lla":
            return alpha
        rho = self.solver.rho[held]
        if not isinstance(penalty.rule, str):
            rho = np.array([self.model.lipschitz])
        for _ in range(100):
            thresholds = penalty.at(alpha).threshold(rho)
            if not thresholds.all():
                break
            ratio = float((pull / thresholds).max())
            alpha *= ratio
            if abs(ratio - 1) < 1e-12:
                break
        return alpha

    def fit(self, alpha: float) -> Solution:
        """Move to a level, and solve it."""
        model, settings, penalty = self.model, self.settings, self.penalty.at(alpha)
        tol, max_iter, callback = settings.tol, settings.max_iter, settings.callback
        rho: Array | float
        step_size = 1.0
        if settings.solver == "coordinate":
            start = self._approach(penalty)
            result, point = solve_tuned(self.solver, penalty, start, tol, max_iter, callback)
            rho = self.solver.rho
        elif settings.solver == "lla":
            lla = TunedLLA(self.solver, penalty, tol)
            start = self.point or model.null
            result, point = iterate(lla, start, 0.0, tol=tol, max_iter=max_iter, callback=callback)
            rho = self.solver.rho
        else:
            result, point = self._first_order(penalty)
            rho, step_size = result.inverse_step, model.lipschitz / result.inverse_step
        return self._record(result, point, penalty, rho, step_size)

    def follow(self, alphas: Sequence[float] | Array) -> Iterator[Solution]:
        """Solve falling levels in turn."""
        for alpha in alphas:
            yield self.fit(float(alpha))

    def _record(
        self, result: Result, point: Any, penalty: Separable, rho: Array | float, step_size: float
    ) -> Solution:
        self.point, self._level = point, penalty.alpha
        convex = locally_convex(self.model, penalty, point, self.solver)
        return Solution(result, point, penalty, rho, step_size, convex)

    def _first_order(self, penalty: Any) -> tuple[Result, Any]:
        settings = self.settings
        return iterate(
            Thresholding(self.model, penalty),
            self.point or self.model.null,
            settings.step_rule(self.model.lipschitz),
            tol=settings.tol,
            max_iter=settings.max_iter,
            acceleration="first" if settings.acceleration == "auto" else settings.acceleration,
            callback=settings.callback,
        )

    def sketch(self, alpha: float) -> SmoothPoint:
        """Move to a level with one inexact step of the tuned solver."""
        self.solver.penalty, self.solver.rough = self.penalty.at(alpha), 0.01
        start = self.point or self.base
        with np.errstate(all="ignore"):
            point: Any = self.solver.step(start, start, 0.0)
        self.point, self._level, self.solver.rough = point, alpha, 0.0
        return point

    def _approach(self, penalty: Separable) -> SmoothPoint:
        """A start for a level. Coming down in stages finds better nonconvex fixed points."""
        if penalty.concavity > 0 and penalty.alpha < STAGE_RATIO * self._level:
            top = min(self._level, self.alpha_max)
            span = penalty.alpha / top if top > penalty.alpha else 1.0
            stages = min(math.ceil(math.log(span) / math.log(STAGE_RATIO)), MAX_STAGES)
            for stage in range(1, stages):
                self.sketch(top * span ** (stage / stages))
        return self.point or self.base
