"""Which of a fit's terms the others can do without, by backward elimination on its coefficients."""

from __future__ import annotations

import numpy as np
from scipy.linalg import pinvh, solve

from .._numerics.linalg import dot, matmul
from .._util.typing import Array

# A Gram matrix is raised by this share of its diagonal, since some columns depend on others.
LIFT = 1e-8
# Beyond its first, each coefficient must add so much to its term's statistic. The lasso picked them
# from many, so chance alone gives them more than the usual one.
COEFFICIENT_PRICE = 3.0


def luck(count: float) -> float:
    """What chance adds to the statistic of a term of so many coefficients."""
    return COEFFICIENT_PRICE * max(count - 1, 0)


class Refit:
    """The unpenalised fit of the columns that one output uses, from a quadratic model of the loss.

    `owners` has the term of each column. `noise` is the variance of the gradient over the Hessian.
    """

    def __init__(
        self, hessian: Array, gradient: Array, x: Array, owners: Array, noise: float
    ) -> None:
        lifted = hessian + np.diag(LIFT * hessian.diagonal() + 1e-300)
        inverse = solve(lifted, np.eye(len(x)), assume_a="pos", check_finite=False)
        self._x, self._covariance = x - matmul(inverse, gradient), noise * inverse
        self._owners = owners.copy()

    def statistic(self, term: int) -> tuple[float, int]:
        """Wald's statistic of a term's coefficients, and their number."""
        own = np.flatnonzero(self._owners == term)
        if not len(own):
            return 0.0, 0
        precision = pinvh(self._covariance[np.ix_(own, own)], check_finite=False)
        return dot(self._x[own], matmul(precision, self._x[own])), len(own)

    def drop(self, term: int) -> None:
        """Fit again without a term."""
        if len(own := np.flatnonzero(self._owners == term)):
            shared = self._covariance[:, own]
            gains = matmul(shared, pinvh(shared[own], check_finite=False))
            self._x = self._x - matmul(gains, self._x[own])
            self._covariance = self._covariance - matmul(gains, shared.T)
            self._owners[own] = -1


def needless(refits: list[Refit], entry_prices: dict[int, float]) -> set[int]:
    """Those of some terms whose statistic does not pay their price, taken out weakest first."""
    left, dropped = dict(entry_prices), set()

    def surplus(term: int) -> float:
        statistic, count = np.sum([refit.statistic(term) for refit in refits], axis=0)
        return round(statistic - luck(count) - left[term], 6)

    while left:
        surpluses = {term: surplus(term) for term in left}
        if not (short := sorted((t for t in left if surpluses[t] < 0), key=surpluses.__getitem__)):
            break
        # Dropping one term can make another needed, so each is judged again at its turn.
        for term in short:
            if surplus(term) < 0:
                for refit in refits:
                    refit.drop(term)
                dropped.add(term)
                del left[term]
    return dropped
