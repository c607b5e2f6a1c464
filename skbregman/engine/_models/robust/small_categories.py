"""Small categories of a factor, whose rows all look like outliers to a fit that leaves them out.

A category here is the rows on which a column differs from its usual value, so rare words and rare
variants are categories too.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...._numerics.linalg import CHUNK, solve_semidefinite
from ...._util.typing import Array, Matrix
from .rows import Rows

# A reference category is looked for among up to so many dummies, as that takes their Gram matrix.
MOST_DUMMIES = 1000
# A category is looked at if a fit misses this share more of it than of all the rows.
MISSED_MORE = 0.25


def _departures(X: Matrix, features: Array, centers: Array) -> Iterator[Matrix]:
    """Some columns less their usual values, a few at a time and in CSC."""
    stays_sparse = sparse.issparse(X) and not centers[features].any()
    count = 1 if stays_sparse else len(features) * X.shape[0] // CHUNK + 1
    for part in np.array_split(features, count):
        panel = X[:, part]
        if sparse.issparse(panel) and centers[part].any():
            panel = panel.toarray()
        yield sparse.csc_array(panel if sparse.issparse(panel) else panel - centers[part])


def _missed_levels(rows: Rows, missed: Array) -> Matrix:
    """The categories of which a fit misses many rows, as the columns of a matrix."""
    rare, centers, places = np.flatnonzero(rows.rare), rows.columns.center, np.flatnonzero(missed)
    panels = _departures(rows.X.matrix[places], rare, centers)
    lost = np.concatenate([(panel != 0).T @ rows.weights[places] for panel in panels])
    many = lost > (rows.share(missed) + MISSED_MORE + 1e-9) * rows.columns.rare_share[rare]
    return sparse.csc_array(sparse.hstack(list(_departures(rows.X.matrix, rare[many], centers))))


def _reference_level(rows: Rows, missed: Array) -> Matrix:
    """A category with no dummy: missed rows that the others can move while the rest stay put."""
    block, weights = rows.block(rows.rare), rows.weights * np.where(missed, 1e-6, 1.0)
    shift = solve_semidefinite(block.gram(weights), block.rmatvec(weights * missed))[0]
    return sparse.csc_array((block.matvec(shift) > 0.9)[:, None], dtype=np.float64)


def _medians(values: Array, weights: Array, categories: Array) -> Array:
    """For each entry, the weighted median of its category. They are numbered from zero."""
    order, totals = np.lexsort((values, categories)), np.bincount(categories, weights)
    below, middle = np.cumsum(weights[order]), np.cumsum(totals) - totals / 2
    ends = np.searchsorted(below, middle + np.outer([-1e-7, 1e-7], totals))
    return values[order[ends]].mean(axis=0)[categories]


def _agreeing(rows: Rows, matrix: Matrix, residuals: Array, cutoff: float) -> Array:
    """A mask of the rows that one coefficient for their category would fit, and not by chance."""
    matrix.eliminate_zeros()
    agreeing, places = np.zeros(len(residuals), dtype=bool), matrix.indices
    if matrix.nnz == 0:
        return agreeing
    counts = np.diff(matrix.indptr)
    categories = np.repeat(np.arange(np.count_nonzero(counts), dtype=np.intp), counts[counts > 0])
    own, weights = residuals[places], rows.weights[places]
    fitted = np.abs(own - matrix.data * _medians(own / matrix.data, weights, categories)) <= cutoff
    total, share = (np.bincount(categories, weights * kept)[categories] for kept in (True, fitted))
    # By chance, one row of a category is an outlier, and each of the others lands near it.
    order, middle = np.argsort(residuals), _medians(own, weights, categories)
    below = np.append(0.0, np.cumsum(rows.weights[order]))
    low, high = (
        below[np.searchsorted(residuals[order], middle + end)] for end in (-cutoff, cutoff)
    )
    rivals = np.searchsorted(np.sort(rows.columns.rare_share[rows.rare]), total * (1 + 1e-9))
    others = np.maximum(share * rows.size - 1, 0.0)
    chance = rivals * rows.weights[np.abs(residuals) > cutoff].sum() * (high - low) ** others
    agreeing[places[fitted & (share > 0.501 * total) & (others > 0.5) & (chance < 0.999)]] = True
    return agreeing


def regained_rows(rows: Rows, residuals: Array, cutoff: float) -> Array:
    """A mask of the rows beyond a cutoff that agree with most of their category."""
    missed, count = np.abs(residuals) > cutoff, np.count_nonzero(rows.rare)
    if not (count and missed.any()):
        return np.zeros(len(missed), dtype=bool)
    regained = missed & _agreeing(rows, _missed_levels(rows, missed), residuals, cutoff)
    if count <= MOST_DUMMIES and (missed := missed & ~regained).any():
        regained |= missed & _agreeing(rows, _reference_level(rows, missed), residuals, cutoff)
    return regained
