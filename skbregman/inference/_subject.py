"""From whatever the user fitted to the problem that inference works on, or to a refusal."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._input.data import Data
from .._util.typing import Array, Matrix
from ..design import is_dask
from ..engine._core.smooth import SmoothPoint
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators._shared.problem import Problem
from ..model_selection._steps import coef_names, final_step, transformed

COVERED = (
    "Inference covers SparseRegressor with the squared or the Poisson loss, SparseClassifier with "
    "the log loss and two classes, CoxRegressor, and a PathCV of these, all without feature groups "
    "or bounds"
)


class Subject(NamedTuple):
    """A fitted estimator's problem on some data, with its coefficients and their names."""

    problem: Problem
    alpha: float
    coef: Array
    intercept: Any
    names: Array

    @property
    def point(self) -> SmoothPoint:
        """The fit, unless it is of no use on this data, and otherwise the null model."""
        model = self.problem.model
        start = model.resumed(self.coef, self.intercept)
        return model.null if start is None else model.point(start)


def refuse_dask(X: Matrix) -> None:
    """Refuse an X that is not in memory."""
    if is_dask(X):
        raise ValueError(
            "Inference needs X in memory, so it cannot take a Dask collection. Call X.compute()."
        )


def _innermost(fitted: Any, X: Matrix) -> tuple[Any, Matrix]:
    """The estimator inside searches and pipelines, and the X that it gets."""
    while isinstance(fitted, Pipeline) or hasattr(fitted, "best_estimator_"):
        X, final = transformed(fitted, X), final_step(fitted)
        fitted = getattr(final, "best_estimator_", final)
    return fitted, X


def subject_of(fitted: Any, given: Data, plain: bool = True) -> Subject:
    """A `plain` problem has standardised columns and no class weights, whatever the fit had."""
    refuse_dask(given.X)
    check_is_fitted(fitted)
    inner, X = _innermost(fitted, given.X)
    if not isinstance(inner, PenalizedEstimator):
        raise ValueError(f"{COVERED}; got {inner!r}.")
    for name, trace in (("offset", "_had_offset"), ("strata", "strata_")):
        if trace in vars(inner) and getattr(given, name) is None:
            raise ValueError(f"The fit was given {name}, so pass {name}= here too.")
    posed = copy.copy(inner)
    if plain:
        posed.standardize = True
        # In a logistic model, weights on the classes move only the intercept.
        if hasattr(posed, "class_weight"):
            posed.class_weight = None
    problem = posed._pose_again(replace(given, X=X))
    if not problem.allows_inference:
        outputs = problem.model.shape[0]
        raise ValueError(f"{COVERED}; got {inner!r}{f' with {outputs} outputs' * (outputs > 1)}.")
    return Subject(
        problem, inner.alpha_, np.ravel(inner.coef_), inner.intercept_, coef_names(fitted)
    )
