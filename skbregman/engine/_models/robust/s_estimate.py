"""An S-estimate of regression from deterministic starts, for few features and many rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...._numerics.linalg import matmul, solve_semidefinite
from ...._numerics.ranking import largest
from ...._numerics.robust import S_TUNING, biweight, lowest_share, m_scale, weighted_median
from ...._util.typing import Array
from ....design import Block

# Problems with total weight times squared columns below this can afford every candidate.
THOROUGH = 3e5
# The elemental fits are judged on every row, so the total weight is limited too.
THOROUGH_ROWS = 5000
# So many are drawn that their residuals number about `DRAW_BUDGET`, within these limits.
DRAW_BUDGET, FEWEST_DRAWS, MOST_DRAWS = 2e5, 50, 1000
# The share of rows that gives the highest breakdown point is held to this, so some are trimmed.
LARGEST_HALF = 0.9


class Candidate(NamedTuple):
    scale: float
    coef: Array
    residuals: Array


class SEstimate:
    """Searches for the coefficients whose residuals have the smallest M-scale.

    Subsets of rows are chosen by the rows' values and never by their places, so the result does
    not depend on their order, and a weight acts as a repeated row. Residuals below `floor` are
    taken for zero.
    """

    def __init__(self, block: Block, y: Array, weights: Array, total: float, floor: float) -> None:
        self._block, self._y, self._weights, self._floor = block, y, weights, floor
        self._size = size = len(block.columns)
        # As in least squares, the scale allows for the coefficients fitted.
        self._level = 0.5 * (1 - size / total)
        self._half = min(0.5 + (size + 1) / (2 * total), LARGEST_HALF)
        self._thorough = total * size**2 <= THOROUGH and total <= THOROUGH_ROWS
        self._draws = int(min(MOST_DRAWS, DRAW_BUDGET / total + FEWEST_DRAWS))

    def _judge(self, coef: Array) -> Candidate:
        residuals = self._y - self._block.matvec(coef)
        residuals[np.abs(residuals) <= self._floor] = 0.0
        return Candidate(m_scale(residuals, self._weights, self._level), coef, residuals)

    def _fit(self, weights: Array, near: Candidate | None = None) -> Candidate:
        """Weighted least squares, as a correction to `near`, which keeps more digits."""
        target, base = (
            (self._y, 0.0) if near is None else (self._y - self._block.matvec(near.coef), near.coef)
        )
        change = solve_semidefinite(
            self._block.gram(weights), self._block.rmatvec(weights * target)
        )
        return self._judge(base + change[0])

    def _refine(self, fit: Candidate, steps: int, tol: float = 0.0) -> Candidate:
        """Reweighting steps, each of which lowers the scale."""
        for _ in range(steps):
            if fit.scale == 0:
                break
            weights = self._weights * biweight(fit.residuals, S_TUNING * fit.scale)
            fit, before = self._fit(weights, fit), fit
            if fit.scale >= before.scale * (1 - tol):
                return fit if fit.scale <= before.scale else before
        return fit

    def _concentrated(self, subset: Array) -> Candidate:
        fit = self._fit(subset)
        fit = self._fit(lowest_share(np.abs(fit.residuals), self._weights, self._half), fit)
        return self._refine(fit, 2 if self._thorough else 0)

    def _halves(self, score: Array, weights: Array) -> Iterator[Array]:
        for ranking in (score, -score, np.abs(score)):
            yield lowest_share(ranking, weights, self._half)

    def _sensitive_subsets(self, weights: Array) -> Iterator[Array]:
        """Halves along the directions in which deleting rows moves the fit most.

        These are Peña and Yohai's principal sensitivity components, without the leverage factor.
        """
        sizes, axes = eigh(self._block.gram(weights))
        kept = sizes > 1e-10 * sizes[-1]
        if not kept.any():
            return
        whiten = axes[:, kept] / np.sqrt(sizes[kept])
        influence = self._block.gram(weights * self._fit(weights).residuals ** 2)
        directions = matmul(whiten, eigh(matmul(whiten.T, matmul(influence, whiten)))[1])
        for direction in directions.T[::-1][: 3 if self._thorough else 1]:
            yield from self._halves(self._block.matvec(np.ascontiguousarray(direction)), weights)

    def _best(self, fits: Iterable[Candidate], count: int) -> list[Candidate]:
        best: list[Candidate] = []
        for fit in fits:
            if all(abs(fit.scale - other.scale) > 1e-9 * fit.scale for other in best):
                best = sorted([*best, fit], key=lambda candidate: candidate.scale)[:count]
            if fit.scale == 0:
                break
        return best

    def _elemental_subsets(self, tiebreak: Array) -> Iterator[Array]:
        """The halves favoured by the best of many exact fits, each through a few distinct rows.

        The rows are sorted by value and drawn by a fixed sequence, so nothing here is random.
        """
        size, y, weights = self._size, self._y, self._weights
        distinct = np.unique(np.column_stack([y, tiebreak.astype(np.float32)]), True, axis=0)[1]
        if len(distinct) <= size:
            return
        draws = np.random.default_rng(0).random((self._draws, len(distinct)))
        picks = distinct[np.argpartition(draws, size)[:, :size]]
        Z, chosen = self._block.matvec(np.eye(size)), np.zeros((self._draws, len(y)))
        np.put_along_axis(chosen, picks, 1.0, axis=1)
        pairs = (Z[:, :, None] * Z[:, None, :]).reshape(len(y), -1)
        for _ in range(3):
            grams = matmul(chosen, pairs).reshape(-1, size, size)
            grams += 1e-10 * np.eye(size) * (grams + 1e-10)
            coefs = np.linalg.solve(grams, matmul(chosen * y, Z)[:, :, None])[:, :, 0]
            errors = np.abs(y - matmul(coefs, Z.T)) + self._floor
            cutoffs = 3 * weighted_median(errors, weights)[:, None]
            chosen = weights * biweight(errors / cutoffs, 1.0)
        scores = (np.minimum(errors, cutoffs.min()) ** 2 * weights).sum(axis=1)
        for best in largest(-scores, 10):
            yield lowest_share(errors[best], weights, self._half)

    def search(self, scores: list[Array]) -> Candidate:
        """The best fit found, starting from the rows that each outlyingness score trusts."""
        weights = self._weights

        def subsets() -> Iterator[Array]:
            yield weights
            for score in scores:
                yield lowest_share(score, weights, self._half)
            yield from self._sensitive_subsets(weights)
            if self._thorough:
                yield from self._elemental_subsets(scores[-1])

        best = self._best(map(self._concentrated, subsets()), 6 if self._thorough else 2)
        best = self._best((self._refine(fit, 20 if self._thorough else 3, 1e-5) for fit in best), 1)
        return self._refine(best[0], 200, 1e-9 if self._thorough else 1e-5)
