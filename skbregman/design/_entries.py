"""A nonnegative matrix as the target of a low-rank fit ``left @ right.T``, dense or sparse."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._numerics.divergences import Divergence
from .._numerics.linalg import matmul
from .._util.cached import cached
from .._util.typing import Array, Matrix
from . import _passes

# The most numbers in the products of pairs of columns that make a batch of Hessians.
_PAIRS = 1 << 22
# A panel of rows holds about so many entries, so that its temporaries stay in cache, but at least
# so many rows, to share the reading of the other factor.
PANEL_ENTRIES, PANEL_ROWS = 40_000, 16


class Basis:
    """Some columns of the fixed factor, and the products of their pairs, which give Hessians."""

    def __init__(self, columns: Array) -> None:
        self.columns = np.asfortranarray(columns)

    @cached
    def pairs(self) -> Array:
        """For each row, the upper triangle of its outer product with itself."""
        rank, start = self.columns.shape[1], 0
        pairs = np.empty((len(self.columns), rank * (rank + 1) // 2), order="F")
        for k in range(rank):
            out = pairs[:, start : (start := start + rank - k)]
            np.multiply(self.columns[:, k:], self.columns[:, k, None], out=out)
        return pairs


class Entries(ABC):
    """The divergence of each row from its fit, with derivatives in that row of `left`.

    `eta` is the fit at the entries held, as `fit` returns it. `exact` is a column with one share
    for each row, for the divergence's `curvature`.
    """

    divergence: Divergence
    shape: tuple[int, int]

    @abstractmethod
    def fit(self, left: Array, right: Array) -> Array:
        """``left @ right.T`` at the entries held."""

    @abstractmethod
    def losses(self, eta: Array, left: Array, right: Array) -> Array:
        """The divergence of each row."""

    @abstractmethod
    def push(self, eta: Array, left: Array, right: Array, part: slice) -> Array:
        """The positive term of the gradient, for some of the components."""

    @abstractmethod
    def pull(self, eta: Array, basis: Array) -> Array:
        """The negative term of the gradient, for the components whose columns are `basis`."""

    @abstractmethod
    def curvatures(self, eta: Array, products: Array, exact: Array | None = None) -> Array:
        """The diagonal of each row's Hessian, if `products` holds the squares of `right`."""

    @abstractmethod
    def take(self, rows: Array | slice) -> Entries:
        """Some rows."""

    @property
    @abstractmethod
    def T(self) -> Entries:
        """The transpose."""

    @property
    def push_degree(self) -> int:
        """The highest power of `left` in `push`, or zero if it falls with `left`."""
        return max(self.divergence.degree - 1, 0)

    def fixed_cost(self, right: Array) -> float:
        """The part of the objective that belongs to no row."""
        return 0.0

    def balanced(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Factors with the same product, in the proportion that costs least."""
        return left, right

    def hessians(self, eta: Array, basis: Basis, exact: Array | None = None) -> Array:
        """The upper triangle of each row's Hessian."""
        return self.curvatures(eta, basis.pairs, exact)

    @cached
    def panels(self) -> list[tuple[slice, Entries]]:
        """The rows in runs that are best worked on one at a time. Empty if they are one run."""
        return []

    def by_panel(self, function: Callable[..., Array], *by_row: Array) -> Array:
        """``function(some rows, their share of each of by_row)``, joined over all the rows."""
        if not self.panels:
            return function(self, *by_row)
        return np.concatenate(
            [function(part, *(a[rows] for a in by_row)) for rows, part in self.panels]
        )


class DenseEntries(Entries):
    """All entries, each with an optional weight. A weight of zero marks a missing value."""

    def __init__(self, values: Array, weights: Array | None, divergence: Divergence) -> None:
        self.values, self.weights, self.divergence = values, weights, divergence
        self.shape = values.shape[0], values.shape[1]

    def _weighted(self, terms: Array) -> Array:
        if self.weights is None:
            return terms
        return (
            np.where(self.weights, terms, 0.0)
            if self.weights.dtype == bool
            else terms * self.weights
        )

    def fit(self, left: Array, right: Array) -> Array:
        return matmul(right, left.T).T

    def losses(self, eta: Array, left: Array, right: Array) -> Array:
        return self._weighted(self.divergence.value(self.values, eta)).sum(axis=1)

    def push(self, eta: Array, left: Array, right: Array, part: slice) -> Array:
        if self.weights is None and self.divergence.degree:
            return _push_of_zeros(self.divergence, left, right, part)
        return matmul(self._weighted(self.divergence.push(eta)), right[:, part])

    def pull(self, eta: Array, basis: Array) -> Array:
        return matmul(self._weighted(self.divergence.pull(self.values, eta)), basis)

    def curvatures(self, eta: Array, products: Array, exact: Array | None = None) -> Array:
        if self.weights is None and self.divergence.degree == 2:
            return np.broadcast_to(products.sum(axis=0), (len(eta), products.shape[1]))
        terms = self._weighted(self.divergence.curvature(self.values, eta, exact))
        return matmul(products.T, terms.T).T

    def hessians(self, eta: Array, basis: Basis, exact: Array | None = None) -> Array:
        width = max(2 * _PAIRS // basis.columns.shape[1] ** 2, 1)
        if len(basis.columns) <= width:
            return super().hessians(eta, basis, exact)
        total: Array | float = 0.0
        for start in range(0, len(basis.columns), width):
            part = slice(start, start + width)
            weights = None if self.weights is None else self.weights[:, part]
            strip = DenseEntries(self.values[:, part], weights, self.divergence)
            total = total + strip.hessians(eta[:, part], Basis(basis.columns[part]), exact)
        return np.asarray(total)

    @cached
    def panels(self) -> list[tuple[slice, Entries]]:
        n, height = self.shape[0], max(PANEL_ENTRIES // self.shape[1], PANEL_ROWS)
        ends = np.linspace(0, n, n // height + 1).astype(np.intp)
        runs = [slice(*pair) for pair in pairwise(ends)] if n >= 2 * height else []
        return [(rows, self.take(rows)) for rows in runs]

    def take(self, rows: Array | slice) -> DenseEntries:
        weights = self.weights
        if weights is not None and len(weights) > 1:
            weights = weights[rows]
        return DenseEntries(self.values[rows], weights, self.divergence)

    @cached
    def T(self) -> DenseEntries:
        weights = None if self.weights is None else np.ascontiguousarray(self.weights.T)
        return DenseEntries(np.ascontiguousarray(self.values.T), weights, self.divergence)


def _push_of_zeros(divergence: Divergence, left: Array, right: Array, part: slice) -> Array:
    """The push summed over a full row, which needs no entry of the fit."""
    if divergence.degree == 1:
        return np.einsum("ij->j", right[:, part])[None].repeat(len(left), axis=0)
    return matmul(left, matmul(right.T, right[:, part]))


class SparseEntries(Entries):
    """The stored entries of a CSR matrix, of which NaN are missing. The others are zeros.

    The divergence from a matrix of zeros has a closed form, and stored entries correct it.
    """

    def __init__(self, matrix: Matrix, divergence: Divergence) -> None:
        self.matrix, self.divergence, self.shape = matrix, divergence, matrix.shape
        self._missing = np.isnan(matrix.data)
        self._gaps = bool(self._missing.any())
        self._values = np.where(self._missing, 0.0, matrix.data) if self._gaps else matrix.data

    def _times(self, terms: Array, other: Array) -> Array:
        layout = terms, self.matrix.indices, self.matrix.indptr
        return sparse.csr_array(layout, shape=self.shape) @ other

    def fit(self, left: Array, right: Array) -> Array:
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        return _passes.sampled_product(self.matrix.indices, self.matrix.indptr, left, right)

    def losses(self, eta: Array, left: Array, right: Array) -> Array:
        degree = self.divergence.degree
        zeros = (left * _push_of_zeros(self.divergence, left, right, slice(None))).sum(axis=1)
        terms = self.divergence.value(self._values, eta) * ~self._missing - eta**degree / degree
        return zeros / degree + self._times(terms, np.ones(self.shape[1]))

    def push(self, eta: Array, left: Array, right: Array, part: slice) -> Array:
        push = _push_of_zeros(self.divergence, left, right, part)
        if self._gaps:
            gaps = self._times(self.divergence.push(eta) * self._missing, right[:, part])
            push = np.where(gaps < push * (1 - 1e-12), push - gaps, 0.0)
        return push

    def pull(self, eta: Array, basis: Array) -> Array:
        return self._times(self.divergence.pull(self._values, eta), basis)

    def curvatures(self, eta: Array, products: Array, exact: Array | None = None) -> Array:
        if self.divergence.degree == 1:
            return self._times(self.divergence.curvature(self._values, eta), products)
        full = np.broadcast_to(products.sum(axis=0), (self.shape[0], products.shape[1]))
        return (
            np.maximum(full - self._times(1.0 * self._missing, products), 0.0)
            if self._gaps
            else full
        )

    def take(self, rows: Array | slice) -> SparseEntries:
        return SparseEntries(self.matrix[rows], self.divergence)

    @cached
    def T(self) -> SparseEntries:
        return SparseEntries(self.matrix.T.tocsr(), self.divergence)


def make_entries(X: Matrix, divergence: Divergence) -> Entries:
    """The entries of a validated matrix in which NaN is missing."""
    if sparse.issparse(X):
        return SparseEntries(X.tocsr(), divergence)
    values = np.ascontiguousarray(X, dtype=np.float64)
    observed = ~np.isnan(values)
    if observed.all():
        return DenseEntries(values, None, divergence)
    return DenseEntries(np.where(observed, values, 1.0), observed, divergence)
