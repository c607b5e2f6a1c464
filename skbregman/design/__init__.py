"""X as an operator. Storage, dtype, centring and scaling end here. Not a public module."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK, matmul
from .._util.typing import Array, Matrix
from ._base import GRAM_LIMIT, Block, Design, Factors, Scaling
from ._chunks import RowChunks
from ._dask import DaskDesign
from ._dense import ENTRY_TYPES, DenseDesign, take_rows
from ._entries import Basis, DenseEntries, Entries, make_entries
from ._groups import group_grams, group_stacks, with_groups
from ._in_step import read_in_step
from ._lazy import if_finite, is_dask, map_rows, no_rows
from ._outlyingness import Outlyingness, outlyingness
from ._sparse import SparseDesign

__all__ = [
    "ENTRY_TYPES",
    "GRAM_LIMIT",
    "Basis",
    "Block",
    "DenseEntries",
    "Design",
    "Entries",
    "Factors",
    "Outlyingness",
    "RowChunks",
    "Scaling",
    "group_grams",
    "group_stacks",
    "is_dask",
    "linear_predictor",
    "make_design",
    "make_entries",
    "map_rows",
    "no_rows",
    "outlyingness",
    "read_in_step",
    "take_rows",
]


def make_design(X: Matrix, weights: Array, scaling: Scaling, probe: Array | None = None) -> Design:
    """The design that suits a validated X."""
    kind = (
        DaskDesign
        if isinstance(X, RowChunks)
        else SparseDesign
        if sparse.issparse(X)
        else DenseDesign
    )
    design = kind(X, weights, scaling, probe)
    return design if scaling.groups is None else with_groups(design, scaling.groups)


def _of_chunk(block: Array, *arguments: Any) -> Array:
    return if_finite(lambda rows: linear_predictor(rows, *arguments), block)


def linear_predictor(
    X: Matrix, coef: Array, intercept: Array | float, columns: Array | None = None
) -> Array:
    """``X[:, columns] @ coef + intercept`` in float64, reading only the columns that matter."""
    if isinstance(X, RowChunks):
        return np.concatenate(X.compute(*X.tasks(_of_chunk, shared=(coef, intercept, columns))))
    if columns is None:
        support = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=1))
        if 4 * len(support) < len(coef):
            columns, coef = support, coef[support]
    X = X if columns is None else X[:, columns]
    if sparse.issparse(X):
        return X @ coef + intercept
    if X.dtype == np.float64:
        return matmul(X, coef) + intercept
    # BLAS would convert all of X at once.
    panels = np.array_split(X, X.size // (8 * CHUNK) + 1)
    return np.concatenate([matmul(panel, coef) for panel in panels]) + intercept
