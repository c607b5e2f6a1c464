"""The S-estimate of regression: the unpenalised fit whose residuals have the smallest M-scale."""

from __future__ import annotations

import math

import numpy as np

from ...._numerics.linalg import solve_semidefinite
from ...._numerics.robust import S_TUNING, biweight, lowest_share, m_scale
from ...._util.typing import Array
from .candidates import FOR_FEW_FEATURES, is_small
from .rows import Rows
from .search import Fit, RobustMethod, Round, refine

# The share of rows that gives the highest breakdown point is held to this, so some are trimmed.
LARGEST_HALF = 0.9


class SEstimate(RobustMethod):
    """Least squares with Tukey's weights, each step of which lowers the M-scale."""

    generators = FOR_FEW_FEATURES

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows, np.zeros(len(rows.y), dtype=bool))
        self._block = rows.block(rows.usable)
        size = rows.rank
        # As in least squares, the scale allows for the coefficients fitted.
        self._breakdown = 0.5 * (1 - size / rows.size)
        self.share = min(0.5 + (size + 1) / (2 * rows.size), LARGEST_HALF)

    @property
    def rounds(self) -> list[Round]:
        plans = [(2, 0.0, 6), (20, 1e-5, 1), (200, 1e-9, 1)]
        if not is_small(self.rows):
            plans = [(0, 0.0, 2), (3, 1e-5, 1), (200, 1e-5, 1)]
        return [Round(self._step, *plan) for plan in plans]

    def _fit(self, weights: Array, near: Fit | None = None) -> Fit:
        """A correction to `near`, which keeps more digits, and any category that has no weight."""
        rows, block = self.rows, self._block
        target = rows.y if near is None else near.residuals
        change = solve_semidefinite(block.gram(weights), block.rmatvec(weights * target))[0]
        (coef,), (intercept,) = rows.design.to_user(block.spread(change)[None])
        if near is not None:
            coef, intercept = coef + near.coef, intercept + near.intercept
        residuals = target - block.matvec(change)
        scale = m_scale(residuals * (np.abs(residuals) > rows.floor), rows.weights, self._breakdown)
        return Fit(math.log(scale or 1e-300), scale, coef, float(intercept), residuals)

    def _step(self, fit: Fit) -> Fit:
        if fit.scale == 0:
            return fit
        return self._fit(self.rows.weights * biweight(fit.residuals, S_TUNING * fit.scale), fit)

    def begin(self, subset: Array) -> Fit:
        fit = self._fit(subset)
        return self._fit(lowest_share(np.abs(fit.residuals), self.rows.weights, self.share), fit)

    def fit_to(self, kept: Array) -> Fit:
        return self._fit(self.rows.weights * kept)

    def finish(self, fit: Fit, regained: Array) -> Fit:
        if not regained.any():
            return fit
        fit = self._fit(self.rows.weights * (self.accepted(fit) | regained), fit)
        return refine(fit, self.rounds[-1])
