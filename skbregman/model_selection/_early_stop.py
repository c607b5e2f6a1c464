"""When a search has gone far enough past its best alpha. The alphas beyond are the dearest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.typing import Array

# A score that is within this share of the best is flat, and has not fallen.
FLAT = 0.01
# A fall is clear after so many strides if it is so many standard errors. One fold's outliers often
# pull the mean down for a while, but the folds then disagree, and the standard error is large.
CLEAR = ((0.5, 2.5), (1.2, 1.2))


class EarlyStop(NamedTuple):
    """Shares of a score are measured from the `perfect` one. `scores` has a row for each fold.

    With a `least_gain`, it counts as a fall if the last alpha gained less than that share of the
    score, or of `largest_unit` if that is less.
    """

    stride: int
    perfect: float
    least_gain: float | None = None
    largest_unit: float = np.inf

    def falls(self, scores: Array, first: int = 0, crowded: float = np.inf) -> list[int]:
        """The numbers of alphas, in strides past `first`, at which the mean has clearly fallen.

        Past the first `crowded`, the fits have more coefficients than rows. They are dear, and
        seldom better, so there the folds need not agree.
        """
        mean = scores.mean(axis=0)
        mean[~np.isfinite(mean)] = -np.inf
        ends = np.arange(first + self.stride, len(mean) + 1, self.stride, dtype=np.intp)
        if self.least_gain is not None:
            before = mean[ends - 2]
            unit = np.minimum(abs(before - self.perfect), self.largest_unit)
            return ends[~(mean[ends - 1] - before > self.least_gain * unit)].tolist()
        best = np.maximum.accumulate(mean)[ends - 1]
        lower = np.maximum(mean[ends - 1], mean[ends - 2]) < best - FLAT * abs(best - self.perfect)
        return [
            end for end in ends[lower].tolist() if self._is_clear(scores, mean[:end], end > crowded)
        ]

    def _is_clear(self, scores: Array, mean: Array, crowded: bool) -> bool:
        best = int(mean.argmax())
        strides, falls = (
            (len(mean) - 1 - best) / self.stride,
            scores[:, best] - scores[:, len(mean) - 1],
        )
        error = (not crowded) * falls.std() / np.sqrt(max(len(falls) - 1, 1))
        return any(strides >= least and falls.mean() > t * error for least, t in CLEAR)
