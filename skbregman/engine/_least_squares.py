"""The tuned solver for the squared loss, whose Gram matrix and its factor never go stale."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..penalties._separable import Separable
from ._cholesky import Cholesky
from ._columns import ColumnQuadratic
from ._coordinate import GROWTH, MAX_SWEEPS, CoordinateDescent
from ._gram import GramQuadratic
from ._model import Model
from ._quadratic import Quadratic
from ._smooth import SmoothPoint
from ._sweeps import descend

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
        if size <= 8 * GROWTH:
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
                capacity = min(size + size // 2, self.model.design.n_columns)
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
    ) -> Iterator[Array]:
        """The solution on the working set for each penalty in turn."""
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
            predict = gram and self._factor.size > 0.9 * np.count_nonzero(values) > 0
            limits = tol, self.model.floor, MAX_SWEEPS
            flags = self.accelerate, tol <= self.target, predict
            solved = descend(quadratic, self.local_penalty().terms, rho, *limits, *flags)
            self._needs_newton |= self.accelerate and not solved
            yield values.copy()

    def _solve_in_turn(
        self, start: SmoothPoint, penalties: list[Separable], tols: list[float]
    ) -> SmoothPoint:
        *_, values = self._levels(start, penalties, tols)
        if np.array_equal(values, start.x[self.working_set]):
            return start
        return self.model.point(self._spread(values), self.block.matvec(values))

    def _spread(self, values: Array) -> Array:
        x = np.zeros(self.model.design.n_columns)
        x[self.working_set] = values
        return x

    def speculate(
        self, start: SmoothPoint, penalties: list[Separable], foreseen: Array
    ) -> list[SmoothPoint]:
        """Solve several levels on one working set, and take all their gradients in one product.

        `foreseen` guesses the size of the gradient at the last level. Each point has yet to be
        checked, since a feature outside the set may have been needed.
        """
        model, self.penalty = self.model, penalties[-1]
        self.prune(start.x, foreseen, FORESIGHT)
        room = 4 * GROWTH + np.count_nonzero(start.x[self.working_set])
        self.admit(start.x, foreseen, FORESIGHT, room)
        if len(self.working_set) == 0:
            return [start] * len(penalties)
        values = np.array(list(self._levels(start, penalties, [self.target] * len(penalties))))
        predictors = np.ascontiguousarray(self.block.matvec(values.T).T)
        points = [model.point(self._spread(v), eta) for v, eta in zip(values, predictors)]
        gradients = model.design.rmatvec(np.array([point.slope for point in points]).T)
        for point, gradient in zip(points, gradients.T):
            point._gradient = np.ascontiguousarray(gradient)
        return points
