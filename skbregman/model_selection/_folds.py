"""Held-out scores of every level, one fold at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._input.data import Data
from .._input.validation import check_rows_to_predict
from .._util.typing import Array
from ..design import linear_predictor
from ..estimators._shared.fitted import fitted_copy
from ..estimators._shared.objective import Fit
from ..estimators._shared.problem import Problem
from ._path import pose

# The indices of the training rows, and of the test rows.
Split = tuple[Array, Array]
# The most numbers in the predictions of the levels that are scored together.
_PREDICTIONS = 1 << 21
# A fold that may end early looks at its scores after this many levels, since a look is a product.
_LEVELS_A_LOOK = 5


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


def make_splits(cv: Any, data: Data, groups: Any, classifier: bool) -> list[Split]:
    """The training and test rows of each fold, without the rows of weight zero."""
    X, y, weights = data.X, data.y, data.weights
    splitter, kept = check_cv(cv, y, classifier=classifier), np.flatnonzero(weights)
    # scikit-learn's splitters deal out whatever rows they are given. Others may name fixed ones.
    deals = type(splitter).__module__.startswith("sklearn") and not hasattr(splitter, "test_fold")
    if deals and not isinstance(cv, Iterable):
        groups = None if groups is None else np.asarray(groups)[kept]
        folds = splitter.split(np.empty((len(kept), 0)), y[kept], groups)
        splits = [(kept[train], kept[test]) for train, test in folds]
    else:
        rows = np.arange(len(y))
        splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
        splits = [(train[weights[train] > 0], test[weights[test] > 0]) for train, test in splits]
    splits = [(np.sort(train), np.sort(test)) for train, test in splits if len(train) and len(test)]
    if not splits:
        raise ValueError("cv gave no fold with both training and test rows of positive weight.")
    return splits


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


def score_fold(
    estimator: Any,
    data: Data,
    split: Split,
    alphas: Array,
    scorer: Any,
    is_enough: Callable[[Array], bool] | None = None,
) -> tuple[Array, Array]:
    """The held-out score and fixed-point residual of each level, until the scores are enough."""
    steps, train = preprocess(estimator, data.take(split[0]))
    test = data.take(split[1])
    for step in _transformers(steps):
        test = replace(test, X=step.transform(test.X))
    unfitted, problem = pose(final_step(estimator), train)
    options = {} if test.sample_weight is None else {"sample_weight": test.sample_weight}

    def as_estimator(fit: Fit) -> Any:
        return fitted_copy(unfitted, problem.predictive(fit.alpha, fit.coef, fit.intercept))

    scores: list[float] = []
    residuals: list[float] = []
    waiting: list[_SparseFit] = []
    for fit in problem.path(alphas, assess_convexity=False):
        if scorer is None and not residuals:
            test = replace(test, X=check_rows_to_predict(as_estimator(fit), test.X))
        residuals.append(fit.residual)
        if scorer is None:
            waiting.append(_SparseFit.of(fit))
        else:
            scores.append(scorer(as_estimator(fit), test.X, test.y, **options))
        if len(residuals) == len(alphas) or (is_enough and len(residuals) % _LEVELS_A_LOOK == 0):
            with np.errstate(all="ignore"):
                scores += [-2 * loss for loss in _held_out_losses(problem, waiting, test)]
            waiting = []
            if is_enough and is_enough(np.array(scores, dtype=np.float64)):
                break
    return np.array(scores, dtype=np.float64), np.array(residuals)
