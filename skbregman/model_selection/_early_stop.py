"""When a search has gone far enough past its best level. The levels beyond are the dearest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.typing import Array
from ..engine._path.coordinate import SMALLEST_BATCH

# The scores are looked at after each of so many parts of the grid. A part is called a stride.
LOOKS = 10
# A score that is within this share of the best is flat, and has not fallen.
FLAT = 0.01
# A fall is clear after so many strides if it is so many standard errors. One fold's outliers often
# pull the mean down for a while, but the folds then disagree, and the standard error is large.
CLEAR = ((0.5, 2.5), (1.2, 1.2))
# One fold is noisier than the mean, so on its own it must fall this far, for so many strides.
FOLD_FALL, FOLD_STRIDES = 0.03, 1.5


class EarlyStop(NamedTuple):
    """Shares of a score are measured from the `perfect` one."""

    stride: int
    perfect: float

    @classmethod
    def of(cls, n_levels: int, perfect: float) -> EarlyStop:
        return cls(max(n_levels // LOOKS, SMALLEST_BATCH), perfect)

    def _strides_fallen(self, scores: Array, share: float) -> tuple[float, int]:
        """How long ago the best level was, or zero if the score is still near; and that level."""
        scores = np.where(np.isfinite(scores), scores, -np.inf)
        best = int(np.argmax(scores))
        fallen = scores[-2:].max() < scores[best] - share * abs(scores[best] - self.perfect)
        return fallen * (len(scores) - 1 - best) / self.stride, best

    def has_fallen(self, scores: Array) -> bool:
        """Whether the mean has clearly fallen. `scores` has a row for each fold."""
        with np.errstate(all="ignore"):
            strides, best = self._strides_fallen(scores.mean(axis=0), FLAT)
            falls = scores[:, best] - scores[:, -1]
            error = falls.std() / np.sqrt(max(len(falls) - 1, 1))
            return any(strides >= least and falls.mean() > t * error for least, t in CLEAR)

    def fold_has_fallen(self, scores: Array) -> bool:
        """Whether one fold has probably gone as far as `has_fallen` will need."""
        with np.errstate(all="ignore"):
            return self._strides_fallen(scores, FOLD_FALL)[0] >= FOLD_STRIDES
