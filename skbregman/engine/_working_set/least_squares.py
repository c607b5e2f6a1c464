"""The tuned solver for the squared loss, whose Gram matrix and its factor never go stale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._util.typing import Array
from ...design import Factors
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._kernels.columns import ColumnQuadratic
from .._kernels.gram import GramQuadratic
from .._kernels.quadratic import Quadratic
from .._linear.linear_model import LinearModel
from .base import FEWEST_BLOCKS, GROWTH, Task, Workspace
from .batch_bounds import BoundedPoint, Level, points_between
from .descent import Descent

# Levels solved together admit every feature foreseen within this share of its threshold.
FORESIGHT = 0.9
# Where X has no more columns than the first of these, those dropped would soon be back, so a set
# is left alone up to the second size.
FEW_COLUMNS = 32 * GROWTH
UNPRUNED_SIZE = 8 * GROWTH
# With blocks, sweeps over dense columns are the faster beyond this many columns for each row.
GRAM_OVER_ROWS = 1.5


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
        if self._gram.size < len(self.block.columns):
            self._gram.append(self.block.gram(self.model.design.gram_weights, self._gram.size))
        return self._gram.matrix

    def known_hessian(self, coordinates: Array) -> Array | None:
        place = np.full(self.model.design.n_columns, -1, dtype=np.intp)
        place[self.working_set[: self._gram.size]] = np.arange(self._gram.size, dtype=np.intp)
        index = place[coordinates]
        return None if (index < 0).any() else self._gram.matrix[index[:, None], index]

    def _prefers_gram(self) -> bool:
        size, sweeps = len(self.block.columns), self._sweeps.last
        if self.model.blocks is not None and self.block.dense() is not None:
            # A factor cannot follow blocks, so it is worth a Gram matrix only after many sweeps.
            rows = self.model.design.n_rows
            if size > max(GRAM_OVER_ROWS * rows, GROWTH) and sweeps * rows < size**2:
                return False
        return self.block.prefers_gram(sweeps)

    def _quadratic(self, values: Array, gradient: Array) -> tuple[Quadratic, Factors | None]:
        """The loss on the working set, and its factors unless it is given by the Gram matrix."""
        if self._prefers_gram():
            return GramQuadratic(self.gram(), values, gradient, self._gram.factor), None
        factors = self.block.factors(self.model.design.gram_weights)
        return ColumnQuadratic(factors, values, gradient), factors

    def _levels(self, start: SmoothPoint, tasks: Sequence[Task]) -> Iterator[Level]:
        """The solution of each task in turn, on the working set."""
        index = self.working_set
        values, gradient = start.x[index], start.gradient[index]
        quadratic, factors = self._quadratic(values, gradient)
        descent = Descent(self.model, quadratic, self.rho[index], self.accelerate)
        for penalty, tol in tasks:
            gram = factors is None
            # A factor that already covers the support makes a first Newton step nearly free.
            predict = gram and self._gram.factor.size > 0.9 * int(np.count_nonzero(values)) > 0
            solved = descent.run(self.local_penalty(penalty), tol, tol <= self.target, predict)
            self._sweeps.note(quadratic.work / self.model.shape[0], factors, solved)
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
        self._admit(lowest, start.x, foreseen, FORESIGHT, max(room // lowest.width, FEWEST_BLOCKS))
        if len(self.working_set) == 0:
            return [start] * len(tasks)
        return self._points(start, list(self._levels(start, tasks)))

    def _points(self, start: SmoothPoint, levels: list[Level]) -> list[SmoothPoint | BoundedPoint]:
        *levels, last = levels
        end = self._point_at(last.values)
        return [*points_between(self.model, self.block, start, end, levels), end]
