"""Held-out scores of every level, one fold at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._input.data import Data
from .._input.moments import Moments
from .._input.validation import check_rows_to_predict
from .._util.typing import Array
from .._util.warnings import muted
from ..design import linear_predictor
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.objective import Fit
from ..estimators._shared.problem import Problem
from ..exceptions import DegenerateFitWarning
from ._path import is_saturated, pose
from ._splits import Split, is_partition

# The most numbers in the predictions of the levels that are scored together.
_PREDICTIONS = 1 << 21


def final_step(estimator: Any) -> Any:
    """The estimator itself, or the last step of a pipeline."""
    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


def preprocess(estimator: Any, data: Data) -> tuple[list[tuple[str, Any]], Data]:
    """A pipeline's earlier steps fitted to these rows, if it has any, and the rows after them."""
    if not isinstance(estimator, Pipeline) or len(estimator) == 1:
        return [], data
    steps, X, weights = clone(estimator[:-1]).steps, data.X, data.sample_weight
    for step in _transformers(steps):
        weighted = weights is not None and has_fit_parameter(step, "sample_weight")
        X = step.fit_transform(X, data.y, **({"sample_weight": weights} if weighted else {}))
    return steps, replace(data, X=X)


def _transformers(steps: list[tuple[str, Any]]) -> list[Any]:
    return [step for _, step in steps if step not in (None, "passthrough")]


class _SparseFit(NamedTuple):
    """A fit's coefficients on the columns that it uses."""

    used: Array
    coef: Array
    intercept: Array

    @classmethod
    def of(cls, fit: Fit) -> _SparseFit:
        used = np.flatnonzero(fit.coef.any(axis=0))
        return cls(used, fit.coef[:, used], fit.intercept)


def _held_out_losses(problem: Problem, fits: list[_SparseFit], test: Data) -> list[float]:
    """The mean loss of each fit, from a few products with all their columns at once."""
    losses, width = [], max(1, _PREDICTIONS // (len(test.y) * problem.model.shape[0]))
    for start in range(0, len(fits), width):
        supports, coefs, intercepts = zip(*fits[start : start + width])
        used = np.unique(np.concatenate(supports))
        stacked = np.zeros((len(coefs), len(coefs[0]), len(used)))
        for rows, support, coef in zip(stacked, supports, coefs):
            rows[:, np.searchsorted(used, support)] = coef
        eta = linear_predictor(test.X, np.concatenate(stacked).T, np.concatenate(intercepts), used)
        losses += problem.held_out_losses(test, np.split(np.asarray(eta), len(coefs), axis=1))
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
    slack : float
        How roughly the levels may be solved, as in :class:`Settings`.
    train, test : Data or None
        Fewer rows that stand in for those of `split`.
    """

    estimator: Any
    data: Data
    split: Split
    scorer: Any
    slack: float
    train: Data | None = None
    test: Data | None = None

    def condensed(self, train: Moments, test: Moments) -> Fold:
        """The fold of a squared loss on few rows. A scorer still gets the real ones."""
        if self.scorer is not None:
            return replace(self, train=train.as_rows())
        rows = test.as_rows()
        return replace(self, data=rows, train=train.as_rows(), test=rows)

    def pose(self) -> tuple[Any, Problem, Data]:
        """The last step, its problem on the training rows, and the test rows as it sees them."""
        steps, train = preprocess(self.estimator, self.train or self.data.take(self.split[0]))
        test = self.test or self.data.take(self.split[1])
        for step in _transformers(steps):
            test = replace(test, X=step.transform(test.X))
        unfitted, problem = pose(final_step(self.estimator), train)
        return unfitted, problem.with_slack(self.slack), test


class Walk:
    """A fold on its way down a grid, which is solved no more than a `stride` ahead."""

    def __init__(self, fold: Fold, alphas: Array, stride: int) -> None:
        # What is degenerate about the data is said once, by the fit on all rows.
        with muted(DegenerateFitWarning):
            self._unfitted, self._problem, self._test = fold.pose()
        self._fits = self._problem.path(alphas, assess_convexity=False, stride=stride)
        # Other rows were checked with the rest, but a pipeline's steps have made new ones.
        self._scorer, self._unchecked = fold.scorer, isinstance(fold.estimator, Pipeline)
        self._scores: list[float] = []
        self._shortfalls: list[float] = []
        self.saturated = False

    def _estimator(self, fit: Fit) -> Any:
        attributes = self._problem.predictive(fit.alpha, fit.coef, fit.intercept)
        return fitted_copy(self._unfitted, attributes)

    def advance(self, count: int, past_saturation: bool = True) -> Marks:
        """Go on until so many levels have been scored, and give the marks of them all."""
        test, waiting = self._test, []
        options = {} if test.sample_weight is None else {"sample_weight": test.sample_weight}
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
    plain = bool(folds) and not isinstance(folds[0].estimator, Pipeline)
    shared = plain and problem.can_condense(passes * (1 + len(folds)))
    if not (shared and is_partition([fold.split for fold in folds], folds[0].data)):
        return problem.condensed() if problem.can_condense(passes) else problem, folds
    parts = [Moments.of(fold.data.take(fold.split[1])) for fold in folds]
    others = (Moments.merged(parts[:k] + parts[k + 1 :]) for k in range(len(parts)))
    short = [fold.condensed(train, test) for fold, train, test in zip(folds, others, parts)]
    return problem.condensed(Moments.merged(parts)), short
