"""Starting factors."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from ...._util.typing import Array, Matrix


def _filled(X: Matrix) -> Matrix:
    """X in float64, with missing values replaced by zero if it is sparse, and else column means."""
    if sparse.issparse(X):
        X = X.copy()
        X.data = np.nan_to_num(X.data)
        return X
    missing = np.isnan(X)
    means = np.nansum(X, axis=0, dtype=np.float64) / np.maximum((~missing).sum(axis=0), 1)
    return np.where(missing, means, X)


def initial_factors(X: Matrix, rank: int, init: str, rng: np.random.RandomState) -> Array:
    """The stacked factors: random, or by the double SVD of Boutsidis and Gallopoulos."""
    X, (n, p) = _filled(X), X.shape
    typical = np.sqrt(X.sum() / (float(n) * p) / rank)
    if init == "random":
        return typical * np.abs(rng.standard_normal((n + p, rank)))
    U, sizes, Vt = randomized_svd(X, rank, random_state=rng)
    factors = np.zeros((n + p, rank))
    for k, size in enumerate(sizes):
        # Each singular pair keeps whichever of its positive and negative parts is the larger.
        parts = [(np.maximum(s * U[:, k], 0), np.maximum(s * Vt[k], 0)) for s in (1, -1)]
        u, v = max(parts, key=lambda pair: float(np.sum(pair[0] ** 2) * np.sum(pair[1] ** 2)))
        if u.any() and v.any():
            balance = (np.sum(v**2) / np.sum(u**2)) ** 0.25
            factors[:, k] = np.sqrt(size) * np.append(u * balance, v / balance)
    empty = factors <= 1e-7 * typical
    fill = {
        "nndsvd": 0.0,
        "nndsvda": typical,
        "nndsvdar": typical * rng.random_sample(empty.sum()) / 100,
    }
    factors[empty] = fill[init]
    return factors


def released(factors: Array, n_rows: int) -> Array:
    """The factors with their zeros lifted a little, which a multiplicative step cannot do."""
    lifted = factors.copy()
    for factor in (lifted[:n_rows], lifted[n_rows:]):
        means = factor.mean(axis=0)
        floor = 1e-2 * np.where(means > 0, means, means.max() or 1.0)
        # The lifts differ, so that two empty components do not stay twins.
        uneven = np.random.default_rng(0).uniform(0.5, 1.5, factor.shape)
        factor += (factor == 0) * floor * uneven
    return lifted
