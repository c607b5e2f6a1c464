"""A design whose groups of columns are orthonormal. X itself is still read in place."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._util.memory import require_memory
from .._util.typing import Array, Matrix
from ._base import OFFSET_LIMIT, Block, Design, Factors
from ._dense import DenseBlock, DenseDesign
from ._sparse import SWEEPS_SAVED


class _DenseMixes(DenseBlock):
    """Holds the orthonormal columns themselves."""

    _design: WhitenedDesign

    def _gather(self, columns: Array, out: Array) -> None:
        if len(columns):
            sources, mix = self._design.recipe(columns)
            out[:] = mix @ sources.dense()


class _SparseMixes(Block):
    """Holds the sparse columns, and mixes each product. Mixed dummies would fill their rows."""

    _design: WhitenedDesign

    def __init__(self, design: WhitenedDesign, columns: Array) -> None:
        self._design, self.columns = design, columns[:0]
        self.extend(columns)

    def extend(self, columns: Array) -> None:
        self.columns = np.concatenate([self.columns, columns])
        self.sources, self.mix = self._design.recipe(self.columns)
        self._transposed = self.mix.T

    def matvec(self, coef: Array) -> Array:
        return self.sources.matvec(self._transposed @ coef)

    def rmatvec(self, values: Array) -> Array:
        return self.mix @ self.sources.rmatvec(values)

    def gram(self, weights: Array | float, start: int = 0) -> Array:
        return (self._design.block(self.columns[start:]) if start else self).cross(self, weights)

    def cross(self, other: Block, weights: Array | float) -> Array:
        assert isinstance(other, _SparseMixes)
        return self.mix @ (other.mix @ other.sources.cross(self.sources, weights)).T

    def prefers_gram(self, sweeps: float = 0.0) -> bool:
        fill = self.mix.nnz / max(len(self.columns), 1)
        return self.sources.prefers_gram(max(sweeps, SWEEPS_SAVED) * max(fill, 1.0))

    def factors(self, weights: Array | float) -> Factors:
        data, indices, indptr, root, center = self.sources.factors(weights)
        filled = np.minimum((self.mix != 0) @ np.diff(indptr), len(root)).sum()
        require_memory(4.0 * filled, "Standardising these groups", "Pass standardize=False.")
        mixed = sparse.csc_matrix((data, indices, indptr), (len(root), len(center))) @ self.mix.T
        layout = mixed.indices.astype(np.intp), mixed.indptr.astype(np.intp)
        return Factors(mixed.data, *layout, root, self.mix @ center)


class WhitenedDesign(Design):
    """The columns of `base` times the block-diagonal matrix `forward`, which `backward` undoes.

    A group of rank k has its k orthonormal columns in its first k places, and zeros in the others.
    Of the coefficients that give one fit, `to_user` returns the smallest in standardised units.
    """

    def __init__(
        self, base: Design, forward: Matrix, backward: Matrix, curvature: Array, spectrum: Array
    ) -> None:
        vars(self).update({name: getattr(base, name) for name in Design.__annotations__})
        self._base, self._forward, self._backward = base, forward, backward
        self._transposed = forward.T
        self.curvature, self.spectrum = curvature, spectrum
        self.factor = 1.0 * (curvature > 0)
        self.probed = self._transposed @ base.probed

    def recipe(self, columns: Array) -> tuple[Block, Matrix]:
        """The columns of `base` that make up some of these, and a row of weights for each."""
        mix = self._transposed[columns]
        sources, places = np.unique(mix.indices, return_inverse=True)
        mix = sparse.csr_matrix((mix.data, places, mix.indptr), (len(columns), len(sources)))
        return self._base.block(sources.astype(np.intp)), mix

    def block(self, columns: Array) -> Block:
        return (_DenseMixes if isinstance(self._base, DenseDesign) else _SparseMixes)(self, columns)

    def matvec(self, coef: Array) -> Array:
        return self._base.matvec(self._forward @ coef)

    def rmatvec(self, values: Array) -> Array:
        return self._transposed @ self._base.rmatvec(values)

    def to_user(self, x: Array) -> tuple[Array, Array]:
        return self._base.to_user((self._forward @ x.T).T)

    def from_user(self, coef: Array, intercept: Array) -> Array:
        return np.ascontiguousarray((self._backward @ self._base.from_user(coef, intercept).T).T)

    def offset_columns(self, limit: float = OFFSET_LIMIT) -> Array:
        return self._base.offset_columns(limit)
