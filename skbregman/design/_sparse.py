"""A sparse X, centred implicitly so that it is never densified."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._util.cached import cached
from .._util.typing import Array, Matrix
from . import _passes
from ._base import GRAM_LIMIT, Block, Factors
from ._scaled import ScaledDesign

# A sparse Gram matrix is formed if that costs no more than about a millisecond's multiply-adds,
# and the few sweeps over the stored entries that it would save at once.
FREE_GRAM_COST = 4e5
SWEEPS_SAVED = 4
# Factorising k columns takes as long as visiting k³ over this many stored entries.
FACTOR_SPEED = 200


class SparseBlock(Block):
    """The chosen columns as ``values − outer(1, center)``, with `values` scaled and in CSC."""

    _design: SparseDesign

    def __init__(self, design: SparseDesign, columns: Array) -> None:
        self._design = design
        self.columns = columns[:0]
        self.extend(columns)

    def extend(self, columns: Array) -> None:
        self.columns = np.concatenate([self.columns, columns])
        X, center = self._design.shifted
        factor = self._design.factor[self.columns]
        self.values = X[:, self.columns]
        self.values.data *= np.repeat(factor, np.diff(self.values.indptr))
        self.center = center[self.columns] * factor
        self._transposed = self.values.T

    def matvec(self, coef: Array) -> Array:
        return self.values @ coef - (coef.T * self.center).sum(axis=-1)

    def rmatvec(self, values: Array) -> Array:
        return self._transposed @ values - np.multiply.outer(self.center, values.sum(axis=0))

    def gram(self, weights: Array | float, start: int = 0) -> Array:
        rows = self._design.block(self.columns[start:]) if start else self
        return rows.cross(self, weights)

    def cross(self, other: Block, weights: Array | float) -> Array:
        assert isinstance(other, SparseBlock)
        weights = weights * np.ones(self._design.n_rows)
        weighted = self._transposed.copy()
        weighted.data *= weights[weighted.indices]
        product = (weighted @ other.values).toarray(order="C")
        product -= np.outer(self.center, other.rmatvec(weights))
        product -= np.outer(self._transposed @ weights, other.center)
        return product

    def sample(self, rows: Array) -> tuple[Matrix, Array]:
        return self.values[rows], self.center

    def prefers_gram(self, sweeps: float = 0.0) -> bool:
        size, stored = len(self.columns), max(self.values.nnz, 1)
        cost = stored * stored / self._design.n_rows + size * size * (1 + size / FACTOR_SPEED)
        return size <= GRAM_LIMIT and cost < FREE_GRAM_COST + max(sweeps, SWEEPS_SAVED) * stored

    def factors(self, weights: Array | float) -> Factors:
        root = np.sqrt(weights) * np.ones(self._design.n_rows)
        indices = self.values.indices.astype(np.intp)
        indptr = self.values.indptr.astype(np.intp)
        return Factors(self.values.data * root[indices], indices, indptr, root, self.center)


class SparseDesign(ScaledDesign):
    """A design over a float64 CSC matrix with sorted, distinct indices."""

    def _moments(self, probe: Array) -> Array:
        X = self.X
        return _passes.sparse_moments(X.data, X.indices, X.indptr, self.weights, probe)

    def _has_nan(self, column: int) -> tuple[bool, bool]:
        values = self.X[:, [column]].data
        return bool(np.isnan(values).any()), bool(np.isinf(values).any())

    @cached
    def shifted(self) -> tuple[Matrix, Array]:
        """X with an empty column for the intercept, and the centres still to subtract from it.

        Full columns with a large offset are centred here, in a copy of the stored values.
        """
        X, center, p = self.X, self.center, self.n_features
        data, indptr, counts = X.data, X.indptr, np.diff(X.indptr)
        early = counts == self.n_rows
        if early.any() and (early := early & self.offset_columns()).any():
            data = data - np.repeat(center[:p] * early, counts)
            center = center.copy()
            center[:p][early] = 0.0
        if self.scaling.intercept:
            indptr = np.concatenate([indptr, indptr[-1:]])
        shape = (self.n_rows, self.n_columns)
        return sparse.csc_matrix((data, X.indices, indptr), shape=shape), center

    def block(self, columns: Array) -> SparseBlock:
        return SparseBlock(self, columns)

    def matvec(self, coef: Array) -> Array:
        X, center = self.shifted
        raw, constant = self._raw_coefficients(coef, center)
        self.passes += 1
        return X @ raw + constant

    def rmatvec(self, values: Array) -> Array:
        self.passes += 1
        X, center = self.shifted
        if values.ndim > 1:
            return self._finish_product(X.T @ values, values, center)
        raw = np.empty(self.n_columns)
        _passes.sparse_product(X.data, X.indices, X.indptr, np.ascontiguousarray(values), raw)
        return self._finish_product(raw, values, center)
