"""X in Dask chunks. Every product is one pass, made where the chunks are."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.linalg import matmul
from .._util.typing import Array
from ._block import Block, Columns
from ._chunks import RowChunks
from ._derived import PythonColumns
from ._lazy import if_finite
from ._source import Access, DenseSource, Source
from ._stored import DenseColumns

# --- What runs on the workers. `scaling` is as for `Source.columns`. ---


def _chunk_moments(X: Array, weights: Array, probe: Array) -> Array:
    """The moments about the chunk's own shift, then its total weight and probe."""
    totals = np.full((2, X.shape[1]), [[weights.sum()], [probe.sum()]])
    return np.vstack([DenseSource(X).moments(weights, probe), totals])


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
    return np.array(DenseSource(X).bad_values(column), dtype=np.intp)


def _predict(X: Array, coef: Array, columns: Array | None) -> Array:
    return if_finite(lambda rows: DenseSource(rows).predict(coef, columns), X)


def _columns(X: Array, scaling: Array) -> Columns:
    return DenseColumns(X, None, np.ascontiguousarray(scaling))


def _block(X: Array, columns: Array, scaling: Array) -> Block:
    return _columns(X, scaling).block(columns)


def _matvec(X: Array, columns: Array, coef: Array, scaling: Array) -> Array:
    return _block(X, columns, scaling).matvec(coef)


def _rmatvec(X: Array, values: Array, scaling: Array) -> Array:
    return _columns(X, scaling).rmatvec(values)


def _back_product(X: Array, weights: Array, columns: Array, coef: Array, scaling: Array) -> Array:
    return _block(X, columns, scaling).back_product(coef, weights)


def _cross(X: Array, weights: Array, first: Array, second: Array, scaling: Array) -> Array:
    if np.array_equal(first, second[-len(first) :]):
        return _block(X, second, scaling).gram(weights, len(second) - len(first))
    left, right = (_block(X, columns, scaling).stored()[0] for columns in (first, second))
    return matmul(left.T * weights, right)


class ChunkProducts:
    """Products with some of the columns. The client holds their results, and never a chunk."""

    def __init__(self, chunks: RowChunks, scaling: Array) -> None:
        self._chunks, self._scaling = chunks, scaling

    def _summed(self, function: Any, by_row: Array, *shared: Array) -> Array:
        tasks = self._chunks.tasks(function, by_row, shared=(*shared, self._scaling))
        return np.array(self._chunks.compute(RowChunks.total(tasks))[0])

    def matvec(self, columns: Array, coef: Array) -> Array:
        used, (n, p) = np.flatnonzero(coef.any(axis=1)), self._chunks.shape
        if (columns[used] == p).all():
            # The intercept alone needs no pass.
            return np.tile(coef[used].sum(axis=0) * self._scaling[1, -1], (n, 1))
        tasks = self._chunks.tasks(_matvec, shared=(columns[used], coef[used], self._scaling))
        return np.concatenate(self._chunks.compute(*tasks))

    def rmatvec(self, columns: Array, values: Array) -> Array:
        return self._summed(_rmatvec, values)[columns]

    def back_product(self, columns: Array, coef: Array, weights: Array) -> Array:
        return self._summed(_back_product, weights, columns, coef)

    def cross(self, first: Array, second: Array, weights: Array) -> Array:
        return self._summed(_cross, weights, first, second)


class DaskSource(Source):
    """Rows that are taken must be in rising order."""

    access, kind = Access.PRODUCTS, "a Dask collection"
    way_out = (
        "Call X.compute() if X fits in memory. SparseRegressor (except with loss='huber'), "
        "SparseClassifier, SigmoidRegressor and QuantileScreener can fit on it, without groups."
    )

    def __init__(self, chunks: RowChunks) -> None:
        self._chunks, self.shape, self.template = chunks, chunks.shape, chunks.no_rows
        self.entries = self.shape[0] * self.shape[1]

    def as_array(self) -> Any:
        """A Dask array of these rows, for other code."""
        return self._chunks.as_array()

    def take(self, rows: Array) -> DaskSource:
        return DaskSource(self._chunks[rows])

    def moments(self, weights: Array, probe: Array) -> Array:
        total = RowChunks.total(self._chunks.tasks(_chunk_moments, weights, probe), _merge_moments)
        return np.array(self._chunks.compute(total)[0][:4], order="C")

    def columns(self, scaling: Array) -> Columns:
        return PythonColumns(ChunkProducts(self._chunks, scaling), self.shape[0], scaling.shape[1])

    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        tasks = self._chunks.tasks(_predict, shared=(coef, columns))
        return np.concatenate(self._chunks.compute(*tasks))

    def bad_values(self, column: int) -> tuple[bool, bool]:
        tasks = self._chunks.tasks(_bad_values, shared=(column,))
        nan, infinite = self._chunks.compute(RowChunks.total(tasks))[0]
        return bool(nan), bool(infinite)
