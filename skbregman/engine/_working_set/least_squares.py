"""The tuned solver for the squared loss, whose Gram matrix and its factor never go stale."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._kernels.cholesky import Cholesky
from .._kernels.columns import ColumnQuadratic
from .._kernels.gram import GramQuadratic
from .._kernels.quadratic import Quadratic
from .._kernels.sweeps import descend
from .._linear.linear_model import LinearModel
from .base import GROWTH, Task, Workspace
from .batch_bounds import BoundedPoint, Level, points_between

# Levels solved together admit every feature foreseen within this share of its threshold.
FORESIGHT = 0.75
# Where X has no more columns than the first of these, those dropped would soon be back, so a set
# is left alone up to the second size.
FEW_COLUMNS = 32 * GROWTH
UNPRUNED_SIZE = 8 * GROWTH
# Rearranging the Gram matrix and its factor pays once the useful columns fall to this share.
USEFUL_SHARE = 0.9


class LeastSquaresWorkspace(Workspace):
    """Keeps the working set's columns, Gram matrix and Cholesky factor, along a path too."""

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        self.block = model.design.block(self.working_set)
        self._gram, self._known, self._factor = np.empty((0, 0)), 0, Cholesky()

    def _prune(self, penalty: BlockPenalty, x: Array, gradient: Array, share: float) -> None:
        index = self.working_set
        size = len(index)
        if size <= (self.growth if len(x) > FEW_COLUMNS else UNPRUNED_SIZE):
            return
        local = self.local_penalty(penalty)
        near = local.sizes(gradient[index]) >= share * local.threshold(self.rho[index])
        useful = near | (local.sizes(x[index]) != 0)
        count = int(np.count_nonzero(useful))
        if count > USEFUL_SHARE * size:
            return
        # The last useful columns fill the holes, so that most stay where they are.
        order, holes = np.arange(count), np.flatnonzero(~useful[:count])
        order[holes] = count + np.flatnonzero(useful[count:])
        self.block.rearrange(order)
        self.working_set = self.block.columns
        if self._known < size:
            self._gram, self._known, self._factor = np.empty((0, 0)), 0, Cholesky()
            return
        rows = self._gram[order[holes]].take(order, axis=1)
        self._gram[holes, :count], self._gram[:count, holes] = rows, rows.T
        self._known = count
        self._factor.cover(size)
        self._factor.renumber(order)

    def _extend(self, coordinates: Array) -> None:
        self.block.extend(coordinates)
        self.working_set = self.block.columns

    def gram(self) -> Array:
        """A matrix whose leading rows and columns are the working set's Gram matrix."""
        size, known = len(self.working_set), self._known
        if known == size:
            return self._gram
        rows = self.block.gram(self.model.design.gram_weights, known)
        if known == 0:
            self._gram = np.ascontiguousarray(rows)
        else:
            if size > len(self._gram):
                capacity = min(size + size // 4, self.model.design.n_columns)
                old, self._gram = self._gram, np.empty((capacity, capacity))
                self._gram[:known, :known] = old[:known, :known]
            self._gram[known:size, :size] = rows
            self._gram[:known, known:size] = rows[:, :known].T
        self._known = size
        return self._gram

    def known_hessian(self, coordinates: Array) -> Array | None:
        place = np.full(self.model.design.n_columns, -1)
        place[self.working_set[: self._known]] = np.arange(self._known)
        index = place[coordinates]
        return None if (index < 0).any() else self._gram[index[:, None], index]

    def _levels(self, start: SmoothPoint, tasks: Sequence[Task]) -> Iterator[Level]:
        """The solution of each task in turn, on the working set."""
        index = self.working_set
        gram = self._uses_gram(self.block, len(index))
        values, gradient, rho = start.x[index], start.gradient[index], self.rho[index]
        quadratic: Quadratic
        if gram:
            quadratic = GramQuadratic(self.gram(), values, gradient, self._factor)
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
                predict=gram and self._factor.size > 0.9 * int(np.count_nonzero(values)) > 0,
            )
            self._needs_newton |= self.accelerate and not solved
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
        self, start: SmoothPoint, penalties: list[BlockPenalty], foreseen: Array
    ) -> list[SmoothPoint | BoundedPoint]:
        """Solve several levels on one working set, with one or two passes over X for them all.

        `foreseen` guesses the gradient at the last level. Each point has yet to be checked, since
        a feature outside the set may have been needed.
        """
        self._prune(penalties[-1], start.x, foreseen, FORESIGHT)
        room = 2 * self.growth + int(np.count_nonzero(start.x[self.working_set]))
        self._admit(penalties[-1], start.x, foreseen, FORESIGHT, room)
        if len(self.working_set) == 0:
            return [start] * len(penalties)
        *levels, last = self._levels(start, [Task(penalty, self.target) for penalty in penalties])
        end = self._point_at(last.values)
        return [*points_between(self.model, self.block, start, end, levels), end]
