"""A validated X. How it is stored matters here, and nowhere above."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK, matmul
from .._util.checks import Naming
from .._util.memory import require_memory
from .._util.typing import Array, Matrix
from ._block import Columns
from ._stored import DenseColumns, SparseColumns


def _in_use(coef: Array) -> Array:
    """The columns that have a coefficient in a vector, or in any column of a matrix."""
    return np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))


class Access(IntEnum):
    """What can be had of X at a fair cost. Each includes those before it."""

    PRODUCTS, COLUMNS, ROWS = range(3)


class Source(ABC):
    """Some rows of X, as a source of columns.

    Attributes
    ----------
    entries : int
        How many numbers a pass over it reads.
    entry_size : float
        The bytes that an entry takes in a block.
    access : Access
        With rows, it has a `matrix`.
    kind, way_out : str
        Without them, what an error calls it, and what the user can do.
    matrix_free : bool
        Whether each row of a Gram matrix costs a pass, and its second `moments` are estimates.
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
    access, entry_size = Access.ROWS, 8.0
    kind = way_out = ""
    is_dense, matrix_free = True, False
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

    def select(self, columns: Array) -> Array:
        """Some columns, as a matrix."""
        n, width = self.shape[0], 256
        require_memory(float(n) * len(columns), "A copy of the chosen columns", "Choose fewer.")
        matrix = np.empty((n, len(columns)), order="F")
        for start in range(0, len(columns), width):
            own = columns[start : start + width]
            matrix[:, start : start + width] = self.predict(np.eye(len(own)), own)
        return matrix

    @property
    def in_memory(self) -> bool:
        """Whether a few columns cost less than a pass."""
        return self.access >= Access.COLUMNS

    @classmethod
    def require(cls, access: Access, user: object) -> None:
        """Refuse a `user`, such as an estimator, that needs more than it has."""
        if cls.access < access:
            raise cls.refusal(access, user)

    @classmethod
    def refusal(cls, access: Access, user: object) -> ValueError:
        return ValueError(
            f"{user} needs X in memory, to read single {access.name.lower()}, so it cannot fit on "
            f"{cls.kind}. {cls.way_out}"
        )

    @property
    def matrix(self) -> Matrix:
        """The rows as an array or a sparse matrix, which is a copy unless they are all of X."""
        raise self.refusal(Access.ROWS, "This method")

    def signs(self) -> Matrix:
        """Numbers that are nonnegative if X is. They are its entries, if those can be had."""
        return self.matrix

    @property
    def as_given(self) -> Matrix:
        """The rows in a form that `predict` of an estimator takes."""
        return self.matrix if self.access == Access.ROWS else self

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
        if self._rows is None or self.access < Access.ROWS:
            return self
        source = as_source(self.matrix)
        source.naming = self.naming
        return source

    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        if columns is None:
            columns = _in_use(coef)
            coef = coef[columns]
        width, raw = max(16, int(64 * CHUNK / self.entry_size) // self.shape[0]), self.columns(None)
        total = raw.block(columns[:width]).matvec(coef[:width])
        for start in range(width, len(columns), width):
            total += raw.block(columns[start : start + width]).matvec(coef[start : start + width])
        return total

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
        X = self._stored
        if columns is None:
            columns = _in_use(coef)
            # Copying a column out costs as much as reading several in place.
            if X.dtype == np.float64 and self.gapped is None and 8 * len(columns) > len(coef):
                return matmul(X, coef) if self._rows is None else matmul(X, coef)[self._rows]
            coef = coef[columns]
        return super().predict(coef, columns)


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
