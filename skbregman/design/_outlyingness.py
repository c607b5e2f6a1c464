"""Robust column summaries, and how far each row lies from the bulk by them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK
from .._numerics.robust import NORMAL_MAD, weighted_median
from .._util.typing import Array, Matrix

# Distances from the median that differ by less than this factor are the same.
UNEQUAL = 1 + 1e-9


class Outlyingness(NamedTuple):
    """Each column's median and robust scale, and two measures of each row in those units.

    A column that is mostly one value has no median deviation. Its scale is the root mean square of
    its other entries, and it is left out of `largest`. Their share of the rows is its `rare_share`,
    which is zero for any other column. `measured` marks the columns that the two measures use.
    """

    center: Array
    scale: Array
    distance: Array
    largest: Array
    rare_share: Array
    measured: Array


def outlyingness(X: Matrix, weights: Array, usable: Array, dummies: bool = True) -> Outlyingness:
    """Summarise the `usable` columns of a finite X, a few at a time.

    Without `dummies`, columns of two values are not measured, so a factor's coding has no say.
    """
    n, p = X.shape
    center, scale, squares, largest = np.zeros(p), np.ones(p), np.zeros(n), np.zeros(n)
    columns, rare_share, measured = np.flatnonzero(usable), np.zeros(p), usable.copy()
    if sparse.issparse(X):
        # A column that is mostly zero has median zero, and can stay sparse.
        filled = (X != 0).T @ weights
        rare = usable & (filled < 0.49) & (filled > 0)
        columns = np.flatnonzero(usable & (filled >= 0.49))
        powers = X[:, rare].power(2)
        scale[rare] = np.sqrt(powers.T @ weights / filled[rare])
        rare_share[rare] = filled[rare]
        if not dummies and rare.any():
            measured[rare] = np.ravel(powers.max(axis=0).toarray()) > scale[rare] ** 2 * UNEQUAL
        squares += powers @ (scale[rare] ** -2 * measured[rare])
    width = max(1, CHUNK // n)
    for start in range(0, len(columns), width):
        index = columns[start : start + width]
        panel = X[:, index].toarray() if sparse.issparse(X) else X[:, index]
        panel = np.array(panel.T, dtype=np.float64, order="C")
        center[index] = weighted_median(panel, weights)
        panel = np.abs(panel - center[index, None], out=panel)
        spread = weighted_median(panel, weights) / NORMAL_MAD
        tied = spread == 0
        if tied.any():
            rare_share[index[tied]] = ((panel[tied] > 0) * weights).sum(axis=1)
            share = np.maximum(rare_share[index[tied]], 1e-300)
            spread[tied] = np.sqrt((panel[tied] ** 2 * weights).sum(axis=1) / share)
        scale[index] = np.where(spread > 0, spread, 1.0)
        panel /= scale[index, None]
        if not dummies:
            measured[index] = panel.max(axis=1) > UNEQUAL * panel.min(
                1, where=panel > 0, initial=np.inf
            )
            panel[~measured[index]] = 0.0
        squares += np.einsum("ji,ji->i", panel, panel)
        largest = np.maximum(largest, panel[~tied].max(axis=0, initial=0.0))
    return Outlyingness(center, scale, np.sqrt(squares), largest, rare_share, measured)
