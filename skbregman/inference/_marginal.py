"""The marginal false discovery rate of one fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.data import Data
from .._numerics.linalg import dot
from .._util.typing import Matrix
from ..engine._path.false_selections import ChanceSelections
from ._subject import subject_of


def marginal_fdr(
    fitted: Any,
    X: Matrix,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
) -> float:
    """The share of a fit's selected features that chance alone would be expected to supply.

    A feature counts as selected by chance only if it is unrelated to y *and* to the real features.
    So this is not the rate that :class:`~skbregman.FDRSelector` holds. See :doc:`/inference`.

    Parameters
    ----------
    fitted : estimator
        As for :func:`summary`.
    X, y, sample_weight, offset, strata : array-like
        As they were passed to ``fit``.

    Returns
    -------
    float
        Between 0 and 1. It is 0 if no penalised feature is selected.

    Examples
    --------
    >>> from skbregman import SparseRegressor
    >>> from skbregman.datasets import make_sparse_regression
    >>> from skbregman.inference import marginal_fdr
    >>> X, y, _ = make_sparse_regression(100, 300, random_state=0)
    >>> marginal_fdr(SparseRegressor().fit(X, y), X, y) < 0.1
    True
    """
    with np.errstate(all="ignore"):
        subject = subject_of(fitted, Data(X, y, sample_weight, offset=offset, strata=strata), False)
        problem = subject.problem
        point = problem.model.stored_point(subject.coef, subject.intercept)
        chance = ChanceSelections(problem.model, problem.penalty, problem.data.size)
        variance = dot(point.slope, problem.model.loss.noise(point.predictor))
        columns, x = problem.model.in_use(point.x)
        return float(
            chance.shares(np.array([subject.alpha]), np.array([variance]), columns, x[0])[0]
        )
