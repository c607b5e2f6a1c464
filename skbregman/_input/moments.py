"""Few rows that stand in for many, under the squared loss.

That loss sees the rows only through the means and covariances of X and y. Any rows that have the
same ones give the same fits, and twice as many rows as columns are enough.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._numerics.linalg import dot, matmul
from .._util.typing import Array
from ..design import GRAM_LIMIT, Scaling, Source, as_source, make_design
from ..families import SquaredError
from .data import Data

# With fewer rows than the first of these, or than the second for each column, little is saved.
FEWEST_ROWS = 2000
ROWS_A_COLUMN = 10
# The whole Gram matrix costs a pass over X for so many of its columns.
COLUMNS_A_PASS = 12
# Beyond this many columns, the rows that stand in and their Gram matrix take too much memory.
MOST_COLUMNS = GRAM_LIMIT // 2
# Beyond this ratio of a mean to its spread, rounding the rows that stand in would change the fit.
LARGEST_OFFSET = 1e5


def condensing_pays(X: Source, passes: float) -> bool:
    """Whether the covariances of a validated X cost less than so many passes over it."""
    n, p = X.shape
    if not X.in_memory:
        # A pass has to load every chunk, which costs far more than the arithmetic.
        return p <= MOST_COLUMNS and n > 2 * (p + 1) and not X.matrix_free
    tall = n >= max(FEWEST_ROWS, ROWS_A_COLUMN * p)
    return tall and p <= min(COLUMNS_A_PASS * passes, MOST_COLUMNS) and X.is_dense


class Moments(NamedTuple):
    """The total weight of some rows, and the means and covariances of their X and y."""

    total: float
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, data: Data) -> Moments:
        """Those of validated rows, in two passes."""
        data = data.net_of_offset()
        weights, mean = data.weights, SquaredError().center(data.y, data.weights)
        y = data.y - mean
        design = make_design(data.X.compact(), weights, Scaling(standardize=False), weights * y)
        covariance = design.gram()
        # y takes the place of the intercept.
        covariance[-1] = covariance[:, -1] = design.probed
        covariance[-1, -1] = dot(weights * y, y)
        return cls(data.total, np.append(design.center[:-1], mean), covariance)

    @classmethod
    def merged(cls, parts: Sequence[Moments]) -> Moments:
        """Those of several sets of rows together."""
        totals = np.array([part.total for part in parts])
        # Means are measured from the first, so that a constant column stays exactly constant.
        shares, moves = totals / totals.sum(), np.array([p.mean - parts[0].mean for p in parts])
        move = (moves.T * shares).sum(axis=1)
        covariance = matmul((moves - move).T * shares, moves - move)
        for share, part in zip(shares, parts):
            covariance += share * part.covariance
        return cls(totals.sum(), parts[0].mean + move, covariance)

    def as_rows(self) -> Data:
        """Rows with these moments: the mean, plus and minus each row of a Cholesky factor."""
        sizes = np.sqrt(self.covariance.diagonal())
        unit = np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        factor, order, rank, _ = lapack.dpstrf(self.covariance * unit * unit[:, None])
        root = np.zeros((max(rank, 1), len(sizes)), order="F")
        root[:rank, order - 1] = np.triu(factor[:rank])
        root *= np.sqrt(len(root)) * sizes
        rows = np.asfortranarray(self.mean + np.vstack([root, -root]))
        return Data(as_source(rows[:, :-1]), rows[:, -1])
