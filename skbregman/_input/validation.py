"""Checks of X, y and the weights. The user's arrays are never changed."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, check_is_fitted, column_or_1d, validate_data

from .._util.checks import as_numbers, refuse_mask, refuse_text
from .._util.memory import require_memory
from .._util.typing import Array, Matrix
from ..design import ENTRY_TYPES, Source, as_source, is_dask, no_rows, read_in_step
from .data import Data
from .groups import check_groups
from .survival import check_strata, check_survival

# About how many vectors as long as a row or a column a fit holds at once.
_VECTORS = 24


def _canonical(X: Matrix) -> Matrix:
    """A float64 CSC matrix with sorted, distinct indices. It shares X's arrays where it can."""
    X = X.tocsc()
    arrays = X.data.astype(np.float64, copy=False), X.indices, X.indptr
    view = sparse.csc_matrix(tuple(map(np.ascontiguousarray, arrays)), shape=X.shape)
    if not view.has_canonical_format:
        view = view.copy()
        view.sum_duplicates()
    return view


def _check_chunks(estimator: Any, X: Matrix, reset: bool) -> None:
    """Check the columns of a Dask collection."""
    template = X.template if isinstance(X, Source) else no_rows(X)
    validate_data(estimator, template, reset=reset, skip_check_array=True)


def _is_text(column: Any) -> bool:
    try:
        # Empty cells are not text. They are refused later, as NaN.
        np.array(
            [cell for cell in np.asarray(column) if isinstance(cell, str | bytes)], dtype=float
        )
    except ValueError:
        return True
    return False


def _text_columns(X: Any) -> list[Any]:
    """The names, or else the positions, of the columns that hold words."""
    if hasattr(X, "columns"):
        return [name for name in X.columns if _is_text(X[name])]
    cells = np.asarray(X, dtype=object)
    return [j for j, column in enumerate(cells.T) if _is_text(column)] if cells.ndim == 2 else []


def _check_array(estimator: Any, X: Matrix, reset: bool, finite: bool) -> Matrix:
    if sparse.issparse(X) and X.ndim == 2:
        purpose = f"A matrix of shape {X.shape}"
        require_memory(_VECTORS * float(sum(X.shape)), purpose, "Drop its empty columns.")
    try:
        return validate_data(
            estimator,
            X,
            reset=reset,
            accept_sparse=["csc", "csr"],
            dtype=[np.float64, np.float32] if sparse.issparse(X) else [*ENTRY_TYPES, np.bool_],
            ensure_all_finite=finite,
        )
    except (TypeError, ValueError) as error:
        refuse_text(_text_columns(X), error)
        raise


def _contiguous(X: Array) -> Array:
    contiguous = (X.flags.c_contiguous or X.flags.f_contiguous) and X.flags.aligned
    X = np.asarray(X) if contiguous else np.array(X, order="K")
    return X.view(np.uint8) if X.dtype == bool else X


def check_rows_to_predict(estimator: Any, X: Matrix) -> Matrix:
    """A finite X with the columns that the estimator was fitted on. Dask's stays lazy."""
    check_is_fitted(estimator, "coef_")
    refuse_mask("X", X)
    if is_dask(X) or isinstance(X, Source):
        _check_chunks(estimator, X, reset=False)
        return X
    X = _check_array(estimator, X, reset=False, finite=True)
    return X if sparse.issparse(X) else _contiguous(X)


def refuse_chunks(estimator: Any, X: Matrix) -> None:
    """Refuse a Dask collection, for an estimator that needs X in memory."""
    if is_dask(X) or isinstance(X, Source):
        raise ValueError(
            f"{estimator!r} needs X in memory, so it cannot fit on a Dask collection. Call "
            "X.compute() if X fits in memory. SparseRegressor (except with loss='huber'), "
            "SparseClassifier, SigmoidRegressor and QuantileScreener can."
        )


def check_features(estimator: Any, X: Matrix, *, reset: bool) -> tuple[Matrix, Array | None]:
    """X as a contiguous array, a CSC matrix or `DaskSource`, and the names of its columns.

    Without `reset`, the columns must be those of the estimator's fit. The estimator is not changed.
    NaN and infinity pass, since the design's first pass finds them for free.
    """
    refuse_mask("X", X)
    plain = type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in ENTRY_TYPES
    if plain and reset:
        return _contiguous(X), None
    # scikit-learn reports the names by setting them on an estimator.
    scratch = copy.copy(estimator)
    if isinstance(X, Source):
        _check_chunks(scratch, X, reset=reset)
        if X.shape[0] == 0:
            raise ValueError("Found a Dask collection with 0 sample(s); at least one is required.")
    else:
        X = _check_array(scratch, X, reset=reset, finite=False)
        X = _canonical(X) if sparse.issparse(X) else _contiguous(X)
    return X, getattr(scratch, "feature_names_in_", None)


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
            if any(label is None or str(label) in ("nan", "<NA>") for label in y):
                raise ValueError("Input y contains NaN or another missing label.")
            if any(isinstance(label, str) for label in y):
                raise ValueError("The labels in y mix text with other types.")
        check_classification_targets(y)
        return y
    y = as_numbers("y", y)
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
    estimator: Any, given: Data, *, reset: bool, in_chunks: bool, target: str = "vector"
) -> Data:
    """Validated training data, whose X is a `Source`, without the rows of weight zero."""
    if not in_chunks:
        refuse_chunks(estimator, given.X)
    if given.strata is not None and target != "survival":
        raise ValueError(f"{type(estimator).__name__} has no strata. They are for CoxRegressor.")
    by_row = given.y, given.sample_weight, given.offset, given.strata
    X, y, weights, offset, strata = read_in_step(given.X, *by_row)
    y = check_target(estimator, y, target)
    X, names = check_features(estimator, X, reset=reset)
    X = as_source(X)
    if len(y) != (n := X.shape[0]):
        raise ValueError(f"Found inconsistent numbers of samples: {n} in X and {len(y)} in y.")
    if weights is not None:
        weights = check_weights(weights, n)
        if not weights.all() and X.in_memory:
            # The design checks the rows that it gets. Those left out must be finite too.
            assert_all_finite(X.take(np.flatnonzero(weights == 0)).matrix, input_name="X")
    groups = check_groups(getattr(estimator, "feature_groups", None), X, names)
    if offset is not None:
        offset = check_offset(offset, y.shape if target == "tasks" else (n,))
    if strata is not None:
        strata = check_strata(strata, n)
    known = {"feature_names": names, "groups": groups, "offset": offset, "strata": strata}
    data = Data(X, y, weights, verdicts=given.verdicts, **known)
    return data if weights is None else data.where(weights > 0)
