"""The search for a robust fit: refine every candidate a little, and the best ones to the end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...._util.typing import Array
from .candidates import Generator, subsets
from .rows import Rows

# Scores that are this close belong to the same fit.
SAME_SCORE = 1e-9
# Cutoffs in scales. Of normal errors they lose 0.3% from the rows that are fitted last, and 0.05%
# from those that count as inliers.
FINAL_CUTOFF, INLIER_CUTOFF = 3.0, 3.5


class Fit(NamedTuple):
    """A fit to a `share` of the rows, in the units of the data, with the `residuals` of them all.

    Its `score` is the logarithm of its robust `scale`, plus any price for what it took to get it.
    A sparse fit has the `size` of so many independent columns.
    """

    score: float
    scale: float
    coef: Array
    intercept: float
    residuals: Array
    share: float = 1.0
    size: float = 0.0


class Round(NamedTuple):
    """Each fit takes up to so many `steps`, and then the `best` few go on.

    Steps end once one gains no more than `least`. If `patient`, they go on through a larger rise.
    """

    step: Callable[[Fit], Fit]
    steps: int
    least: float
    best: int
    patient: bool = False


class RobustMethod(ABC):
    """A way to fit rows. Its steps weigh the rows by their residuals, and fit them again.

    Attributes
    ----------
    gross : ndarray
        A mask of the rows that are set aside, and have no weight in `trusted`.
    share : float
        Of the rows that a candidate should keep.
    """

    generators: list[Generator]
    share: float

    def __init__(self, rows: Rows, gross: Array) -> None:
        self.rows, self.gross, self.trusted = rows, gross, rows.weights * ~gross

    def within(self, fit: Fit, cutoff: float) -> Array:
        """A mask of the rows within so many scales of a fit."""
        return np.abs(fit.residuals) <= cutoff * fit.scale + self.rows.floor

    def accepted(self, fit: Fit) -> Array:
        """A mask of the rows that are not clearly outliers."""
        return self.within(fit, FINAL_CUTOFF) & ~self.gross

    @property
    @abstractmethod
    def rounds(self) -> list[Round]:
        """How the candidates are refined, and how many go on."""

    @abstractmethod
    def begin(self, subset: Array) -> Fit:
        """The first fit of a candidate, which is given as row weights."""

    @abstractmethod
    def fit_to(self, kept: Array) -> Fit:
        """The best fit to the rows of a mask."""

    @abstractmethod
    def finish(self, fit: Fit, regained: Array) -> Fit:
        """The fit to report, once the rows of a mask have joined those that `fit` accepts."""


def refine(fit: Fit, plan: Round) -> Fit:
    for _ in range(plan.steps):
        before, fit = fit, plan.step(fit)
        gain = before.score - fit.score
        if (abs(gain) if plan.patient else gain) <= max(plan.least, SAME_SCORE):
            return best_of(fit, before)
    return fit


def _distinct(fits: Iterable[Fit], count: int) -> list[Fit]:
    """The best fits. Of two that are the same, the earlier is kept."""
    best: list[Fit] = []
    for fit in fits:
        if all(abs(fit.score - other.score) > SAME_SCORE for other in best):
            best = sorted([*best, fit], key=lambda kept: kept.score)[:count]
    return best


def best_of(*fits: Fit) -> Fit:
    return _distinct(fits, 1)[0]


def search(method: RobustMethod) -> Fit:
    """The best fit that a method's candidates lead to."""
    candidates = subsets(method.generators, method.rows, method.trusted, method.share)
    fits: Iterable[Fit] = map(method.begin, candidates)
    for plan in method.rounds:
        fits = _distinct((refine(fit, plan) for fit in fits), plan.best)
    return next(iter(fits))
