"""From whatever the user fitted to the problem that inference works on, or to a refusal."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._input.alignment import warn_if_reordered
from .._input.data import Data
from .._input.features import require_access, to_fit
from .._input.groups import check_groups
from .._input.survival import check_labels
from .._util.typing import Array, Matrix
from ..design import Access
from ..engine._core.smooth import SmoothPoint
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators._shared.problem import Problem
from ..model_selection._steps import coef_names, final_step, transformed
from ._noise import Noise
from ._units import Units

COVERED = (
    "Inference covers SparseRegressor with the squared loss or one of counts or costs, "
    "SparseClassifier with the log loss and two classes, CoxRegressor, and a PathCV of these, all "
    "without bounds"
)


class Subject(NamedTuple):
    """A fitted estimator's problem on some data, with its coefficients and their names."""

    problem: Problem
    alpha: float
    coef: Array
    intercept: Any
    names: Array
    units: Units
    noise: Noise

    @property
    def point(self) -> SmoothPoint:
        """The fit, unless it is of no use on this data, and otherwise the null model."""
        model = self.problem.model
        start = model.resumed(self.coef, self.intercept)
        return model.null if start is None else model.point(start)


def with_columns(X: Matrix) -> Matrix:
    """X in a form whose columns can be read, or a refusal."""
    require_access("Inference", X := to_fit(X), Access.COLUMNS)
    return X


def _innermost(fitted: Any, X: Matrix) -> tuple[Any, Matrix]:
    """The estimator inside searches and pipelines, and the X that it gets."""
    while isinstance(fitted, Pipeline) or hasattr(fitted, "best_estimator_"):
        X, final = transformed(fitted, X), final_step(fitted)
        fitted = getattr(final, "best_estimator_", final)
    return fitted, X


def check_row_groups(groups: Any, X: Matrix) -> Array | None:
    """The number of each row's group."""
    if groups is None:
        return None
    warn_if_reordered(X, groups=groups)
    n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
    return np.unique(check_labels("groups", groups, n_rows), return_inverse=True)[1]


def _clusters(groups: Array | None, data: Data) -> Array | None:
    """Those of the rows that have weight, numbered from zero."""
    if groups is None:
        return None
    labels, codes = np.unique(groups[data.places], return_inverse=True)
    if len(labels) < 2:
        raise ValueError(
            "groups puts all the rows in one group, and errors need several independent ones. "
            "Give each subject or site a label of its own."
        )
    return codes


def subject_of(
    fitted: Any, given: Data, plain: bool = True, errors: str = "model", groups: Array | None = None
) -> Subject:
    """A `plain` problem has standardised, ungrouped columns and no class weights."""
    given = replace(given, X=with_columns(given.X))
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
        for name in {"class_weight", "feature_groups"} & set(vars(posed)):
            setattr(posed, name, None)
    problem = posed._pose_again(replace(given, X=X))
    data, model = problem.data, problem.model
    if not problem.allows_inference:
        outputs = f" with {model.shape[0]} outputs" * (model.shape[0] > 1)
        ungrouped = "" if plain else ". marginal_fdr takes no feature groups either"
        raise ValueError(f"{COVERED}{ungrouped}; got {inner!r}{outputs}.")
    together = check_groups(getattr(inner, "feature_groups", None), data.X, data.inputs)
    units = Units.of(data.inputs, together, model.design.n_columns)
    fit = inner.alpha_, np.ravel(inner.coef_), inner.intercept_, coef_names(fitted)
    return Subject(problem, *fit, units, Noise(problem, errors, _clusters(groups, data)))
