"""Which rows a sparse fit sets aside for their place in X.

The few such outliers that fall near a fit do so by chance, and would each outweigh many good rows.
"""

from __future__ import annotations

import numpy as np

from ...._util.typing import Array
from ....design import outlyingness
from .doubts import is_tighter
from .rows import Rows, deviations
from .search import INLIER_CUTOFF, Fit, RobustMethod
from .sparse_estimate import LOST, SparseEstimate

# Rows are set aside that are so many robust deviations out in all of X, or in a fit's own features.
GROSS, GROSS_IN_FIT = 5.0, 4.0
# They must be clearly the minority. Fewer than the first share are not worth a second look.
FEW, MINORITY = 0.05, 0.45
# If more than the share `MANY` of the rows are `FAR` out, they have inflated the deviation itself.
FAR, MANY = 2.5, 0.2


def gross_rows(rows: Rows) -> Array:
    """A mask of the rows that are far from the rest, in distance or along the leading axis."""
    distance = deviations(rows.columns.distance, rows.weights)
    if rows.share(distance > FAR) > MANY:
        distance = deviations(rows.columns.distance, rows.weights * (distance <= FAR))
    gross = (distance > GROSS) | (rows.component > GROSS)
    return gross & (rows.share(gross) < MINORITY)


def misses(method: RobustMethod, fit: Fit, group: Array) -> bool:
    """Whether most rows of a mask are outliers to a fit."""
    missed = group & ~method.within(fit, INLIER_CUTOFF)
    return method.rows.share(missed) > method.rows.share(group & ~missed)


def _suspects(method: RobustMethod, fit: Fit) -> list[Array]:
    """The hidden cluster, and the rows that are far out in the features of a fit."""
    rows, features = method.rows, (fit.coef != 0) & method.rows.varied
    found = [rows.cluster.members] if rows.cluster and rows.cluster.apart else []
    if features.any() and (weights := rows.weights * method.accepted(fit)).any():
        distance = outlyingness(rows.X.matrix, weights / weights.sum(), features).distance
        found.append(deviations(distance, weights) > GROSS_IN_FIT)
    return [group & ~method.gross for group in found]


def reconsidered(method: SparseEstimate, fit: Fit) -> tuple[SparseEstimate, Fit]:
    """Take back far rows that can be fitted at no cost, and set aside those that do harm."""
    rows = method.rows
    if rows.share(method.gross) > FEW:
        trial = method.finish(fit, method.gross)
        if trial.score < fit.score + LOST and not misses(method, trial, method.gross):
            method, fit = method.without(np.zeros_like(method.gross)), trial
    for group in _suspects(method, fit):
        if rows.share(group) <= FEW or rows.share(group | method.gross) >= MINORITY:
            continue
        narrower = method.without(group | method.gross)
        if misses(method, fit, group):
            return narrower, fit
        if (rest := narrower.accepted(fit)).any():
            rival = narrower.fit_to(rest)
            if misses(method, rival, group) and is_tighter(rows, rival, fit, rest):
                return narrower, rival
    return method, fit
