"""Orders of indices: rankings in which rounding error decides nothing, and compaction."""

from __future__ import annotations

import numpy as np

from .._util.typing import Array


def largest(scores: Array, count: int) -> Array:
    """The indices of the `count` largest scores, best first. Near ties go to the lower index."""
    if count <= 0:
        return np.empty(0, dtype=np.intp)
    index = np.arange(len(scores), dtype=np.intp)
    if count < len(scores):
        last = np.partition(scores, len(scores) - count)[len(scores) - count]
        index = np.flatnonzero(scores >= last - 1e-9 * abs(last))
    # Dropping the last bits makes scores that differ by rounding equal.
    coarse = (scores[index].view(np.int64) + (1 << 17)) & -(1 << 18)
    return index[np.argsort(-coarse.view(np.float64), kind="stable")[:count]]


def compacted(kept: Array) -> Array:
    """The indices of a mask, with the last ones in the holes, so that most stay where they are."""
    count = int(np.count_nonzero(kept))
    order = np.arange(count, dtype=np.intp)
    order[~kept[:count]] = count + np.flatnonzero(kept[count:])
    return order
