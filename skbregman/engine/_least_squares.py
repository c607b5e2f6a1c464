"""The tuned solver for the squared loss, whose Gram matrix and its factor never go stale."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..design import GRAM_LIMIT
from ._cholesky import Cholesky
from ._coordinate import GROWTH, MAX_SWEEPS, CoordinateDescent
from ._gram import GramQuadratic
from ._model import Model
from ._quadratic import ColumnQuadratic
from ._smooth import SmoothPoint
from ._sweeps import descend


class LeastSquaresDescent(CoordinateDescent):
    """Keeps the working set's columns, Gram matrix and Cholesky factor, along a path too."""

    def __init__(self, model: Model, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        self._needs_newton = False
        self._reset(self.working_set)

    def _reset(self, coordinates: Array) -> None:
        self.working_set = coordinates
        self.block = self.model.design.block(coordinates)
        self._gram, self._known, self._factor = np.empty((0, 0)), 0, Cholesky()

    def _prepare(self, x: Array) -> None:
        size, active = len(self.working_set), x[self.working_set] != 0
        if size > 3 * np.count_nonzero(active) + 8 * GROWTH:
            kept = np.flatnonzero(active)
            gram = self._gram[np.ix_(kept, kept)] if self._known == size else None
            self._reset(self.working_set[kept])
            if gram is not None:
                self._gram, self._known = gram, len(kept)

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

    def uses_gram(self) -> bool:
        return self.block.prefers_gram() or (
            self._needs_newton and len(self.working_set) <= GRAM_LIMIT
        )

    def descend(self, values: Array, gradient: Array, tol: float) -> bool:
        """Solve on the working set in place. The gradient is updated only if `uses_gram`."""
        index = self.working_set
        terms, limits = self.penalty.take(index).terms, (tol, self.model.floor, MAX_SWEEPS)
        if self.uses_gram():
            quadratic = GramQuadratic(self.gram(), values, gradient, self._factor)
            predict = self._factor.size > 0.9 * np.count_nonzero(values) > 0
            flags = self.accelerate, tol <= self.target, predict
            return descend(quadratic, terms, self.rho[index], *limits, *flags)
        factors = self.block.factors(self.model.design.gram_weights)
        columns = ColumnQuadratic(factors, values, gradient)
        solved = descend(columns, terms, self.rho[index], *limits, self.accelerate)
        self._needs_newton |= self.accelerate and not solved
        return solved

    def _solve(self, start: SmoothPoint, tol: float) -> SmoothPoint:
        index = self.working_set
        x, values = start.x.copy(), start.x[index]
        self.descend(values, start.gradient[index], tol)
        x[index] = values
        return start if np.array_equal(x, start.x) else self.model.point(x, self.block.matvec(values))
