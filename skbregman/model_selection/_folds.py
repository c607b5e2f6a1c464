"""Held-out scores of every level, one fold at a time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import has_fit_parameter

from .._input.validation import take_rows
from .._util.typing import Array, Matrix
from ..design import linear_predictor
from ._path import Walker

# The most numbers in the predictions of the levels that are scored together.
_PREDICTIONS = 1 << 21


def final_step(estimator: Any) -> Any:
    """The estimator itself, or the last step of a pipeline."""
    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


def preprocess(estimator: Any, X: Matrix, y: Any, weights: Any) -> tuple[Any, Matrix]:
    """A pipeline's earlier steps fitted to these rows, or None; and what they make of X."""
    if not isinstance(estimator, Pipeline) or len(estimator) == 1:
        return None, X
    steps = clone(estimator[:-1])
    for _, step in steps.steps:
        if step not in (None, "passthrough"):
            weighted = weights is not None and has_fit_parameter(step, "sample_weight")
            X = step.fit_transform(X, y, **({"sample_weight": weights} if weighted else {}))
    return steps, X


def make_splits(
    cv: Any, X: Matrix, y: Array, weights: Array, groups: Any, classifier: bool
) -> list[tuple[Array, Array]]:
    """The training and test rows of each fold, without the rows of weight zero."""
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


def _held_out_losses(
    fitted: Any, fits: list[Any], X: Matrix, y: Array, weights: Array
) -> list[float]:
    """Twice the mean loss of each fit, from a few products with all their columns at once."""
    losses, width = [], max(1, _PREDICTIONS // (len(y) * len(fits[0][2])))
    for start in range(0, len(fits), width):
        supports, coefs, intercepts = zip(*fits[start : start + width])
        used = np.unique(np.concatenate(supports))
        stacked = np.zeros((len(coefs), len(coefs[0]), len(used)))
        for rows, support, coef in zip(stacked, supports, coefs):
            rows[:, np.searchsorted(used, support)] = coef
        scores = linear_predictor(X, np.concatenate(stacked).T, np.concatenate(intercepts), used)
        losses += fitted._held_out_losses(
            y, weights, np.split(np.asarray(scores), len(coefs), axis=1)
        )
    return losses


def score_fold(
    estimator: Any,
    X: Matrix,
    y: Array,
    weights: Array | None,
    split: tuple[Array, Array],
    alphas: Array,
    scorer: Any,
) -> tuple[Array, Array]:
    """The held-out score and the fixed-point residual of each level."""
    take = _safe_indexing if isinstance(estimator, Pipeline) else take_rows
    train, test = (
        (take(X, rows), y[rows], None if weights is None else weights[rows]) for rows in split
    )
    steps, X_train = preprocess(estimator, *train)
    X_test, y_test, test_weights = test
    if steps is not None:
        for _, step in steps.steps:
            X_test = X_test if step in (None, "passthrough") else step.transform(X_test)
    walker = Walker(final_step(estimator), X_train, *train[1:])
    walker.homotopy.assesses_convexity = False
    fitted, scores, residuals, fits = walker.estimator, [], [], []
    options = {} if test_weights is None else {"sample_weight": test_weights}
    for solution in walker.levels(alphas):
        residuals.append(solution.result.residual)
        if scorer is None:
            coef = np.atleast_2d(fitted.coef_)
            used = np.flatnonzero(coef.any(axis=0))
            fits.append((used, coef[:, used], np.ravel(fitted.intercept_)))
        else:
            scores.append(scorer(fitted, X_test, y_test, **options))
    if scorer is None:
        rows = (
            fitted._rows_to_predict(X_test),
            y_test,
            options.get("sample_weight", np.ones(len(y_test))),
        )
        with np.errstate(all="ignore"):
            scores = [-loss for loss in _held_out_losses(fitted, fits, *rows)]
    return np.array(scores, dtype=np.float64), np.array(residuals)
