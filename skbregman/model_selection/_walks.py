"""Take all the folds down a grid, as far as they are asked to go."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .._util.memory import bytes_of, memory_limit
from .._util.progress import Progress
from .._util.typing import Array
from ..design import RowChunks
from ._folds import Fold, Marks, Walk

# Folds that advance together each hold up to two copies of X, and may take this share of memory.
MEMORY_SHARE = 0.25
# A fold that has to start again goes at least this many times as far as before.
FURTHER = 1.3


def _walk_alone(
    fold: Fold,
    alphas: Array,
    stride: int,
    count: int,
    least: float,
    is_enough: Callable[[Array], bool],
) -> Marks:
    """At least `count` levels; then `least` and more until they are enough, or fit everything."""
    walk = Walk(fold, alphas, stride)
    marks = walk.advance(count)
    while (done := len(marks.scores)) < len(alphas) and not walk.saturated and stride < len(alphas):
        if done >= least and is_enough(marks.scores):
            break
        marks = walk.advance(done + stride - done % stride, past_saturation=False)
    return marks


def _as_they_finish(n_jobs: int | None, fold: Fold) -> Parallel:
    """A pool that yields results in order as they come, if the active backend can."""
    if isinstance(fold.data.X, RowChunks):
        # Only this process can reach the chunks on its cluster, which does the work in any case.
        return Parallel(n_jobs, backend="threading", return_as="generator")
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        return Parallel(n_jobs)


class Walks:
    """The marks of some folds on one grid. They do not depend on how the folds are run.

    In one process, the folds advance together by a `stride` of levels at a time. In several, or if
    memory is short, each goes on alone until its own scores are enough, and starts again if the
    search needs more.
    """

    def __init__(
        self,
        folds: list[Fold],
        alphas: Array,
        stride: int,
        is_enough: Callable[[Array], bool],
        n_jobs: int | None,
        progress: Progress,
    ) -> None:
        self._folds, self._alphas, self._stride, self._is_enough = folds, alphas, stride, is_enough
        self._n_jobs, self._progress = n_jobs, progress
        self._marks = [Marks(np.empty(0), np.empty(0))] * len(folds)
        affordable = 2 * len(folds) * bytes_of(folds[0].data.X) < MEMORY_SHARE * memory_limit()
        together = stride < len(alphas) and affordable and effective_n_jobs(n_jobs) == 1
        self._walks = [Walk(fold, alphas, stride) for fold in folds] if together else None

    def marks(self, count: int) -> Marks:
        """The marks of the first `count` levels, with a row for each fold."""
        short = [k for k, marks in enumerate(self._marks) if len(marks.scores) < count]
        if (walks := self._walks) is not None:
            finished = (walks[k].advance(count) for k in short)
        else:
            least = FURTHER * min(len(marks.scores) for marks in self._marks)
            options = self._alphas, self._stride, count, least, self._is_enough
            jobs = [delayed(_walk_alone)(self._folds[k], *options) for k in short]
            finished = _as_they_finish(self._n_jobs, self._folds[0])(jobs)
        for k, marks in zip(short, finished, strict=True):
            self._marks[k] = marks
            self._progress.update(f"alpha {len(marks.scores)}, fold {k + 1} of {len(self._folds)}")
        return Marks(*(np.array([row[:count] for row in rows]) for rows in zip(*self._marks)))
