"""The tuned solver for the squared loss, whose Gram matrix and its factor never go stale."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._util.typing import Array
from ...penalties._separable import Separable
from .._core.smooth import SmoothPoint
from .._kernels.cholesky import Cholesky
from .._kernels.columns import ColumnQuadratic
from .._kernels.gram import GramQuadratic
from .._kernels.quadratic import Quadratic
from .._kernels.sweeps import descend
from .._linear.linear_model import Model
from .base import GROWTH, MAX_SWEEPS, CoordinateDescent
from .batch_bounds import points_between

# Levels solved together admit every feature foreseen within this share of its threshold.
FORESIGHT = 0.75


class LeastSquaresDescent(CoordinateDescent):
    """Keeps the working set's columns, Gram matrix and Cholesky factor, along a path too."""

    def __init__(self, model: Model, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        self.block = model.design.block(self.working_set)
        self._gram, self._known, self._factor = np.empty((0, 0)), 0, Cholesky()

    def prune(self, x: Array, gradient: Array, reach: float) -> None:
        index = self.working_set
        size = len(index)
        # Where X has few columns, those dropped would soon be back.
        if size <= (self.growth if len(x) > 32 * GROWTH else 8 * GROWTH):
            return
        thresholds = self.local_penalty().threshold(self.rho[index])
        useful = (x[index] != 0) | (np.abs(gradient[index]) >= reach * thresholds)
        count = int(np.count_nonzero(useful))
        if count > 0.9 * size:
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

    def known_gram(self, coordinates: Array) -> Array | None:
        """The Gram matrix of some coordinates, if it is at hand."""
        place = np.full(self.model.design.n_columns, -1)
        place[self.working_set[: self._known]] = np.arange(self._known)
        index = place[coordinates]
        return None if (index < 0).any() else self._gram[index[:, None], index]

    def _levels(
        self, start: SmoothPoint, penalties: list[Separable], tols: list[float]
    ) -> Iterator[tuple[Array, Array | None]]:
        """For each penalty in turn, the solution on the working set, and its gradient if known."""
        index = self.working_set
        gram = self._uses_gram(self.block, len(index))
        values, gradient, rho = start.x[index], start.gradient[index], self.rho[index]
        quadratic: Quadratic
        if gram:
            quadratic = GramQuadratic(self.gram(), values, gradient, self._factor)
        else:
            factors = self.block.factors(self.model.design.gram_weights)
            quadratic = ColumnQuadratic(factors, values, gradient)
        for self.penalty, tol in zip(penalties, tols):
            predict = gram and self._factor.size > 0.9 * int(np.count_nonzero(values)) > 0
            limits = tol, self.model.floor, MAX_SWEEPS
            flags = self.accelerate, tol <= self.target, predict
            solved = descend(quadratic, self.local_penalty().terms, rho, *limits, *flags)
            self._needs_newton |= self.accelerate and not solved
            yield values.copy(), gradient.copy() if gram else None

    def _solve_in_turn(
        self, start: SmoothPoint, penalties: list[Separable], tols: list[float]
    ) -> SmoothPoint:
        *_, (values, _) = self._levels(start, penalties, tols)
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

    def speculate(
        self, start: SmoothPoint, penalties: list[Separable], foreseen: Array
    ) -> Iterator[SmoothPoint]:
        """Solve several levels on one working set, with one or two passes over X for them all.

        `foreseen` guesses the gradient at the last level. Each point has yet to be checked, since
        a feature outside the set may have been needed.
        """
        model, self.penalty = self.model, penalties[-1]
        self.prune(start.x, foreseen, FORESIGHT)
        room = 2 * self.growth + int(np.count_nonzero(start.x[self.working_set]))
        self.admit(start.x, foreseen, FORESIGHT, room)
        if len(self.working_set) == 0:
            yield from [start] * len(penalties)
            return
        *levels, (values, _) = self._levels(start, penalties, [self.target] * len(penalties))
        end = self._point_at(values)
        yield from points_between(model, self.block, start, end, levels, penalties, self.rho)
        yield end
