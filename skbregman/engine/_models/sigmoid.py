"""The paper's surrogate for sigmoidal regression: one quadratic bound, factorised once."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import dot, matmul
from ..._util.memory import require_memory
from ..._util.typing import Array
from ...bregman import Euclidean
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._core.surrogate import Point
from .._kernels.sweeps import GramSweeper
from .._linear.linear_model import LinearModel
from .._path.solver import PathSolver, Solution, Start
from .._surrogates.penalized import PenalizedMethod


class _Seminorm(Euclidean):
    """Lengths measured by a matrix that may be singular, as it is when p > n."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def __call__(self, x: Array) -> float:
        return max(dot(x, matmul(self.matrix, x)), 0.0) / 2


class QuadraticBound(PenalizedMethod):
    """Steps in the geometry of B, the Gram matrix weighted by the loss's safe curvature.

    Each step is a penalised least-squares problem in B. Its Cholesky factor carries over, so
    without a penalty a step is two triangular solves.
    """

    def __init__(self, model: LinearModel, penalty: BlockPenalty) -> None:
        super().__init__(model, penalty)
        size, self._model = model.design.n_columns, model
        require_memory(3.0 * size**2, "solver='quadratic'", "Use solver='coordinate'.")
        curvature = model.loss.newton_hessian(model.null.predictor, 1.0).diagonal
        self._bound = np.ascontiguousarray(
            model.design.block(np.arange(size, dtype=np.intp)).gram(curvature)
        )
        self.geometry, self._sweeper = _Seminorm(self._bound), GramSweeper(self._bound, model.floor)

    def rho(self, inverse_step: float) -> Array:
        return np.maximum(self._model.rho, inverse_step * self._bound.diagonal())

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        x, gradient = anchor.x, at.gradient / inverse_step
        penalty, rho = self._penalty.over(inverse_step), self.rho(inverse_step) / inverse_step
        tol = max(
            1e-6 * penalty.residual(x, gradient, rho),
            1e-13 * self._model.gradient_unit / inverse_step,
        )
        terms = penalty.compiled
        return self._sweeper.minimize(x, gradient, terms, rho, tol=tol, predict=bool(x.all()))

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        residual = self._penalty.residual(point.x, point.gradient, self.rho(inverse_step))
        return residual / self._model.gradient_unit

    def kept_gap(self, old: Point, new: Point) -> float:
        return self._penalty.gap(old.x, new.x)


class BoundSolver(PathSolver):
    """Takes the steps of a `QuadraticBound`, whose safe inverse step is one."""

    needs_compiled_shape = True

    def path_start(self) -> Start:
        return Start(self.base)

    def solve(self, alpha: float, start: Start) -> Solution:
        penalty = self.penalty.at(alpha)
        surrogate = QuadraticBound(self.model, penalty)
        result, point = self.settings.run_first_order(
            surrogate, start.point or self.model.null, 1.0
        )
        rho = result.inverse_step
        return Solution(result, point, penalty, surrogate.rho(rho), 1 / rho)
