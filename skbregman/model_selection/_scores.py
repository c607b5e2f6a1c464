"""The score of every alpha of one setting, on a grid that goes as far as it needs to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.packed import row_of
from .._util.typing import Array
from ..engine._path.criteria import EXACT_SHARE, LARGEST_SHARE, size_penalty
from ..engine._path.solver import Start
from ..estimators._shared.alpha_rule import AlphaRule
from ._early_stop import EarlyStop
from ._grid import automatic_grid, end_above_noise, end_for_signal, extended, leap_of, stride_of
from ._held_out import Scoring
from ._path import RegularizationPath, path_of, require_room
from ._settings import Setting
from ._team import Team

# A search can tell two scores apart if they differ by this share of a held-out score, or by this
# much of a criterion.
SCORE_GAIN, CRITERION_GAIN = 0.02, 2.0
# On separable classes the held-out deviance can halve again and again, but a fall below this, in
# the deviance of a row, no longer changes a probability by more than half a percent.
CLASS_GAIN = 0.01
# A grid that ends while its score still rises goes on, to this share of its last alpha.
EXTENSION = 1e-3
# With so many extensions a grid reaches the rounding error of its first alpha. A ridge acts on the
# squares of the columns, so it takes twice as many.
MOST_EXTENSIONS = 2
# An alpha is well within the noise below this share of the one that keeps noise out.
WITHIN_NOISE = 0.4


class Scores(NamedTuple):
    """A setting's path and `cv_results_`.

    Attributes
    ----------
    perfect : float
        The score from which relative gains are measured. A user's loss need not end at zero.
    residuals : ndarray
        Of every fit that was made for them, in the folds too.
    exact : ndarray or bool
        A mask of the fits that few features make exact. They count as perfect, though a fold may
        have too few rows to find them.
    """

    path: RegularizationPath
    results: dict[str, Array]
    perfect: float
    residuals: Array
    exact: Array | bool = False


class Search:
    """Scores the alphas of one setting, by the folds of a `team` or else by a `criterion`."""

    def __init__(self, setting: Setting, team: Team, criterion: str, scoring: Scoring) -> None:
        self._team, self._criterion, self._scoring = team, criterion, scoring
        self._has_folds = criterion == "cv"
        with np.errstate(all="ignore"):
            self._walk = team.begin(setting)
            problem = self._walk.problem
            own_loss = self._has_folds and not scoring.scorer
            self._perfect = -2 * problem.kind.held_out.perfect(problem) if own_loss else 0.0
        self._rule = problem.kind.rule(problem)

    def run(self, alphas: int | Array) -> Scores:
        """The scores of given alphas, or of an automatic grid, which goes as far as it needs to."""
        if not isinstance(alphas, int):
            require_room(self._walk.problem, len(alphas))
            self._team.extend(alphas)
            return self._scores(False)
        with np.errstate(all="ignore"):
            grid = automatic_grid(self._walk, alphas, None)
        stop = EarlyStop(stride_of(alphas), self._perfect)
        stopped = self._go_down(grid, stop)
        most = MOST_EXTENSIONS * (2 if self._walk.problem.penalty.ridge else 1)
        for extension in range(1 + most if alphas > 1 else 0):
            if not stopped and (end := self._further(alphas // 10, extension == 0)):
                grid = extended(grid, end, alphas)
                # A stride of the coarser alphas spans as much as before.
                coarser = np.log(grid[-1] / grid[-2]) / np.log(grid[1] / grid[0])
                stop = stop._replace(stride=stride_of(int(alphas / coarser)))
                stopped = self._go_down(grid, stop)
            elif extension:
                break
        scores = self._scores(stopped)
        if not self._has_folds or self._scoring.scorer or self._rule.separable:
            return scores
        model, path = self._rule.model, scores.path
        few = path.support_sizes <= LARGEST_SHARE * model.shape[0] * self._rule.size
        tiny = EXACT_SHARE * (model.null.loss - model.loss.lowest)
        return scores._replace(exact=few & (path.losses - model.loss.lowest < tiny))

    def run_until_fall(self, grid: Array) -> Scores:
        """The scores of given alphas, as far as an automatic grid would go."""
        return self._scores(self._go_down(grid, EarlyStop(stride_of(len(grid)), self._perfect)))

    def run_while_gaining(self, grid: Array, least_gain: float) -> Scores:
        """The same, but only until an alpha well within the noise gains less than this share."""
        # A partial likelihood is far from zero however good the fit.
        unit = self._rule.model.loss.null.curvature if self._rule.separable else np.inf
        return self._scores(self._go_down(grid, EarlyStop(2, self._perfect, least_gain, unit)))

    @property
    def alpha_max(self) -> float:
        """The lowest alpha that gives the null model."""
        with np.errstate(all="ignore"):
            return self._walk.solver.alpha_max

    def _go_down(self, grid: Array, stop: EarlyStop) -> bool:
        """Score the rest of a grid. Return whether it ended early, as the score had fallen."""
        record, problem = self._walk.record, self._walk.problem
        require_room(problem, len(grid))
        hasty = stop.least_gain is not None
        leap = stop.stride if self._scoring.scorer or hasty else leap_of(problem, stop.stride)
        while (first := record.count) < len(grid) and not record.saturated:
            self._team.extend(grid[first : first + leap])
            if not self._has_folds:
                continue
            with np.errstate(all="ignore"):
                for count in stop.falls(self._team.scores, first, self._walk.crowded(first)):
                    last = self._walk.at(count - 1)
                    last = last._replace(alpha=last.alpha / WITHIN_NOISE) if hasty else last
                    if count < len(grid) and not self._may_recover(last):
                        record.truncate(count)
                        return True
        return record.count < len(grid)

    def _may_recover(self, fit: Start) -> bool:
        """Whether a fall may be the price of effects that help only together, yet to enter."""
        rule = self._rule
        if rule.is_above_noise(fit):
            return True
        return rule.penalty.concavity > 0 and rule.signal_below(fit) is not None

    def _further(self, window: int, for_noise: bool) -> float | None:
        """The end of a longer grid, if there is a reason for one.

        That is one of the path if it is `for_noise`. Otherwise the score must still rise over the
        last `window` of alphas, or be flat with effects left out.
        """
        last = self._walk.at(self._walk.record.count - 1)
        with np.errstate(all="ignore"):
            if for_noise:
                return end_above_noise(self._rule, last)
            values = self._team.scores.mean(axis=0) if self._has_folds else -self._information()
            if not np.isfinite(values).all():
                return None
            margin = self._margin(values)
            if values[-1] < values.max() - margin:
                return None
            if values[-1] == values.max() and values[-1] - values[-1 - window] > margin:
                return EXTENSION * last.alpha
            return end_for_signal(self._rule, last)

    def _margin(self, values: Array) -> float:
        """The least difference between two of these scores that means anything."""
        margin = (
            SCORE_GAIN * abs(values.max() - self._perfect) if self._has_folds else CRITERION_GAIN
        )
        if self._has_folds and not self._scoring.scorer and self._scoring.classifier:
            margin = max(margin, CLASS_GAIN)
        return max(margin, 1e-9 * np.ptp(values))

    def _information(self) -> Array:
        return _information(self._rule, path_of(self._walk, False), self._criterion == "ebic")

    def _scores(self, stopped: bool) -> Scores:
        self._team.finish()
        with np.errstate(all="ignore"):
            path = path_of(self._walk, stopped)
            results = {"alpha": path.alphas, "support_size": path.support_sizes}
            if not self._has_folds:
                values = _information(self._rule, path, self._criterion == "ebic")
                results |= {self._criterion: values, "mean_test_score": -values}
                return Scores(path, results, 0.0, path.residuals)
            scores, shortfalls = (
                a[:, : len(path.alphas)] for a in (self._team.scores, self._team.shortfalls)
            )
            deviation = scores.std(axis=0)
            results |= {
                "mean_test_score": scores.mean(axis=0),
                "std_test_score": deviation,
                "sem_test_score": deviation / np.sqrt(max(len(scores) - 1, 1)),
                **{f"split{k}_test_score": row for k, row in enumerate(scores)},
            }
        return Scores(path, results, self._perfect, np.append(shortfalls, path.residuals))


def _information(rule: AlphaRule, path: RegularizationPath, extended: bool) -> Array:
    """The BIC or the extended BIC of each alpha; infinite where it cannot be trusted."""
    model, total = rule.model, rule.size
    usable = model.features(rule.penalty.weights < np.inf)
    values, sizes = rule.deviance(path.losses), path.support_sizes
    if model.blocks is None:
        values += [size_penalty(size, int(usable.sum()), total, extended) for size in sizes]
    else:
        count, share = model.design.count_groups(usable[0]), rule.deviance.share
        coefs = (row_of(path, "coefs", k) for k in range(len(path.alphas)))
        used = [model.usage(model.from_user(np.atleast_2d(coef))) for coef in coefs]
        values += [size_penalty(share * size, count, total, extended, k) for k, _, size in used]
        sizes = np.array([usage.coefficients for usage in used])
    # Under uneven weights a fit can chase the heavy rows, so it is trusted less far.
    rows = total**2 / max(rule.problem.data.evidence.distinct, total)
    limit = max(LARGEST_SHARE * model.shape[0] * rows, sizes.min())
    return np.where(sizes > limit, np.inf, values)
