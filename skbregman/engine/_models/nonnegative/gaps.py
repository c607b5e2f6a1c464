"""Whether the observed entries of a matrix say enough about the missing ones."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...._util.typing import Array, Matrix
from ...._util.warnings import warn
from ....exceptions import DegenerateFitWarning

# Without a penalty, it takes so many observed entries for each free number of the factors.
ENTRIES_A_PARAMETER = 1.5
# A fill of this many times the largest observed entry is wild.
WILD = 3.0
# Fills are computed so many at a time.
BATCH = 1 << 16


def find_gaps(X: Matrix) -> tuple[Array, ...]:
    """The row and the column of each missing entry."""
    if not sparse.issparse(X):
        return np.nonzero(np.isnan(X))
    entries = X.tocoo()
    missing = np.isnan(entries.data)
    return entries.row[missing], entries.col[missing]


def warn_if_unobserved(places: Array, length: int, kind: str) -> None:
    """Name the rows or columns of that length which have nothing but gaps."""
    if len(empty := np.flatnonzero(np.bincount(places) == length)):
        warn(
            f"X has no observed entry in {len(empty)} of its {kind}, at {empty[:10].tolist()}. "
            "Their factors and their fills are zero.",
            DegenerateFitWarning,
        )


def review_gaps(X: Matrix, left: Array, right: Array, penalized: bool) -> None:
    """Warn if a factorisation's fills cannot be trusted."""
    (rows, columns), (n, p) = find_gaps(X), X.shape
    if len(rows) == 0:
        return
    warn_if_unobserved(rows, p, "rows")
    warn_if_unobserved(columns, n, "columns")
    parts = (slice(k, k + BATCH) for k in range(0, len(rows), BATCH))
    fill = max(np.einsum("ij,ij->i", left[rows[k]], right[columns[k]]).max() for k in parts)
    top = np.fmax.reduce(X.data if sparse.issparse(X) else X, axis=None, initial=0.0)
    rank, observed = min(left.shape[1], n, p), n * p - len(rows)
    free = rank * (n + p - rank)
    if fill > WILD * top or (not penalized and observed < ENTRIES_A_PARAMETER * free):
        warn(
            f"The factorisation probably overfits, so that its fills of missing entries cannot be "
            f"trusted. It has {free} free numbers for {observed} observed entries, and its fills "
            f"reach {fill:.3g} where X reaches {top:.3g}. Raise alpha_W and alpha_H, or lower "
            "n_components.",
            DegenerateFitWarning,
        )
