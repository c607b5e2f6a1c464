"""A cluster of rows that shows in only a few columns, so that its rows look ordinary from afar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._numerics.linalg import matmul
from ...._numerics.ranking import largest
from ...._util.typing import Array, Matrix

# The columns that are searched are at most so many, and hold no more numbers than the budget.
MOST_COLUMNS, BUDGET = 512, 2e5
# So many of them each start a cluster, which is then measured on `WIDTH` columns.
SEEDS, WIDTH = 128, 4
# A quarter of a normal column is so many deviations above its mean.
TAIL = 0.7
# A cluster is apart if it accounts for this share of its score's variance. A normal half has 0.64.
APART = 0.8


class Cluster(NamedTuple):
    """A mask of rows, and whether a gap lies between them and the rest."""

    members: Array
    apart: bool


def _standardized(X: Matrix, columns: Array, signs: Array, weights: Array) -> Array:
    """Some columns, as the rows of an array."""
    panel = X[:, columns]
    Z = np.array((panel.toarray() if sparse.issparse(panel) else panel).T, np.float64, order="C")
    Z -= matmul(Z, weights)[:, None]
    Z *= (signs / np.sqrt(matmul(Z * Z, weights) + 1e-300))[:, None]
    return Z


def hidden_cluster(X: Matrix, y: Array, weights: Array, skew: Array, size: float) -> Cluster | None:
    """The cluster that most breaks the trend of y along its columns, among `size` rows.

    Each of the most skewed columns starts a cluster with its long tail. The rows are then scored
    on the columns that set that cluster apart most, and it becomes those nearer its mean score.
    """
    skewed = np.flatnonzero(np.abs(skew) > 1e-9)
    columns = skewed[
        largest(np.abs(skew[skewed]), int(np.clip(BUDGET / size, WIDTH, MOST_COLUMNS)))
    ]
    if (width := min(WIDTH, len(columns))) == 0:
        return None

    def mean(values: Array) -> Array:
        return matmul(values.astype(np.float64, copy=False), weights)[:, None]

    Z = _standardized(X, columns, np.sign(skew[columns]), weights)
    members = Z[:SEEDS] > TAIL
    for _ in range(2):
        shifts = matmul(Z, (members * weights).T).T
        # The slope breaks ties by column, where rounding would otherwise decide.
        sizes = np.abs(shifts) * np.linspace(1, 1 - 1e-7, len(columns))
        best = np.argpartition(-sizes, width - 1)[:, :width]
        leading = np.take_along_axis(shifts, best, axis=1)
        scores = np.einsum("sk,ski->si", leading, Z[best])
        scores /= np.sqrt(mean(scores**2) + 1e-300)
        share = np.clip(mean(members), 1e-9, 1 - 1e-9)
        members = scores > mean(members * scores) * (1 / share - 1 / (1 - share)) / 2 + 1e-9
    # What a cluster's own intercept would explain of y, beyond a line along its score.
    share, along = mean(members), mean(members * scores)
    steps = members - share - scores * along
    harm = mean(steps * y) ** 2 / (mean(steps**2) + 1e-6)
    # Clusters that show in many columns are found in other ways.
    hidden = (leading**2).sum(axis=1) / ((shifts**2).sum(axis=1) + 1e-300)
    (worst,) = largest(harm[:, 0] * hidden, 1)
    if not members[worst].any():
        return None
    return Cluster(members[worst], bool((along**2 > APART * share * (1 - share))[worst, 0]))
