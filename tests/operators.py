"""Operators that have no matrix, and count their products."""

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator


class PartialDCT(LinearOperator):
    """Random rows of the orthonormal cosine transform."""

    def __init__(self, rng, n, p):
        super().__init__(float, (n, p))
        self.rows, self.products = np.sort(rng.choice(p, n, replace=False)), 0

    def _matvec(self, x):
        self.products += 1
        return dct(x, norm="ortho")[self.rows]

    def _rmatvec(self, y):
        self.products += 1
        return idct(np.bincount(self.rows, y, self.shape[1]), norm="ortho")


def spikes(rng, p, count):
    """So many coefficients of either sign, with sizes between one and two."""
    coef = np.zeros(p)
    coef[rng.choice(p, count, replace=False)] = rng.choice([-1, 1], count) * (1 + rng.random(count))
    return coef
