"""How much the columns vary within strata of the rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK
from .._util.typing import Array
from ._design import Design, Scaling
from ._source import Source

# A column that has less than this share of its variance within the strata has only rounding there.
CONSTANT_SHARE = 1e-10


def within_variances(X: Source, weights: Array, strata: Array) -> tuple[Array, Array, Array]:
    """The mean of each column, its variance, and the part of that which is within the strata."""
    design, codes = Design(X, weights, Scaling()), np.unique(strata, return_inverse=True)[1]
    shares, rows = (
        weights / np.sqrt(np.bincount(codes, weights))[codes],
        np.arange(len(codes), dtype=np.intp),
    )
    members, p = sparse.csr_array((shares, (codes, rows))), X.shape[1]
    between, count = np.empty(p), min(X.entries // (8 * CHUNK) + 1, p)
    for columns in np.array_split(np.arange(p, dtype=np.intp), count):
        stored, offsets = design.block(columns).stored()
        means = members @ stored
        between[columns] = (means * means).sum(axis=0) - offsets**2
    (center, scale), left = design.column_moments(), 1 - between
    return center, scale**2, scale**2 * left * (left > CONSTANT_SHARE)
