"""A validated X. How it is stored matters here, and nowhere above."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK, matmul
from .._util.checks import Naming
from .._util.typing import Array, Matrix
from ._block import Columns
from ._stored import DenseColumns, SparseColumns


class Source(ABC):
    """Some rows of X, as a source of columns.

    Attributes
    ----------
    entries : int
        How many numbers a pass over it reads.
    in_memory : bool
        Whether it has a `matrix`. If not, each pass has to load it, and costs far more.
    is_dense : bool
        Whether every entry is stored.
    template : array or frame or None
        If the names of the columns stay with the rows, an empty X that has them.
    naming : Naming
        How an error speaks of its columns.
    gapped : array or None
        If it fills gaps, the matrix that has them.
    """

    shape: tuple[int, int]
    entries: int
    in_memory = is_dense = True
    template: Any = None
    gapped: Any = None
    naming = Naming()

    @abstractmethod
    def take(self, rows: Array) -> Source:
        """Some of the rows. Nothing is copied."""

    @abstractmethod
    def moments(self, weights: Array, probe: Array) -> Array:
        """Four rows: a shift for each column; the sums of w d, w d² and probe d, d = X − shift."""

    @abstractmethod
    def columns(self, scaling: Array) -> Columns:
        """The columns for compiled code, given the rows center, factor and curvature."""

    @abstractmethod
    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        """``X[:, columns] @ coef`` in float64, for a vector or a matrix."""

    @abstractmethod
    def bad_values(self, column: int) -> tuple[bool, bool]:
        """Whether a column holds NaN, and whether it holds infinity."""

    def column(self, j: int) -> Array:
        """One column, in float64."""
        return self.predict(np.ones(1), np.array([j], dtype=np.intp))

    @property
    def matrix(self) -> Matrix:
        """The rows as an array or a sparse matrix, which is a copy unless they are all of X."""
        raise ValueError("This estimator works on single rows, so it needs X in memory.")

    @property
    def as_given(self) -> Matrix:
        """The rows in a form that `predict` of an estimator takes."""
        return self.matrix

    def compact(self) -> Source:
        """The same rows in the form that is quickest to read many times, which may be a copy."""
        return self

    def panels(self, width: int) -> Iterator[tuple[Array | slice, Source]]:
        """Runs of rows, each small enough for a copy of so many columns."""
        yield slice(None), self


class StoredSource(Source):
    """The `rows` of a matrix in memory, or all of them."""

    def __init__(self, stored: Matrix, rows: Array | None = None) -> None:
        self._stored, self._rows, self.entries = stored, rows, stored.size
        self.shape = stored.shape if rows is None else (len(rows), stored.shape[1])

    def take(self, rows: Array) -> Source:
        taken = copy.copy(self)
        StoredSource.__init__(taken, self._stored, self._places(rows))
        return taken

    @property
    def parts(self) -> tuple[Matrix, Array | None]:
        """The whole matrix, and the places of the rows unless they are all of it."""
        return self._stored, self._rows

    @abstractmethod
    def columns(self, scaling: Array | None) -> Columns:
        """Without `scaling`, the columns are as they are stored."""

    def _places(self, rows: Array) -> Array:
        every = np.arange(self.shape[0], dtype=np.intp) if self._rows is None else self._rows
        return every[rows]

    def _spread(self, values: Array) -> Array:
        """A vector over all the stored rows, with zeros on those that are not taken."""
        if self._rows is None:
            return np.ascontiguousarray(values)
        return np.bincount(self._rows, values, self._stored.shape[0])

    def compact(self) -> Source:
        if self._rows is None:
            return self
        source = as_source(self.matrix)
        source.naming = self.naming
        return source

    def bad_values(self, column: int) -> tuple[bool, bool]:
        values = self.column(column)
        return bool(np.isnan(values).any()), bool(np.isinf(values).any())


class DenseSource(StoredSource):
    """A contiguous array in either order, with any of the `ENTRY_TYPES`."""

    @property
    def matrix(self) -> Array:
        X, rows = self._stored, self._rows
        return X if rows is None else X.T.take(rows, axis=1).T if X.flags.f_contiguous else X[rows]

    def moments(self, weights: Array, probe: Array) -> Array:
        weights, probe = self._spread(weights), self._spread(probe)
        moments = np.empty((4, self.shape[1]))
        moments[0] = self._stored[weights.argmax()]
        moments[1:] = DenseColumns(self._stored).moments(moments[0], weights, probe)
        return moments

    def columns(self, scaling: Array | None) -> Columns:
        return DenseColumns(self._stored, self._rows, scaling)

    def panels(self, width: int) -> Iterator[tuple[Array | slice, Source]]:
        # With thousands of rows, a panel's Gram matrix costs far more than adding it to a sum.
        count = self.shape[0] // max(4000, CHUNK // width) + 1
        if count == 1:
            yield slice(None), self
            return
        for rows in np.array_split(np.arange(self.shape[0], dtype=np.intp), count):
            yield rows, self.take(rows)

    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        X, whole = self._stored, columns is None
        if columns is None:
            columns = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
            # Copying a column out costs as much as reading several in place.
            if X.dtype == np.float64 and self.gapped is None and 8 * len(columns) > len(coef):
                return matmul(X, coef) if self._rows is None else matmul(X, coef)[self._rows]
        coef, width = coef[columns] if whole else coef, max(16, 8 * CHUNK // self.shape[0])
        raw = self.columns(None)
        total = raw.block(columns[:width]).matvec(coef[:width])
        for start in range(width, len(columns), width):
            total += raw.block(columns[start : start + width]).matvec(coef[start : start + width])
        return total


class SparseSource(StoredSource):
    """A float64 CSC matrix with distinct indices. To `predict`, any sparse matrix will do."""

    is_dense = False

    @property
    def matrix(self) -> Matrix:
        return self._stored if self._rows is None else self._stored[self._rows].sorted_indices()

    def take(self, rows: Array) -> Source:
        taken = super().take(rows)
        # A stored entry can go to only one place among the rows.
        return taken.compact() if np.bincount(self._places(rows)).max(initial=0) > 1 else taken

    def moments(self, weights: Array, probe: Array) -> Array:
        return SparseColumns(self._stored).moments(self._spread(weights), self._spread(probe))

    def columns(self, scaling: Array | None) -> Columns:
        return SparseColumns(self._stored, self._rows, scaling)

    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        product = (self._stored if columns is None else self._stored[:, columns]) @ coef
        return product if self._rows is None else product[self._rows]


def as_source(X: Matrix) -> Source:
    """The source of a validated X."""
    if isinstance(X, Source):
        return X
    return SparseSource(X) if sparse.issparse(X) else DenseSource(X)
