"""The score of every level of one setting, on a grid that goes as far as it needs to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import indexable

from .._util.progress import Progress
from .._util.typing import Array
from ..design import RowChunks
from ..engine._core.settings import Settings
from ..engine._path.criteria import LARGEST_SHARE, size_penalty
from ..estimators._shared.classifier import ClassProblem
from ..estimators._shared.objective import Fit
from ..estimators._shared.problem import Problem
from ._early_stop import EarlyStop
from ._folds import Fold, condense
from ._held_out import Scoring, Test
from ._path import (
    RegularizationPath,
    automatic_grid,
    eps_above_noise,
    eps_for_signal,
    passes_of_path,
    record_path,
)
from ._settings import Given, Setting
from ._steps import transformers
from ._walks import Walks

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
# On an automatic grid, the folds are solved to this share of each level's threshold, which is less
# than half of the gap between two levels of the default grid. A tighter tol lowers it in step.
FOLD_SLACK = 0.02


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


@dataclass(frozen=True)
class Judge:
    """Scores the levels of any setting in the same way. `tests` is empty for a criterion."""

    given: Given
    levels: int | Array
    criterion: str
    scoring: Scoring
    tests: list[tuple[Array, Test]]
    n_jobs: int | None
    progress: Progress

    def score(self, setting: Setting) -> Scores:
        """Walk a setting's path, and score each level."""
        count, (problem, folds) = self.levels, self._folds(setting)
        if not isinstance(count, int):
            return self._scores(problem, folds, count)
        scores = self._scores(problem, folds, automatic_grid(problem, count, None))
        if (eps := eps_above_noise(problem, scores.path)) is not None:
            scores = self._scores(problem, folds, automatic_grid(problem, count, eps))
        for _ in range(MOST_EXTENSIONS):
            if (eps := self._longer_eps(problem, scores)) is None:
                break
            scores = self._scores(problem, folds, automatic_grid(problem, count, eps))
        return scores

    def _folds(self, setting: Setting) -> tuple[Problem, list[Fold]]:
        """The problem on all the rows, and the folds. Tall ones are condensed if they can be."""
        problem, steps, data = setting.problem, setting.steps, setting.problem.data.whole
        given = None
        if self.scoring.needs_given_rows:
            given = replace(data, X=_indexable(self.given.X), y=_indexable(self.given.y))
        if transformers(steps.estimator):
            data = replace(data, X=_indexable(self.given.X))
        elif data.groups is not None:
            # The folds' rows have no column names from which to find the groups again.
            steps = steps.with_final(feature_groups=data.groups.partition.index)
        tightness = min(setting.final.tol / Settings().tol, 1.0)
        slack = 0.0
        if isinstance(self.levels, int):
            slack, data = FOLD_SLACK * tightness, replace(data, verdicts=problem.verdicts)
        folds = [Fold(steps, data, *pair, self.scoring.scorer, given, slack) for pair in self.tests]
        return condense(problem, folds, passes_of_path(self.levels))

    def _scores(self, problem: Problem, folds: list[Fold], alphas: Array) -> Scores:
        """The scores on a grid. An automatic one ends once their mean has clearly fallen."""
        automatic = isinstance(self.levels, int)
        if not folds:
            path = record_path(problem, alphas, automatic, self.progress)
            values = _information(problem, path, self.criterion == "ebic")
            results = {self.criterion: values, "mean_test_score": -values}
            return Scores(path, _levels(path) | results, 0.0, path.residuals)
        perfect = 0.0 if self.scoring.scorer else -2 * problem.perfect_held_out_loss
        stop = EarlyStop.of(len(alphas), perfect)
        stride = stop.stride if automatic else len(alphas)
        walks = Walks(folds, alphas, stride, stop.fold_has_fallen, self.n_jobs, self.progress)

        def is_enough(count: int, fit: Fit) -> bool:
            fallen = automatic and stop.has_fallen(walks.marks(count).scores)
            return fallen and not _may_recover(problem, fit)

        path = record_path(problem, alphas, automatic, self.progress, stride, is_enough)
        scores, shortfalls = walks.marks(len(path.alphas))
        with np.errstate(all="ignore"):
            mean, deviation = scores.mean(axis=0), scores.std(axis=0)
        results = {
            "mean_test_score": mean,
            "std_test_score": deviation,
            "sem_test_score": deviation / np.sqrt(max(len(scores) - 1, 1)),
            **{f"split{k}_test_score": row for k, row in enumerate(scores)},
        }
        return Scores(path, _levels(path) | results, perfect, np.append(shortfalls, path.residuals))

    def _margin(self, problem: Problem, values: Array, perfect: float) -> float:
        """The least difference between two of these scores that means anything."""
        margin = SCORE_GAIN * abs(values.max() - perfect) if self.tests else CRITERION_GAIN
        if self.tests and not self.scoring.scorer and isinstance(problem, ClassProblem):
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


def _indexable(values: Any) -> Any:
    """X or y in a form whose rows can be taken, which for most is the given one."""
    return values if isinstance(values, RowChunks) else indexable(values)[0]


def _may_recover(problem: Problem, fit: Fit) -> bool:
    """Whether a fall may be the price of effects that help only together, and are yet to enter."""
    if problem.is_above_noise(fit):
        return True
    return problem.penalty.concavity > 0 and problem.signal_below(fit) is not None


def _levels(path: RegularizationPath) -> dict[str, Array]:
    return {"alpha": path.alphas, "support_size": path.support_sizes}


def _information(problem: Problem, path: RegularizationPath, extended: bool) -> Array:
    """The BIC or the extended BIC of each level; infinite where it cannot be trusted."""
    model, total = problem.model, problem.data.size
    usable = model.features(problem.penalty.weights < np.inf)
    values, sizes = problem.deviance(path.losses), path.support_sizes
    if model.blocks is None:
        values += [size_penalty(size, int(usable.sum()), total, extended) for size in sizes]
    else:
        count, share = model.design.count_groups(usable[0]), problem.deviance.share
        used = [model.usage(model.from_user(np.atleast_2d(coef))) for coef in path.coefs]
        values += [size_penalty(share * size, count, total, extended, k) for k, _, size in used]
        sizes = np.array([usage.coefficients for usage in used])
    limit = max(LARGEST_SHARE * model.shape[0] * total, sizes.min())
    return np.where(sizes > limit, np.inf, values)
