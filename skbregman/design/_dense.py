"""A dense X in either order and any of `ENTRY_TYPES`, never copied as a whole."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._numerics.linalg import CHUNK, matmul, weighted_cross, weighted_gram
from .._util.cached import cached
from .._util.typing import Array
from . import _passes
from ._base import GRAM_LIMIT, Block, Design, Factors
from ._scaled import ScaledDesign

# The types of X that are read in place. Booleans are viewed as the last.
ENTRY_TYPES = (np.float64, np.float32, np.int8, np.uint8)
# A Gram matrix of this size takes 8 MB, and is always worth its direct Newton steps. A larger one
# is kept while it is at most `GRAM_OVER_BLOCK` times the size of the columns themselves.
SMALL_GRAM = 1000
GRAM_OVER_BLOCK = 4
# Copying a column out costs about as much as reading this many in place.
GATHER_RATIO = 16
# A block beyond this many numbers is out of cache, where skipping its unused columns pays.
CACHED_BLOCK = 8 * CHUNK
# With so many rows, the Gram matrix of a panel costs far more than adding it to the sum.
GRAM_PANEL = 4000


def take_rows(X: Array, rows: Array) -> Array:
    """Some rows of a matrix, in its own order of storage."""
    if not (X.flags.f_contiguous and X.flags.aligned and X.dtype in ENTRY_TYPES):
        return X[rows]
    taken = np.empty((len(rows), X.shape[1]), X.dtype, order="F")
    _passes.take_rows(X.T, np.arange(len(X), dtype=np.intp)[rows], taken.T)
    return taken


def shifted_moments(X: Array, shift: Array, weights: Array, probe: Array) -> Array:
    """The sums of w d, w d² and probe d, for each column d of a contiguous ``X − shift``."""
    if X.flags.f_contiguous:
        return _passes.column_major_moments(X.T, shift, weights, probe)
    return _passes.row_major_moments(X, shift, weights, probe)


class DenseBlock(Block):
    """Centred, scaled copies of the chosen columns, one a row of `values`."""

    def __init__(self, design: Design, columns: Array) -> None:
        self._design = design
        self._buffer = self.values = np.empty((0, design.n_rows))
        self.columns = columns[:0]
        self.extend(columns)

    def extend(self, columns: Array) -> None:
        old = len(self.columns)
        size = old + len(columns)
        if size > len(self._buffer):
            self._grow(size, old)
        self.values = self._buffer[:size]
        self._gather(columns, self.values[old:])
        self.columns = np.concatenate([self.columns, columns])

    def _gather(self, columns: Array, out: Array) -> None:
        _passes.gather(self._design.X, columns, self._design.center, self._design.factor, out)

    def _grow(self, size: int, used: int) -> None:
        design = self._design
        del self.values
        if design.n_rows > design.n_columns:
            # Memory that is never written costs nothing, and saves moving a tall block later.
            size = max(size, min(4 * size, design.n_columns))
        elif used:
            with suppress(ValueError):
                # In place, unless something else still refers to the buffer.
                self._buffer.resize((size, design.n_rows))
                return
        old, self._buffer = self._buffer, np.empty((size, design.n_rows))
        self._buffer[:used] = old[:used]

    def rearrange(self, order: Array) -> None:
        moved = np.flatnonzero(order != np.arange(len(order), dtype=np.intp))
        self.values[moved] = self.values[order[moved]]
        self.values, self.columns = self._buffer[: len(order)], self.columns[order]

    def matvec(self, coef: Array) -> Array:
        if self.values.size < CHUNK:
            return matmul(self.values.T, coef)
        used = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
        if coef.ndim > 1 or 2 * len(used) > len(coef) or self.values.size < CACHED_BLOCK:
            end = used.max(initial=-1) + 1
            return matmul(self.values[:end].T, coef[:end])
        return _passes.combine(self.values, used, np.ascontiguousarray(coef))

    def rmatvec(self, values: Array) -> Array:
        return matmul(self.values, values)

    def gram(self, weights: Array | float, start: int = 0) -> Array:
        new = self.values[start:]
        corner = weighted_gram(new, weights)
        if start == 0:
            return corner
        return np.hstack([weighted_cross(new, self.values[:start], weights), corner])

    def cross(self, other: Block, weights: Array | float) -> Array:
        assert isinstance(other, DenseBlock)
        return weighted_cross(self.values, other.values, weights)

    def dense(self) -> Array:
        return self.values

    def sample(self, rows: Array) -> tuple[Array, Array]:
        return self.values[:, rows].T, np.zeros(len(self.columns))

    def prefers_gram(self, sweeps: float = 0.0) -> bool:
        largest = max(SMALL_GRAM, GRAM_OVER_BLOCK * self._design.n_rows)
        return len(self.columns) <= (GRAM_LIMIT if sweeps == np.inf else min(GRAM_LIMIT, largest))

    def factors(self, weights: Array | float) -> Factors:
        size, n = self.values.shape
        root = np.sqrt(weights) * np.ones(n)
        data = (self.values * root).ravel()
        return Factors(data, None, np.arange(size + 1, dtype=np.intp) * n, root, np.zeros(size))


class DenseDesign(ScaledDesign):
    """A design over a contiguous array."""

    def _moments(self, probe: Array) -> Array:
        shift = self.X[self.weights.argmax()].astype(np.float64)
        return np.vstack([shift, shifted_moments(self.X, shift, self.weights, probe)])

    def _has_nan(self, column: int) -> tuple[bool, bool]:
        values = self.X[:, column]
        return bool(np.isnan(values).any()), bool(np.isinf(values).any())

    @cached
    def _inexact_columns(self) -> Array:
        """The features for which a BLAS product with X would need a copy, or lose digits."""
        return np.flatnonzero(self.offset_columns() | (self.X.dtype != np.float64))

    def block(self, columns: Array) -> DenseBlock:
        return DenseBlock(self, columns)

    def gram(self) -> Array:
        """Summed over panels of rows, so that X is not copied."""
        columns, weights = np.arange(self.n_columns, dtype=np.intp), self.gram_weights
        height = max(GRAM_PANEL, CHUNK // self.n_columns)
        gram, buffer = np.zeros((len(columns),) * 2), np.empty(len(columns) * height)
        for start in range(0, self.n_rows, height):
            rows = slice(start, start + height)
            panel = buffer[: len(columns) * len(self.X[rows])].reshape(len(columns), -1)
            _passes.gather(self.X[rows], columns, self.center, self.factor, panel)
            gram += weighted_gram(panel, weights if isinstance(weights, float) else weights[rows])
        return gram

    def _panels(self, columns: Array) -> list[Array]:
        width = max(16, CHUNK // self.n_rows)
        return [columns[start : start + width] for start in range(0, len(columns), width)]

    def matvec(self, coef: Array) -> Array:
        support = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
        if len(self._inexact_columns) == 0 and GATHER_RATIO * len(support) > self.n_features:
            self.passes += 1
            raw, constant = self._raw_coefficients(coef, self.center)
            return matmul(self.X, raw[: self.n_features]) + constant
        out = np.zeros((self.n_rows, *coef.shape[1:]))
        for panel in self._panels(support):
            out += self.block(panel).matvec(coef[panel])
        return out

    def rmatvec(self, values: Array) -> Array:
        self.passes += 1
        if GATHER_RATIO * len(inexact := self._inexact_columns) < self.n_features:
            product = self._finish_product(matmul(self.X.T, values), values, self.center)
            for panel in self._panels(inexact):
                product[panel] = self.block(panel).rmatvec(values)
            return product
        if values.ndim == 1:
            values = np.ascontiguousarray(values)
            centred = shifted_moments(self.X, self.center, values, values)[2]
            left = self.center.copy()
            left[: self.n_features] = 0.0
            return self._finish_product(centred, values, left)
        panels = self._panels(np.arange(self.n_columns, dtype=np.intp))
        return np.vstack([self.block(panel).rmatvec(values) for panel in panels])
