"""The score of every level of one setting, on a grid that goes as far as it needs to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.metrics import check_scoring
from sklearn.pipeline import Pipeline

from .._input.data import Data
from .._util.progress import Progress
from .._util.typing import Array, Matrix
from .._util.warnings import muted
from ..engine._path.criteria import LARGEST_SHARE, size_penalty
from ..estimators._shared.classifier import ClassProblem
from ..estimators._shared.problem import Problem
from ..exceptions import DegenerateFitWarning
from ._folds import Split, score_fold
from ._path import RegularizationPath, automatic_grid, automatic_path, eps_for_signal, record_path
from ._settings import Setting

# A search can tell two scores apart if they differ by this share of a held-out score, or by this
# much of a criterion.
SCORE_GAIN, CRITERION_GAIN = 0.02, 2.0
# On separable classes the held-out deviance can halve again and again, but a fall below this, in
# the deviance of a row, no longer changes a probability by more than half a percent.
CLASS_GAIN = 0.01
# A grid that ends while its score still rises is run again, to this share of its last level.
EXTENSION = 1e-3
# With so many extensions a grid reaches the rounding error of its first level.
MOST_EXTENSIONS = 2
# One fold is noisier than the mean of all, so it goes this many times as far past its best.
SCOUT_CAUTION = 3.0


class Scores(NamedTuple):
    """A setting's path and `cv_results_`.

    Attributes
    ----------
    perfect : float
        The score from which relative gains are measured. A user's loss need not end at zero.
    residuals : ndarray
        Of every fit that was made for them, in the folds too.
    """

    path: RegularizationPath
    results: dict[str, Array]
    perfect: float
    residuals: Array


def rows_for_folds(setting: Setting, X: Matrix) -> Data:
    """The rows that folds are taken from. A pipeline gets X as it was given."""
    rows = setting.problem.data.whole
    return replace(rows, X=X) if isinstance(setting.estimator, Pipeline) else rows


@dataclass(frozen=True)
class Judge:
    """Scores the levels of any setting in the same way. `splits` is empty for a criterion."""

    levels: int | Array
    criterion: str
    scoring: Any
    splits: list[Split]
    n_jobs: int | None
    progress: Progress

    def score(self, setting: Setting, X: Matrix) -> Scores:
        """Walk a setting's path, and score each level."""
        problem = setting.problem
        if not isinstance(self.levels, int):
            return self._scores(setting, X, record_path(problem, self.levels, False, self.progress))
        if self.splits and isinstance(problem, ClassProblem):
            scores = self._until_overfitted(setting, X, self.levels)
        else:
            scores = self._scores(
                setting, X, automatic_path(problem, self.levels, None, self.progress)
            )
        for _ in range(MOST_EXTENSIONS):
            if (eps := self._longer_eps(problem, scores)) is None:
                break
            scores = self._scores(
                setting, X, automatic_path(problem, self.levels, eps, self.progress)
            )
        return scores

    def _until_overfitted(self, setting: Setting, X: Matrix, count: int) -> Scores:
        """The scores of a classifier, whose dearest levels are those far past its best.

        One fold goes ahead to find where the score has clearly fallen. If the mean over all the
        folds agrees, the grid ends there.
        """
        problem, grid = setting.problem, automatic_grid(setting.problem, count, None)

        def has_fallen(values: Array, caution: float = SCOUT_CAUTION) -> bool:
            past = len(values) - 1 - int(np.argmax(values))
            drop = caution * self._margin(problem, values, 0.0)
            return past >= caution * max(count / 20, 2) and values[-1] < values.max() - drop

        fold = setting.estimator, rows_for_folds(setting, X), self.splits[0], grid
        first = _quiet_fold(*fold, self._scorer(setting), has_fallen)
        path = record_path(problem, grid[: len(first[0])], True, self.progress)
        scores = self._scores(setting, X, path, first)
        if path.stopped_early or len(path.alphas) == count:
            return scores
        if has_fallen(scores.results["mean_test_score"], 1.0):
            return scores._replace(path=replace(path, stopped_early=True))
        return self._scores(setting, X, record_path(problem, grid, True, self.progress))

    def _scorer(self, setting: Setting) -> Any:
        return self.scoring and check_scoring(setting.final, self.scoring)

    def _scores(
        self,
        setting: Setting,
        X: Matrix,
        path: RegularizationPath,
        first: tuple[Array, Array] | None = None,
    ) -> Scores:
        """The scores of a path's levels. `first` holds those of the first fold, if it has run."""
        results = {"alpha": path.alphas, "support_size": path.support_sizes}
        if not self.splits:
            values = _information(setting.problem, path, self.criterion == "ebic")
            results |= {self.criterion: values, "mean_test_score": -values}
            return Scores(path, results, 0.0, path.residuals)
        rows, scorer, count = rows_for_folds(setting, X), self._scorer(setting), len(path.alphas)
        folds = [] if first is None else [(first[0][:count], first[1][:count])]
        fold, splits = delayed(_quiet_fold), self.splits[len(folds) :]
        jobs = (fold(setting.estimator, rows, split, path.alphas, scorer) for split in splits)
        for finished in _as_they_finish(self.n_jobs)(jobs):
            folds.append(finished)
            self.progress.update(f"fold {len(folds)} of {len(self.splits)}")
        scores, residuals = map(np.array, zip(*folds))
        with np.errstate(all="ignore"):
            mean, deviation = scores.mean(axis=0), scores.std(axis=0)
            perfect = 0.0 if self.scoring else -2 * setting.problem.model.loss.lowest
        results |= {
            "mean_test_score": mean,
            "std_test_score": deviation,
            "sem_test_score": deviation / np.sqrt(max(len(scores) - 1, 1)),
            **{f"split{k}_test_score": row for k, row in enumerate(scores)},
        }
        return Scores(path, results, perfect, np.append(residuals, path.residuals))

    def _margin(self, problem: Problem, values: Array, perfect: float) -> float:
        """The least difference between two of these scores that means anything."""
        margin = SCORE_GAIN * abs(values.max() - perfect) if self.splits else CRITERION_GAIN
        if self.splits and not self.scoring and isinstance(problem, ClassProblem):
            margin = max(margin, CLASS_GAIN)
        with np.errstate(invalid="ignore"):
            return max(margin, 1e-9 * np.ptp(values))

    def _longer_eps(self, problem: Problem, scores: Scores) -> float | None:
        """The end of a longer grid, if the score still rises, or is flat with effects left out."""
        path, values = scores.path, scores.results["mean_test_score"]
        if path.stopped_early or len(values) < 2 or not np.isfinite(values).all():
            return None
        margin = self._margin(problem, values, scores.perfect)
        if values[-1] < values.max() - margin:
            return None
        if values[-1] == values.max() and values[-1] - values[-1 - len(values) // 10] > margin:
            return EXTENSION * float(path.alphas[-1] / path.alphas[0])
        return eps_for_signal(problem, path)


def _quiet_fold(*arguments: Any) -> tuple[Array, Array]:
    # What is degenerate about the data is said once, by the fit on all rows.
    with muted(DegenerateFitWarning):
        return score_fold(*arguments)


def _as_they_finish(n_jobs: int | None) -> Parallel:
    """A pool that yields results in order as they come, if the active backend can."""
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        return Parallel(n_jobs)


def _information(problem: Problem, path: RegularizationPath, extended: bool) -> Array:
    """The BIC or the extended BIC of each level; infinite where it cannot be trusted."""
    model, total = problem.model, problem.data.size
    count = int(np.count_nonzero(model.features(problem.penalty.weights < np.inf)))
    values = problem.deviance(path.losses)
    values += [size_penalty(size, count, total, extended) for size in path.support_sizes]
    limit = max(LARGEST_SHARE * model.shape[0] * total, path.support_sizes.min())
    return np.where(path.support_sizes > limit, np.inf, values)
