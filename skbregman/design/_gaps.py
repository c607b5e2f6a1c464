"""A matrix whose NaN stand for a value of their column, such as its mean."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK, matmul
from .._util.typing import Array, Matrix
from ._block import Columns
from ._source import DenseSource, Source, SparseSource, StoredSource, as_source
from ._stored import DenseColumns


def _panels(X: StoredSource, columns: Array) -> Iterator[Array]:
    """Dense copies of some columns, a few at a time."""
    raw, width = X.columns(None), max(8, CHUNK // X.shape[0])
    for start in range(0, len(columns), width):
        panel = raw.block(columns[start : start + width]).stored()[0]
        yield panel.toarray() if sparse.issparse(panel) else panel


class _FilledDense(DenseSource):
    """Each gap is filled as its column is read, so X is not copied."""

    def __init__(self, gapped: Array, rows: Array | None, values: Array) -> None:
        super().__init__(gapped, rows)
        self.gapped, self._values = gapped, values

    @property
    def matrix(self) -> Array:
        X = super().matrix
        return np.where(np.isnan(X), self._values, X.astype(np.float64, copy=False))

    def moments(self, weights: Array, probe: Array) -> Array:
        panels = _panels(self, np.arange(self.shape[1], dtype=np.intp))
        return np.hstack([DenseSource(panel).moments(weights, probe) for panel in panels])

    def columns(self, scaling: Array | None) -> Columns:
        return DenseColumns(self._stored, self._rows, scaling, self._values)


class _FilledSparse(SparseSource):
    """The stored values are copied, and their indices are shared."""

    def __init__(self, gapped: Matrix, rows: Array | None, values: Array) -> None:
        gapped = gapped.tocsc()
        data, gaps = gapped.data.astype(np.float64), np.flatnonzero(np.isnan(gapped.data))
        data[gaps] = values[gapped.indptr.searchsorted(gaps, side="right") - 1]
        super().__init__(
            sparse.csc_array((data, gapped.indices, gapped.indptr), gapped.shape), rows
        )
        self.gapped = gapped


def _unfilled(X: Source) -> tuple[Matrix, Array | None]:
    assert isinstance(X, StoredSource)
    stored, rows = X.parts
    return stored if X.gapped is None else X.gapped, rows


def filled(X: Source, values: Array) -> Source:
    """The same rows with these values in the gaps, whatever they were filled with before."""
    stored, rows = _unfilled(X)
    entries = stored.data if sparse.issparse(stored) else stored
    if X.gapped is None and not np.isnan(entries.min(initial=0)):
        return X
    source = (_FilledDense if X.is_dense else _FilledSparse)(stored, rows, values)
    source.naming = X.naming
    return source


def known_means(X: Source, weights: Array) -> Array:
    """Each column's weighted mean over the rows where it is known, or zero if there are none."""
    stored, rows = _unfilled(X)
    raw = as_source(stored) if rows is None else as_source(stored).take(rows)
    assert isinstance(raw, StoredSource)
    weights = weights / weights.sum()
    means = raw.moments(weights, weights)[:2].sum(axis=0)
    gapped, found = np.flatnonzero(~np.isfinite(means)), [np.empty(0)]
    for panel in _panels(raw, gapped):
        known = np.isfinite(panel) & (weights > 0)[:, None]
        # The mean is measured from one of the values, so that a constant column stays constant.
        shift = panel[known.argmax(axis=0), np.arange(panel.shape[1], dtype=np.intp)]
        shift = np.where(known.any(axis=0), shift, 0.0)
        moves = matmul(np.where(known, panel - shift, 0.0).T, weights)
        found.append(shift + moves / np.maximum(matmul(1.0 * known.T, weights), 1e-300))
    means[gapped] = np.concatenate(found)
    return means
