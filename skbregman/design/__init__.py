"""X as an operator. Storage, dtype, centring and scaling end here. Not a public module."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._typing import Array, Matrix
from ._base import GRAM_LIMIT, Block, Design, Factors, Scaling
from ._dense import DenseDesign
from ._entries import DenseEntries, Entries, make_entries
from ._outlyingness import Outlyingness, outlyingness
from ._sparse import SparseDesign

__all__ = ["GRAM_LIMIT", "Block", "DenseEntries", "Design", "Entries", "Factors", "Outlyingness", "Scaling", "linear_predictor", "make_design", "make_entries", "outlyingness"]


def make_design(X: Matrix, weights: Array, scaling: Scaling, probe: Array | None = None) -> Design:
    """The design that suits a validated X."""
    kind = SparseDesign if sparse.issparse(X) else DenseDesign
    return kind(X, weights, scaling, probe)


def linear_predictor(X: Matrix, coef: Array, intercept: Array | float) -> Array:
    """``X @ coef + intercept`` in float64, reading only the columns that matter."""
    support = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
    if 4 * len(support) < len(coef):
        X, coef = X[:, support], coef[support]
    return X @ coef + intercept
