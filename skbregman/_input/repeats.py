"""Which rows are independent evidence, and which only repeat another.

A *cell* is a set of rows with the same x, and a *record* is a set with the same x and y. A record's
weight may count real replicates, as in a table of counts, or copies of one observation, as in a
bootstrap sample. Only records enter the decision, so an integer weight acts as a repeated row.

Repeats are replicates in three cases. The same x often has several y, and the same y several x,
which copying cannot bring about. Or each x has one y, the columns are a few factors that cannot
tell more rows apart, and either y has many ties or there are under two records for each
coefficient. Or a few records are far more frequent than any other.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._numerics.linalg import EPS, dot
from .._util.times import in_days
from .._util.typing import Array
from ..design import Source

# Repeats are replicates if cells hold several outcomes at least this share as often as replicates
# without any effect would. Copies never do.
MIXED_SHARE = 0.25
# Resampling and weighting do not single out a few records. One with over the first many times the
# weight of the record at the second rank is a common case, such as an empty document.
COMMON_WEIGHT, COMMON_RANK = 8, 5
# A table over a few categories has no more columns than this.
TABLE_COLUMNS = 64
# So many columns are tried first. Sums that differ by less than this share of their size are equal.
FIRST_COLUMNS, TIED = 32, 256 * EPS


class Evidence(NamedTuple):
    """How much some weighted rows can tell.

    Attributes
    ----------
    units : ndarray
        For each row, the weight of the independent observation that it is part of.
    size : float
        How many independent rows of equal weight would tell as much. It is Kish's size.
    distinct : float
        The number of independent observations.
    """

    units: Array
    size: float
    distinct: float

    @classmethod
    def of(cls, weights: Array, units: Array) -> Evidence:
        """`weights` sum to one."""
        # Rounding must not decide on which side of a whole number a size falls.
        size, distinct = 1 / dot(weights, units), float((weights / units).sum())
        return cls(units, round(size, 6), round(distinct, 6))

    @property
    def is_even(self) -> bool:
        """Whether all the observations weigh the same."""
        return self.size == self.distinct


def _all_differ(values: Array) -> bool:
    """Whether no two values are equal, even up to the rounding of a sum."""
    ordered = np.sort(values)
    return bool((ordered[1:] - ordered[:-1] > TIED * max(-ordered[0], ordered[-1])).all())


def _labels(values: Array, tolerance: float = 0.0) -> Array:
    """A label from zero up for each run of equal values."""
    order, labels = np.argsort(values), np.zeros(len(values), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.diff(values[order]) > tolerance)
    return labels


def _joined(labels: Array, *others: Array) -> Array:
    """Labels for the rows that agree in `labels`, and in each of some other arrays."""
    for values in others:
        if labels.max() < len(labels) - 1:
            codes = np.unique(values, return_inverse=True)[1]
            labels = _labels(labels * len(labels) + codes)
    return labels


def _equal_rows(X: Source) -> Array:
    """A label for each row of X, by a random projection. Rows that differ by rounding share one."""
    n, p = X.shape
    axis = np.cos(np.arange(1, p + 1, dtype=np.float64) ** 2)
    # A few columns mostly tell all the rows apart, and spare two passes over X.
    first = np.arange(min(p, max(p // 8, 4), FIRST_COLUMNS), dtype=np.intp)
    if X.in_memory and _all_differ(X.predict(axis[first], first)):
        return np.arange(n, dtype=np.int64)
    even = np.full(n, 1 / n)
    shift, mean, square, _ = X.moments(even, even)
    sizes = np.hypot(shift + mean, np.sqrt(np.maximum(square - mean**2, 0.0)))
    return _labels(X.predict(axis / np.where(sizes > 0, sizes, np.inf)), TIED * math.sqrt(p))


def _has_few_values(X: Source, rows: Array) -> bool:
    """Whether the columns of some distinct rows could tell apart no more than their square."""
    if X.shape[1] > TABLE_COLUMNS:
        return False
    room = 2 * math.log(len(rows)) + 1e-9
    for j in range(X.shape[1]):
        shares = np.unique(X.column(j)[rows], return_counts=True)[1] / len(rows)
        room += math.log(dot(shares, shares))
        if room < 0 or len(shares) > max(len(rows) / 2, 2):
            return False
    return True


def _are_replicates(X: Source, rows: Array, cells: Array, outcomes: Array, counts: Array) -> Array:
    """A mask of the records whose repeats are real. Each is given by one of its `rows`.

    Independent rows agree in both x and y only if they also agree in each without the other.
    """
    is_mixed, shared = np.bincount(cells) > 1, np.bincount(outcomes)[outcomes] > 1
    if not is_mixed.any():
        # With many records and no tie in y, the spread between them tells the noise.
        possible = shared.mean() > 0.5 or len(rows) <= 2 * (X.shape[1] + 1)
        return np.full(len(rows), possible and _has_few_values(X, rows))
    shares = np.bincount(outcomes, counts) / counts.sum()
    repeats = np.maximum(np.bincount(cells, counts) - 1, 0.0)
    often = is_mixed.sum() >= MIXED_SHARE * (1 - dot(shares, shares) ** repeats).sum()
    return shared & (is_mixed[cells] | often)


def _without_common_cases(counts: Array, smallest: float) -> Array:
    """Each record's copies. One that is far more frequent than the rest is many typical ones."""
    common, times = counts > COMMON_WEIGHT * np.sort(counts)[-COMMON_RANK:][0], counts / smallest
    if not common.any() or not np.allclose(times, np.rint(times), rtol=1e-9):
        return counts
    return np.where(common, np.median(counts), counts)


def _outputs(y: Array) -> Array:
    """The columns or the fields of y, as rows of numbers."""
    columns = [y[name] for name in y.dtype.names] if y.dtype.names else y.reshape(len(y), -1).T
    return np.asarray([in_days(column) for column in columns], dtype=np.float64)


def lists_records_once(X: Source, y: Array) -> bool:
    """Whether no two rows have the same x and y, as in a table of counts."""
    return bool(_joined(_equal_rows(X), *_outputs(y)).max() == len(y) - 1)


def unit_copies(X: Source, y: Array, copies: Array, *known: Array) -> Array:
    """For each row, the copies in its independent observation. `known` arrays are part of x."""
    outputs = _outputs(y)
    if copies.max() <= 1 and _all_differ(outputs[0]):
        return copies
    cells = _joined(_equal_rows(X), *known)
    if copies.max() <= 1 and cells.max() == len(y) - 1:
        return copies
    outcomes = _joined(_labels(outputs[0]), *outputs[1:])
    records, rows = _labels(cells * len(y) + outcomes), np.empty(len(y), dtype=np.intp)
    rows[records] = np.arange(len(y), dtype=np.intp)
    counts, listings = np.bincount(records, copies), np.bincount(records)
    rows = rows[: len(counts)]
    real = _are_replicates(X, rows, cells[rows], outcomes[rows], counts)[records]
    # Fractional weights on replicates that are listed one by one are a survey's, and not counts.
    surveyed = (listings[records] > 1) & bool((copies != np.rint(copies)).any())
    single = np.where(surveyed, copies, np.minimum(copies, 1.0))
    return np.where(real, single, _without_common_cases(counts, copies.min())[records])
