"""A design whose rows live in Dask chunks. Every product is one pass, made where the chunks are."""

from __future__ import annotations

from operator import itemgetter
from typing import Any

import numpy as np

from .._numerics.linalg import matmul, weighted_cross, weighted_gram
from .._util.typing import Array
from . import _passes
from ._base import GRAM_LIMIT, Block
from ._chunks import RowChunks
from ._dense import shifted_moments
from ._scaled import ScaledDesign

# --- What runs on the workers. `scaling` holds the design's centres and factors. ---


def _chunk_moments(X: Array, weights: Array, probe: Array) -> Array:
    """The moments about the chunk's own shift, after its total weight and probe."""
    shift = X[weights.argmax()].astype(np.float64)
    totals = np.full((2, len(shift)), [[weights.sum()], [probe.sum()]])
    return np.vstack([shift, shifted_moments(X, shift, weights, probe), totals])


def _merge_moments(*parts: Array) -> Array:
    """Move every part to the shift of the heaviest, and add them."""
    merged = np.zeros_like(parts[0])
    merged[0] = max(parts, key=lambda part: part[4, 0])[0]
    for shift, first, second, third, weight, probe in parts:
        with np.errstate(all="ignore"):
            move = shift - merged[0]
            second = second + move * (2 * first + move * weight)
            merged[1:] += [first + move * weight, second, third + move * probe, weight, probe]
    return merged


def _bad_values(X: Array, column: int) -> Array:
    return np.array([np.isnan(X[:, column]).sum(), np.isinf(X[:, column]).sum()])


def _columns(X: Array, columns: Array, scaling: Array) -> Array:
    values = np.empty((len(columns), len(X)))
    _passes.gather(X, np.ascontiguousarray(columns), scaling[0], scaling[1], values)
    return values


def _matvec(X: Array, columns: Array, coef: Array, scaling: Array) -> Array:
    return matmul(_columns(X, columns, scaling).T, coef)


def _rmatvec(X: Array, values: Array, columns: Array, scaling: Array) -> Array:
    panels = np.array_split(columns, len(columns) // 64 + 1)
    return np.concatenate([matmul(_columns(X, panel, scaling), values) for panel in panels])


def _there_and_back(X: Array, weights: Any, columns: Array, coef: Array, scaling: Array) -> Any:
    product = _matvec(X, columns, coef, scaling)
    return product, _rmatvec(
        X, (weights * product.T).T, np.arange(scaling.shape[1], dtype=np.intp), scaling
    )


def _back(*arguments: Any) -> Array:
    return _there_and_back(*arguments)[1]


def _gram(X: Array, weights: Any, rows: Array, columns: Array, scaling: Array) -> Array:
    values = _columns(X, rows, scaling)
    if np.array_equal(rows, columns):
        return weighted_gram(values, weights)
    return weighted_cross(values, _columns(X, columns, scaling), weights)


class DaskBlock(Block):
    """Only the numbers of the chosen columns. Their values stay in the chunks."""

    _design: DaskDesign

    def __init__(self, design: DaskDesign, columns: Array) -> None:
        self._design, self.columns = design, columns

    def extend(self, columns: Array) -> None:
        self.columns = np.concatenate([self.columns, columns])

    def matvec(self, coef: Array) -> Array:
        used = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
        design, columns = self._design, self.columns[used]
        if (columns == design.n_features).all():
            # Only the intercept, which needs no pass.
            return np.ones((design.n_rows, *coef.shape[1:])) * (
                coef[used].sum(axis=0) * design.factor[-1]
            )
        tasks = design.tasks(_matvec, shared=(columns, coef[used]))
        return np.concatenate(design.X.compute(*tasks))

    def matvec_and_back(self, coef: Array) -> tuple[Array, Array]:
        import dask

        design = self._design
        tasks = design.tasks(_there_and_back, design.gram_weights, shared=(self.columns, coef))
        there, back = ([dask.delayed(itemgetter(k))(task) for task in tasks] for k in (0, 1))
        gradient, *parts = design.X.compute(RowChunks.total(back), *there)
        return np.concatenate(parts), gradient

    def back_product(self, coef: Array) -> Array:
        return self._design.summed(_back, self._design.gram_weights, shared=(self.columns, coef))

    def rmatvec(self, values: Array) -> Array:
        return self._design.summed(_rmatvec, values, shared=(self.columns,))

    def gram(self, weights: Array | float, start: int = 0) -> Array:
        if len(self.columns) == start:
            return np.empty((0, start))
        return self._design.summed(_gram, weights, shared=(self.columns[start:], self.columns))

    def cross(self, other: Block, weights: Array | float) -> Array:
        return self._design.summed(_gram, weights, shared=(self.columns, other.columns))

    def prefers_gram(self, sweeps: float = 0.0) -> bool:
        return len(self.columns) <= 2 * GRAM_LIMIT


class DaskDesign(ScaledDesign):
    """A design over `RowChunks`. The client holds vectors and Gram matrices, and never a chunk."""

    X: RowChunks

    def tasks(self, function: Any, *by_row: Array | float, shared: tuple[Any, ...]) -> list[Any]:
        self.passes += 1
        return self.X.tasks(
            function, *by_row, shared=(*shared, np.array([self.center, self.factor]))
        )

    def summed(self, function: Any, *by_row: Array | float, shared: tuple[Any, ...]) -> Array:
        total = RowChunks.total(self.tasks(function, *by_row, shared=shared))
        return np.array(self.X.compute(total)[0], order="C")

    def _moments(self, probe: Array) -> Array:
        tasks = self.X.tasks(_chunk_moments, self.weights, probe)
        return np.array(self.X.compute(RowChunks.total(tasks, _merge_moments))[0][:4], order="C")

    def _has_nan(self, column: int) -> tuple[bool, bool]:
        counts = self.X.compute(RowChunks.total(self.X.tasks(_bad_values, shared=(column,))))[0]
        return bool(counts[0]), bool(counts[1])

    def block(self, columns: Array) -> DaskBlock:
        return DaskBlock(self, columns)

    def matvec(self, coef: Array) -> Array:
        return self.block(np.arange(self.n_columns, dtype=np.intp)).matvec(coef)

    def rmatvec(self, values: Array) -> Array:
        return self.block(np.arange(self.n_columns, dtype=np.intp)).rmatvec(values)
