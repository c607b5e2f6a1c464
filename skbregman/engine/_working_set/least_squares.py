"""The tuned solver for the squared loss, whose Gram matrix and its factor never go stale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._kernels.columns import ColumnQuadratic
from .._kernels.gram import GramQuadratic
from .._kernels.quadratic import Quadratic
from .._kernels.sweeps import descend
from .._linear.linear_model import LinearModel
from .base import GROWTH, Task, Workspace
from .batch_bounds import BoundedPoint, Level, points_between

# Levels solved together admit every feature foreseen within this share of its threshold.
FORESIGHT = 0.9
# Where X has no more columns than the first of these, those dropped would soon be back, so a set
# is left alone up to the second size.
FEW_COLUMNS = 32 * GROWTH
UNPRUNED_SIZE = 8 * GROWTH


class LeastSquaresWorkspace(Workspace):
    """Keeps the working set's columns, Gram matrix and Cholesky factor, along a path too."""

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        self.block = model.design.block(self.working_set)

    def _prune(self, penalty: BlockPenalty, x: Array, gradient: Array, share: float) -> None:
        if len(self.working_set) > (self.growth if len(x) > FEW_COLUMNS else UNPRUNED_SIZE):
            self._drop_idle(penalty, x, gradient, share)

    def _rearrange(self, order: Array) -> None:
        self.block.rearrange(order)
        self.working_set = self.block.columns

    def _extend(self, coordinates: Array) -> None:
        self.block.extend(coordinates)
        self.working_set = self.block.columns

    def gram(self) -> Array:
        """A matrix whose leading rows and columns are the working set's Gram matrix."""
        if self._gram.size < len(self.working_set):
            self._gram.append(self.block.gram(self.model.design.gram_weights, self._gram.size))
        return self._gram.matrix

    def known_hessian(self, coordinates: Array) -> Array | None:
        place = np.full(self.model.design.n_columns, -1, dtype=np.intp)
        place[self.working_set[: self._gram.size]] = np.arange(self._gram.size, dtype=np.intp)
        index = place[coordinates]
        return None if (index < 0).any() else self._gram.matrix[index[:, None], index]

    def _levels(self, start: SmoothPoint, tasks: Sequence[Task]) -> Iterator[Level]:
        """The solution of each task in turn, on the working set."""
        index = self.working_set
        gram, factors = self.block.prefers_gram(self._sweeps.last), None
        values, gradient, rho = start.x[index], start.gradient[index], self.rho[index]
        quadratic: Quadratic
        if gram:
            quadratic = GramQuadratic(self.gram(), values, gradient, self._gram.factor)
        else:
            factors = self.block.factors(self.model.design.gram_weights)
            quadratic = ColumnQuadratic(factors, values, gradient)
        for penalty, tol in tasks:
            solved = descend(
                quadratic,
                self.local_penalty(penalty).compiled,
                rho,
                tol=tol,
                floor=self.model.floor,
                accelerate=self.accelerate,
                polish=tol <= self.target,
                # A factor that already covers the support makes a first Newton step nearly free.
                predict=gram and self._gram.factor.size > 0.9 * int(np.count_nonzero(values)) > 0,
            )
            self._sweeps.note(quadratic.work, factors, solved)
            yield Level(penalty, values.copy(), gradient.copy() if gram else None)

    def _solve_in_turn(self, start: SmoothPoint, tasks: Sequence[Task]) -> SmoothPoint:
        *_, (_, values, _) = self._levels(start, tasks)
        if np.array_equal(values, start.x[self.working_set]):
            return start
        return self._point_at(values)

    def _point_at(self, values: Array) -> SmoothPoint:
        model, (predictor, back) = self.model, self.block.matvec_and_back(values)
        # The null predictor is the mean of y, or zero, and either is orthogonal to the features.
        gradient = (
            None
            if back is None
            else model.null.gradient + back - model.design.curvature * model.null.x
        )
        return SmoothPoint(model, self.block.spread(values), predictor, gradient)

    def solve_batch(
        self, start: SmoothPoint, tasks: Sequence[Task], foreseen: Array
    ) -> list[SmoothPoint | BoundedPoint]:
        """All the levels are solved on one working set."""
        lowest = tasks[-1].penalty
        self._prune(lowest, start.x, foreseen, FORESIGHT)
        room = 2 * self.growth + int(np.count_nonzero(start.x[self.working_set]))
        self._admit(lowest, start.x, foreseen, FORESIGHT, room)
        if len(self.working_set) == 0:
            return [start] * len(tasks)
        *levels, last = self._levels(start, tasks)
        end = self._point_at(last.values)
        return [*points_between(self.model, self.block, start, end, levels), end]
