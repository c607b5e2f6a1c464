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
    shares = weights / np.sqrt(np.bincount(codes, weights))[codes]
    members, between = (
        sparse.csc_matrix((shares, (np.arange(len(codes), dtype=np.intp), codes))),
        np.zeros(design.n_columns),
    )
    width = max(8 * CHUNK // max(X.shape), 1)
    for start in range(0, members.shape[1], width):
        between += (design.rmatvec(members[:, start : start + width].toarray()) ** 2).sum(axis=1)
    (center, scale), left = design.column_moments(), 1 - between[:-1]
    return center, scale**2, scale**2 * left * (left > CONSTANT_SHARE)
