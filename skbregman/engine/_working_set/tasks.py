"""The tuned solver for the squared loss of several responses, which share one Gram matrix."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...design import Factors
from .._core.smooth import SmoothPoint
from .._kernels.outputs import OutputsQuadratic
from .._kernels.quadratic import Quadratic
from .._kernels.tasks import TasksQuadratic
from .._linear.linear_model import LinearModel
from .base import GROWTH
from .batch_bounds import BoundedPoint, Level, exact_points
from .least_squares import LeastSquaresWorkspace


class TasksWorkspace(LeastSquaresWorkspace):
    """The working set has the coordinates of each column for all the responses, side by side."""

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        self._tasks, self._width = model.shape
        self.growth = GROWTH * self._tasks

    def _follow_block(self) -> None:
        starts = np.arange(self._tasks, dtype=np.intp) * self._width
        self.working_set = np.add.outer(self.block.columns, starts).ravel()

    def _keep(self, order: Array) -> None:
        super()._keep(order[:: self._tasks] // self._tasks)
        self._follow_block()

    def _extend(self, coordinates: Array) -> None:
        self.block.extend(coordinates[coordinates < self._width])
        self._follow_block()

    def known_hessian(self, coordinates: Array) -> None:
        return None

    def _quadratic(self, values: Array, gradient: Array) -> tuple[Quadratic, Factors | None]:
        if self._prefers_gram():
            return TasksQuadratic(self.gram(), True, values, gradient, self._tasks), None
        if self.block.dense() is not None:
            factors = self.block.factors(self.model.design.gram_weights)
            columns = factors.data.reshape(len(self.block.columns), -1)
            return TasksQuadratic(columns, False, values, gradient, self._tasks), factors
        factors, weights = self.block.factors(1.0), np.tile(self.model.weights, (self._tasks, 1))
        layout = np.divmod(np.arange(len(values), dtype=np.intp), self._tasks)
        return OutputsQuadratic(factors, *layout, weights, None, values, gradient), factors

    def _point_at(self, values: Array) -> SmoothPoint:
        return self.model.point(
            self._spread(values), self.block.matvec(values.reshape(-1, self._tasks))
        )

    def _points(self, start: SmoothPoint, levels: list[Level]) -> list[SmoothPoint | BoundedPoint]:
        return [*exact_points(self.model, [self._point_at(level.values) for level in levels])]
