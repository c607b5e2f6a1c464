"""A deterministic, high-breakdown fit and scale, from which the robust losses start."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...._input.data import Data
from ...._numerics.linalg import EPS, dot
from ...._util.typing import Array
from ....design import GRAM_LIMIT
from ....families import Calibration
from ..._path.universal import UNPENALIZED_LIMIT
from .doubts import doubt
from .leverage import gross_rows, misses, reconsidered
from .rows import Rows
from .s_estimate import SEstimate
from .search import FINAL_CUTOFF, INLIER_CUTOFF, Fit, RobustMethod, search
from .small_categories import regained_rows
from .sparse_estimate import SparseEstimate

# An S-estimate needs this many rows for each coefficient, or its bias outweighs a sparse fit's.
# Up to `TINY_MODEL` coefficients, where there is little to select, `TINY_ROWS` each will do.
ROWS_A_COEFFICIENT = 10
TINY_MODEL, TINY_ROWS = 6, 3
# The last fits end after so many, or once they change the side of less than this share of the rows.
LAST_FITS, SETTLED = 4, 0.003
# The verdicts on a row.
INLIER, OUTLIER, LEVERAGE_POINT = range(3)


class RobustStart(NamedTuple):
    """A fit in the units of the data.

    Attributes
    ----------
    inliers : ndarray
        The row weights, with those of the outliers set to zero.
    leverage : ndarray
        A mask of the rows that are set aside for their place in X, if the fit misses most of them.
    dummies : ndarray
        The indices of the features in use that are mostly one value.
    exact, tied : bool
        Whether the fit passes through most rows, so that `scale` is only the size of rounding; and
        whether it does so because most of y is one value.
    doubt : str or None
        A reason to think that the fit has broken down.
    verdicts : ndarray or None
        Of a sparse fit, on every row of the data's `whole`. They spare its folds a search.
    """

    coef: Array
    intercept: float
    scale: float
    inliers: Array
    leverage: Array
    mean_deviation: float
    dummies: Array
    exact: bool
    tied: bool = False
    doubt: str | None = None
    verdicts: Array | None = None

    def calibration(self, estimates: dict[str, Any]) -> Calibration:
        """Some fitted attributes, with this as their first fit."""
        first = self.coef[None], np.array([self.intercept])
        return Calibration(estimates, first, self.dummies, self.verdicts)


def _has_enough_rows(rows: Rows, unpenalized: bool) -> bool:
    """Whether an S-estimate is the better fit or, if `unpenalized`, whether it is possible."""
    size, total = rows.rank, rows.size
    enough = max(total / ROWS_A_COEFFICIENT, min(TINY_MODEL, total / TINY_ROWS))
    few = size <= min(enough, UNPENALIZED_LIMIT)
    return bool(size and (few or (unpenalized and size < min(total - 1, GRAM_LIMIT))))


def _described(rows: Rows, fit: Fit, gross: Array) -> RobustStart:
    errors = np.abs(rows.y - rows.X.predict(fit.coef) - fit.intercept)
    # Large offsets in X cost the intercept some digits, and the scale must stay above that error.
    floor = 10 * (rows.floor + 16 * EPS * dot(np.abs(fit.coef), np.abs(rows.columns.center)))
    scale = max(fit.scale, floor)
    inliers = rows.weights * (~gross & (errors <= INLIER_CUTOFF * scale))
    return RobustStart(
        fit.coef,
        rows.offset + fit.intercept,
        scale,
        inliers if inliers.any() else rows.weights,
        gross,
        dot(rows.weights, errors),
        np.flatnonzero(rows.rare & (fit.coef != 0)),
        fit.scale <= floor,
    )


def _finished(method: RobustMethod, fit: Fit) -> RobustStart:
    """The fit to every row that is not clearly an outlier."""
    rows, gross = method.rows, method.gross
    for _ in range(LAST_FITS):
        regained = regained_rows(rows, fit.residuals, FINAL_CUTOFF * fit.scale + rows.floor)
        gross = gross & ~regained
        before, fit = fit, method.finish(fit, regained | (method.gross & ~gross))
        if rows.share(method.accepted(fit) ^ (method.accepted(before) | regained)) < SETTLED:
            break
    leverage = gross & misses(method, fit, gross)
    return _described(rows, fit, gross)._replace(leverage=leverage, doubt=doubt(method, fit))


def robust_start(
    data: Data,
    size: float,
    intercept: bool,
    penalty_weights: Array,
    bounds: Array | None,
    unpenalized: bool,
) -> RobustStart:
    """An S-estimate if the rows are enough, as they must be if `unpenalized`; else a sparse fit."""
    rows = Rows(data.net_of_offset(), size, intercept, penalty_weights < np.inf)
    if rows.share(rows.y == 0) > 0.5:
        constant = Fit(0.0, 0.0, np.zeros(len(rows.usable)), 0.0, rows.y)
        none = np.zeros(len(rows.y), dtype=bool)
        return _described(rows, constant, none)._replace(tied=rows.spread > 0)
    if data.verdicts is not None and (data.verdicts == INLIER).any():
        known = SparseEstimate(rows, data.verdicts != INLIER, penalty_weights, bounds)
        fit = known.finish(known.fit_to(~known.gross), ~known.gross)
        return _described(rows, fit, data.verdicts == LEVERAGE_POINT)
    if _has_enough_rows(rows, unpenalized) and bounds is None:
        return _finished(plain := SEstimate(rows), search(plain))
    method = SparseEstimate(rows, gross_rows(rows), penalty_weights, bounds)
    start = _finished(*reconsidered(method, search(method)))
    verdicts = np.full(len(data.whole.y), INLIER, dtype=np.int8)
    verdicts[data.places] = np.where(start.leverage, LEVERAGE_POINT, OUTLIER * (start.inliers == 0))
    return start._replace(verdicts=verdicts)
