"""Held-out scores of every level, one fold at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._input.data import Data
from .._input.moments import Moments
from .._input.validation import check_rows_to_predict
from .._util.typing import Array, Matrix
from .._util.warnings import muted
from ..design import RowChunks, linear_predictor, read_in_step
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.objective import Fit
from ..estimators._shared.problem import Problem
from ..exceptions import DegenerateFitWarning
from ._held_out import Test
from ._path import is_saturated, pose
from ._splits import is_partition
from ._steps import Steps, ending_in, final_step, transformed, transformers

# The most numbers in the predictions of the levels that are scored together.
_PREDICTIONS = 1 << 21


class _SparseFit(NamedTuple):
    """A fit's coefficients on the columns that it uses."""

    used: Array
    coef: Array
    intercept: Array

    @classmethod
    def of(cls, fit: Fit) -> _SparseFit:
        used = np.flatnonzero(fit.coef.any(axis=0))
        return cls(used, fit.coef[:, used], fit.intercept)


def _predictors(coefs: Array, intercepts: Array, used: Array, X: Matrix) -> list[Array]:
    eta = linear_predictor(X, np.concatenate(coefs).T, intercepts, used)
    return np.split(np.asarray(eta), len(coefs), axis=1)


def _held_out_losses(problem: Problem, fits: list[_SparseFit], test: Data) -> list[float]:
    """The mean loss of each fit, from a few products with all their columns at once."""
    losses, width = [], max(1, _PREDICTIONS // (len(test.y) * problem.model.shape[0]))
    for start in range(0, len(fits), width):
        supports, coefs, intercepts = zip(*fits[start : start + width])
        used = np.unique(np.concatenate(supports))
        stacked = np.zeros((len(coefs), len(coefs[0]), len(used)))
        for rows, support, coef in zip(stacked, supports, coefs):
            rows[:, np.searchsorted(used, support)] = coef
        predictors = partial(_predictors, stacked, np.concatenate(intercepts), used)
        losses += problem.held_out_losses(test, predictors)
    return losses


class Marks(NamedTuple):
    """The held-out score of each level so far, and its residual if it did not converge, or zero."""

    scores: Array
    shortfalls: Array


@dataclass(frozen=True)
class Fold:
    """A recipe for one fold's scores. It holds no fit, so it can be sent to another process.

    Attributes
    ----------
    data : Data
        All the rows, validated; but X is as it was given if there are transformers.
    given : Data or None
        X and y as they were given, for a scorer that needs them.
    slack : float
        How roughly the levels may be solved, as in :class:`Settings`.
    short_train, short_test : Data or None
        Fewer rows that stand in for those of `train` and `test`.
    """

    steps: Steps
    data: Data
    train: Array
    test: Test
    scorer: Any
    given: Data | None
    slack: float
    short_train: Data | None = None
    short_test: Data | None = None

    def condensed(self, train: Moments, test: Moments) -> Fold:
        """The fold of a squared loss on few rows. Any other score still gets the real ones."""
        fitted = self.data.sample_weight
        weights = None if fitted is None else fitted[self.test.rows]
        if self.scorer is not None or not np.array_equal(weights, self._test_weights):  # type: ignore[arg-type]
            return replace(self, short_train=train.as_rows())
        rows = test.as_rows()
        return replace(self, data=rows, short_train=train.as_rows(), short_test=rows)

    @property
    def _test_weights(self) -> Any:
        return self.test.options.get("sample_weight")

    def pose(self) -> tuple[Any, Problem, Data]:
        """The estimator up to its last step, that step's problem, and the rows to score."""
        estimator, train = self.steps.estimator, self.short_train or self.data.take(self.train)
        if transformers(estimator):
            steps = self.steps.of_rows(self.train)
            estimator, X = steps.fit_transform(train.X, train.y)
            train = replace(train, X=X)
        unfitted, problem = pose(final_step(estimator), train)
        test = self.short_test or (self.given or self.data).take(self.test.rows)
        if not (self.short_test or self.given):
            (X,) = read_in_step(transformed(estimator, test.X))
            test = Data(X, self.test.y, self._test_weights, offset=test.offset, strata=test.strata)
        return ending_in(estimator, unfitted), problem.with_slack(self.slack), test


class Walk:
    """A fold on its way down a grid, which is solved no more than a `stride` ahead."""

    def __init__(self, fold: Fold, alphas: Array, stride: int) -> None:
        # What is degenerate about the data is said once, by the fit on all rows.
        with muted(DegenerateFitWarning):
            self._unfitted, self._problem, self._test = fold.pose()
        self._fits = self._problem.path(alphas, assess=False, stride=stride)
        self._scorer, self._options = fold.scorer, fold.test.options
        self._whole, self._names = fold.given is not None, fold.data.feature_names
        # Other rows were checked with the rest, but a pipeline's steps have made new ones.
        self._unchecked = bool(transformers(self._unfitted))
        self._scores: list[float] = []
        self._shortfalls: list[float] = []
        self.saturated = False

    def _estimator(self, fit: Fit) -> Any:
        """What predicts for the test rows: the last step, or if they are as given, the whole."""
        attributes = self._problem.predictive(fit.alpha, fit.coef, fit.intercept)
        # Validation strips the names from X in memory, but not from chunks.
        named = self._whole or isinstance(self._test.X, RowChunks)
        if named and not transformers(self._unfitted):
            attributes["feature_names_in_"] = self._names
        # A scorer calls `predict` with X alone.
        attributes |= {"_usual_offset": self._test.offset, "_usual_strata": self._test.strata}
        final = fitted_copy(final_step(self._unfitted), attributes)
        return ending_in(self._unfitted, final) if self._whole else final

    def advance(self, count: int, past_saturation: bool = True) -> Marks:
        """Go on until so many levels have been scored, and give the marks of them all."""
        test, options, waiting = self._test, self._options, []
        for fit in islice(self._fits, count - len(self._scores)):
            self._shortfalls.append(0.0 if fit.converged else fit.residual)
            if self._scorer is not None:
                self._scores.append(self._scorer(self._estimator(fit), test.X, test.y, **options))
            else:
                waiting.append(_SparseFit.of(fit))
                if self._unchecked:
                    X, self._unchecked = check_rows_to_predict(self._estimator(fit), test.X), False
                    test = self._test = replace(test, X=X)
            if not past_saturation and is_saturated(self._problem, fit):
                self.saturated = True
                break
        with np.errstate(all="ignore"):
            self._scores += [-2 * loss for loss in _held_out_losses(self._problem, waiting, test)]
        return Marks(np.array(self._scores, dtype=np.float64), np.array(self._shortfalls))


def condense(problem: Problem, folds: list[Fold], passes: float) -> tuple[Problem, list[Fold]]:
    """The problem and its folds on few rows, where that pays. Each path would take `passes`.

    If every row is tested once, a fold's moments are those of the other folds' test rows. The work
    of one Gram matrix then serves them all.
    """
    plain = bool(folds) and not transformers(folds[0].steps.estimator)
    shared = plain and problem.can_condense(passes * (1 + len(folds)))
    if not (shared and is_partition([(f.train, f.test.rows) for f in folds], folds[0].data)):
        return problem.condensed() if problem.can_condense(passes) else problem, folds
    parts = [Moments.of(fold.data.take(fold.test.rows)) for fold in folds]
    others = (Moments.merged(parts[:k] + parts[k + 1 :]) for k in range(len(parts)))
    short = [fold.condensed(train, test) for fold, train, test in zip(folds, others, parts)]
    return problem.condensed(Moments.merged(parts)), short
