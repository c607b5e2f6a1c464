"""All the folds of a search, which go down each grid together with the path on all rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np
from sklearn.utils import indexable

from .._input.moments import Moments
from .._numerics.threads import Workers
from .._util.memory import memory_limit
from .._util.progress import Progress
from .._util.typing import Array
from ..design import Source
from ..engine._core.settings import Settings
from ..estimators._shared.held_out import HeldOut
from ..estimators._shared.problem import Problem
from ._folds import Fold, FoldRows
from ._grid import passes_of_path, work_of
from ._held_out import Scoring, Test
from ._settings import Given, Setting
from ._splits import is_partition
from ._steps import transformers
from ._walk import Fits, Walk

# On an automatic grid, the folds are solved to this share of each alpha's threshold, which is less
# than half of the gap between two alphas of the default grid. A tighter tol lowers it in step.
FOLD_SLACK = 0.02
# The folds may keep this share of the memory. The others start again whenever they are needed.
MEMORY_SHARE = 0.25
# Below this `work_of` an alpha, a search is mostly Python, and threads would wait for each other.
THREADED_WORK = 30_000


class Team:
    """The folds of the settings that share their preparation with `setting`.

    With `variants`, each fold has its own setting throughout, and the X of that one's origin.

    Attributes
    ----------
    scores, shortfalls : ndarray
        A row for each fold, as in `Fold.marks`, along the path of the current setting.
    observer : callable or None
        It is called with the number of a fold and with `Fold.fitted`, for each run of alphas.
    """

    observer: Callable[[int, Fits, HeldOut, Problem], None] | None = None

    def __init__(
        self,
        setting: Setting,
        given: Given,
        scoring: Scoring,
        tests: list[tuple[Array, Test]],
        alphas: int | Array,
        workers: Workers,
        progress: Progress,
        variants: Sequence[Setting] = (),
    ) -> None:
        self.origin, self._workers, self._progress = setting.origin, workers, progress
        problem, self._automatic = setting.problem, isinstance(alphas, int)
        data, as_given = problem.data.whole, None
        self._has_steps = bool(transformers(setting.steps.estimator))
        if scoring.needs_given_rows:
            as_given = replace(data, X=_indexable(given.X), y=_indexable(given.y))
        if self._has_steps:
            data = replace(data, X=_indexable(given.X))
        if self._automatic:
            data = replace(data, verdicts=problem.calibration.verdicts)
        self._variants = variants
        own = [replace(data, X=v.origin.data.X) for v in variants] or [data] * len(tests)
        rows = [FoldRows(whole, train, test, as_given) for whole, (train, test) in zip(own, tests)]
        problem, rows = self._condensed(problem, rows, passes_of_path(alphas), not scoring.scorer)
        self._folds = [Fold(fold, setting.steps, scoring.scorer) for fold in rows]
        self._model, self._full_model = problem.model, problem.full_model
        self._threaded = work_of(problem) >= THREADED_WORK
        # A working set seldom has over twice as many columns as rows.
        n, p = (X := problem.model.design.X).shape
        size = 2 * X.entry_size * X.entries * (1 if self._has_steps else min(2 * n / p, 1))
        self._kept = MEMORY_SHARE * memory_limit() / (size + 1e5)

    def _condensed(
        self, problem: Problem, rows: list[FoldRows], passes: float, own_loss: bool
    ) -> tuple[Problem, list[FoldRows]]:
        """The problem and its folds on few rows, where that pays. Each path would take `passes`.

        If every row is tested once, a fold's moments are those of the other folds' test rows. The
        work of one Gram matrix then serves them all.
        """
        shared = rows and not self._has_steps and problem.can_condense(passes * (1 + len(rows)))
        # Gaps are filled afresh in each fold, so its rows differ from the same rows in another.
        shared = shared and problem.data.X.gapped is None
        if not (shared and is_partition([(r.train, r.test.rows) for r in rows], rows[0].data)):
            return problem.condensed() if problem.can_condense(passes) else problem, rows
        tasks = [partial(Moments.of, fold.data.fold(fold.test.rows)) for fold in rows]
        parts = list(self._workers.results(tasks))
        others = (Moments.merged(parts[:k] + parts[k + 1 :]) for k in range(len(parts)))
        short = [fold.condensed(a, b, own_loss) for fold, a, b in zip(rows, others, parts)]
        return problem.condensed(Moments.merged(parts)), short

    def begin(self, setting: Setting) -> Walk:
        """Start on the path of a setting, and return its walk on all the rows."""
        slack = self._automatic * FOLD_SLACK * min(setting.final.tol / Settings().tol, 1.0)
        for fold, own in zip(self._folds, self._variants or repeat(setting)):
            fold.begin(own, slack)
        self._leaps: list[Array] = []
        self.scores = self.shortfalls = np.empty((len(self._folds), 0))
        problem = replace(setting.problem, model=self._model, full_model=self._full_model)
        self._walk = Walk(problem, True, self._automatic)
        return self._walk

    def finish(self) -> None:
        for fold in self._folds:
            fold.finish()

    def extend(self, alphas: Array) -> None:
        """Go on to some lower alphas, as far as the path on all rows does."""
        record, first = self._walk.record, self._walk.record.count

        def lead() -> None:
            with np.errstate(all="ignore"):
                self._walk.extend(alphas)

        # Transformers that are fitted now have all the threads of BLAS.
        for fold in self._folds[: int(min(self._kept, len(self._folds)))]:
            fold.split()
        leader: list[Callable[[], None]] = [lead]
        if not self._folds:
            lead()
            self._progress.update(f"alpha {record.count}")
            return
        if not self._threaded:
            leader.pop()()
            alphas = alphas[: record.count - first]
        self._leaps.append(alphas)
        tasks = chain(leader, (fold.task(self._leaps) for fold in self._folds))
        marks = []
        for k, _ in enumerate(self._workers.results(tasks, self._threaded), 1 - len(leader)):
            if k:
                marks.append(self._folds[k - 1].marks(record.count - first))
                if self.observer is not None:
                    self.observer(k - 1, *self._folds[k - 1].fitted(record.count - first))
                if k > self._kept:
                    self._folds[k - 1].forget()
                self._progress.update(f"alpha {record.count}, fold {k} of {len(self._folds)}")
        scores, shortfalls = np.array(marks).swapaxes(0, 1)
        self.scores = np.hstack([self.scores, scores])
        self.shortfalls = np.hstack([self.shortfalls, shortfalls])


def _indexable(values: Any) -> Any:
    """X or y in a form whose rows can be taken, which for most is the given one."""
    return values if isinstance(values, Source) else indexable(values)[0]
