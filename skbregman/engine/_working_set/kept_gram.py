"""A Gram matrix and its Cholesky factor, which follow a changing working set, and their worth."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...design import Factors
from .._kernels.cholesky import Cholesky

# Rounding can make the Gram matrix of dependent columns indefinite, and descent on it would then
# climb. With its diagonal raised by this share, the model lies above the quadratic it stands for.
LIFT = 1e-13


class KeptGram:
    """The first `size` rows and columns of `matrix` are in use. There can be `most` of them."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.clear()

    def clear(self) -> None:
        self.matrix, self.size, self.factor = np.empty((0, 0)), 0, Cholesky()

    def append(self, rows: Array) -> None:
        """Add the rows of new coordinates, whose last columns are their own."""
        known, size = self.size, rows.shape[1]
        self.size = size
        np.einsum("ii->i", rows[:, known:])[:] *= 1 + LIFT
        if known == 0:
            self.matrix = np.ascontiguousarray(rows)
            return
        if size > len(self.matrix):
            capacity = min(size + size // 4, self._most)
            old, self.matrix = self.matrix, np.empty((capacity, capacity))
            self.matrix[:known, :known] = old[:known, :known]
        self.matrix[known:size, :size] = rows
        self.matrix[:known, known:size] = rows[:, :known].T

    def rearrange(self, order: Array) -> None:
        """Keep the coordinates at the places `order`, of which few should have moved."""
        if len(order) == 0 or order.max() >= self.size:
            self.clear()
            return
        count, moved = len(order), np.flatnonzero(order != np.arange(len(order), dtype=np.intp))
        rows = self.matrix[order[moved]].take(order, axis=1)
        self.matrix[moved, :count], self.matrix[:count, moved] = rows, rows.T
        self.factor.cover(self.size)
        self.factor.renumber(order)
        self.size = count


class SweepCount:
    """How many sweeps over the columns the `last` solve took, which a Gram matrix would save.

    It is infinite once they have run out. Without Newton steps, which `accelerate` allows, a Gram
    matrix saves none.
    """

    def __init__(self, accelerate: bool) -> None:
        self._accelerate, self.last = accelerate, 0.0

    def note(self, work: float, factors: Factors | None, solved: bool) -> None:
        """Record a solve that was made on these `factors`, or else on a Gram matrix."""
        if self._accelerate and not solved:
            self.last = np.inf
        elif self._accelerate and factors is not None and self.last < np.inf:
            self.last = work / max(len(factors.data), 1)
