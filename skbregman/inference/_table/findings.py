"""Intervals and tests from estimates and their covariance."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from ..._numerics.linalg import dot, matmul
from ..._util.typing import Array
from .._quadratic import inverse_of
from .._units import Units


def wald_test(estimate: Array, covariance: Array, freedom: float) -> float:
    """The p-value for all of some coefficients being zero: by F, or without `freedom` by χ²."""
    inverse, flat = inverse_of(covariance)
    if not (rank := len(estimate) - flat.shape[1]):
        return 1.0
    statistic = max(dot(estimate, matmul(inverse, estimate)), 0.0)
    if freedom == np.inf:
        return float(chdtrc(rank, statistic))
    return float(fdtrc(rank, freedom, statistic / rank))


class Findings:
    """What is known of each of the design's columns, and at first that is nothing.

    Attributes
    ----------
    ends : ndarray of shape (2, n_columns)
    joint : dict
        The p-value of each unit that has several columns.
    """

    def __init__(self, units: Units, level: float, method: str, robust: bool = False) -> None:
        self.level, self.method, self.robust, size = level, method, robust, units.partition.size
        self.estimate, self.error = np.zeros(size), np.full(size, np.inf)
        self.ends, self.p_value = np.outer([-1, 1], self.error), np.ones(size)
        self.joint: dict[int, float] = {}

    def deviations(self, freedom: Array | float) -> Array:
        """Half of an interval, in standard errors."""
        return stdtrit(freedom, (1 + self.level) / 2)

    def enter(
        self,
        columns: Array,
        estimate: Array,
        error: Array,
        freedom: Array | float,
        widening: Array | float = 1.0,
    ) -> None:
        """Intervals and p-values by the t distribution, for errors that may need `widening`."""
        self.estimate[columns], self.error[columns], spread = estimate, error, error * widening
        self.ends[:, columns] = estimate + np.outer([-1, 1], self.deviations(freedom) * spread)
        self.p_value[columns] = 2 * stdtr(freedom, -np.abs(estimate) / np.maximum(spread, 1e-300))
