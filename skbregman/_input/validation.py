"""Checks of y and the weights, and of all the data together. The user's arrays never change."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._util.checks import as_numbers, refuse_mask
from .._util.times import is_missing
from .._util.typing import Array, Matrix
from ..design import Access, read_in_step
from .alignment import warn_if_reordered
from .data import Data
from .encoding import as_numbers_by_column
from .features import as_columns, check_features, require_access, to_fit
from .groups import check_groups
from .survival import check_labels, check_survival, kind_of_times


def check_nonnegative(estimator: Any, X: Matrix) -> Array:
    """Refuse negative entries in a validated X, and return its stored values. NaN passes."""
    values = X.data if sparse.issparse(X) else X
    if (lowest := np.fmin.reduce(values, axis=None, initial=0.0)) < 0:
        raise ValueError(
            f"Negative values in data passed to {type(estimator).__name__}: X has {lowest:g}, "
            "and must be nonnegative."
        )
    return values


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """One nonnegative weight for each row, not all zero."""
    weights = as_numbers("sample_weight", sample_weight)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights.item())
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},); got {weights.shape}.")
    if weights.min() < 0:
        raise ValueError("Negative values in sample_weight are not allowed.")
    if not 0 < weights.sum() < np.inf:
        raise ValueError("sample_weight must not be all zero, and must have a finite sum.")
    return weights


def check_offset(offset: Any, shape: tuple[int, ...]) -> Array:
    """A finite number for each row; or for each entry, if `shape` is that of several responses."""
    values = as_numbers("offset", offset)
    if values.ndim == 0:
        return np.full(shape[0], values.item())
    if values.shape == (shape[0], 1):
        return values[:, 0]
    if values.shape not in (shape, shape[:1]):
        wanted = " or ".join(map(str, dict.fromkeys([shape[:1], shape])))
        raise ValueError(f"offset must have shape {wanted}; got {values.shape}.")
    return values


def check_coef_init(coef_init: Any, shape: tuple[int, int]) -> Array:
    """A start with one row for each output."""
    coef = np.atleast_2d(as_numbers("coef_init", coef_init))
    if coef.shape != shape:
        wanted = shape[1:] if shape[0] == 1 else shape
        raise ValueError(f"coef_init must have shape {wanted}; got {np.shape(coef_init)}.")
    return coef


def check_target(estimator: Any, y: Any, target: str) -> Array:
    """y as an array. `target` says what it is: "vector", "matrix", "tasks", "labels", "survival".

    A matrix may also be a vector, and becomes one if it has one column. Tasks always have columns.
    """
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    if sparse.issparse(y):
        raise ValueError("y must be dense; call y.toarray().")
    refuse_mask("y", y)
    if target == "survival":
        return check_survival(y)
    if target == "labels":
        y = (
            y
            if type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in "biu"
            else column_or_1d(y, warn=True)
        )
        if y.dtype.kind == "f":
            as_numbers("y", y)
        if y.dtype == object and not all(isinstance(label, str) for label in y):
            if any(is_missing(label) or str(label) in ("nan", "<NA>") for label in y):
                raise ValueError("Input y contains NaN or another missing label.")
            if any(isinstance(label, str) for label in y):
                raise ValueError("The labels in y mix text with other types.")
        check_classification_targets(y)
        return y
    y = as_numbers_by_column("y", y)
    if target == "tasks":
        if y.ndim != 2 or y.shape[1] == 0:
            raise ValueError(
                f"{type(estimator).__name__} needs a y with a column for each task; got shape "
                f"{y.shape}. For one response, use SparseRegressor."
            )
    elif y.ndim != 1 and not (target == "matrix" and y.ndim == 2 and y.shape[1] > 1):
        y = column_or_1d(y, warn=True)
    size = float(np.abs(y).max(initial=0.0))
    if size > 1e140 or 0 < size < 1e-140:
        raise ValueError(f"y reaches {size:g}, too extreme to square in float64; rescale it.")
    return y


def check_data(
    estimator: Any, given: Data, *, reset: bool, access: Access, target: str = "vector"
) -> Data:
    """Validated training data, whose X is a `Source`, without the rows of weight zero.

    If the `given` rows are a fold of validated data, their X is what a pipeline made of them.
    """
    require_access(estimator, X := to_fit(given.X), access)
    if given.strata is not None and target != "survival":
        raise ValueError(f"{type(estimator).__name__} has no strata. They are for CoxRegressor.")
    by_row = given.y, given.sample_weight, given.offset, given.strata
    X, y, weights, offset, strata = read_in_step(X, *by_row)
    warn_if_reordered(X, y=y, sample_weight=weights, offset=offset, strata=strata)
    time_kind = kind_of_times(y) if target == "survival" else None
    y = check_target(estimator, y, target)
    X, inputs = check_features(estimator, X, reset=reset, access=access)
    if len(y) != (n := X.shape[0]):
        raise ValueError(f"Found inconsistent numbers of samples: {n} in X and {len(y)} in y.")
    if weights is not None:
        weights = check_weights(weights, n)
    if given.inputs is not None:
        inputs = replace(inputs, complete=False)
    X, inputs = as_columns(estimator, X, inputs, weights, reset=reset)
    if X.matrix_free and estimator.standardize:
        raise ValueError(
            f"X is {X.kind}, and standardising it would take a product for each column. Pass "
            "standardize=False. If the columns differ in size, scale them inside the operator."
        )
    groups = check_groups(getattr(estimator, "feature_groups", None), X, inputs)
    if offset is not None:
        offset = check_offset(offset, y.shape if target == "tasks" else (n,))
    if strata is not None:
        strata = check_labels("strata", strata, n)
    known: dict[str, Any] = {"inputs": inputs, "groups": groups, "offset": offset, "strata": strata}
    data = Data(
        X, y, weights, verdicts=given.verdicts, time_kind=given.time_kind or time_kind, **known
    )
    return data if weights is None else data.where(weights > 0)
