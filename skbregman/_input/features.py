"""Checks of X, in a fit and afterwards. The user's data is never changed."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import assert_all_finite, check_is_fitted, validate_data

from .._util.checks import Naming, check_choice, refuse_mask, refuse_text
from .._util.memory import require_memory
from .._util.typing import Array, Matrix
from ..design import (
    ENTRY_TYPES,
    Access,
    CallSource,
    DaskSource,
    Source,
    as_source,
    filled,
    is_dask,
    is_operator,
    known_means,
    no_rows,
    operator_source,
)
from .encoding import encode, is_words, learn_readings, read_columns
from .frames import Frame, is_frame, is_mixed_frame, read_frame
from .genotypes import Genotypes, genotypes_for, view_of, warn_of_missing_calls
from .inputs import Inputs

# About how many vectors as long as a row or a column a fit holds at once.
_VECTORS = 24


def _canonical(X: Matrix) -> Matrix:
    """A float64 CSC matrix with sorted, distinct indices. It shares X's arrays where it can."""
    X = X.tocsc()
    arrays = X.data.astype(np.float64, copy=False), X.indices, X.indptr
    view = sparse.csc_array(tuple(map(np.ascontiguousarray, arrays)), shape=X.shape)
    if not view.has_canonical_format:
        view = view.copy()
        view.sum_duplicates()
    return view


def _contiguous(X: Array) -> Array:
    warn_of_missing_calls(X)
    contiguous = (X.flags.c_contiguous or X.flags.f_contiguous) and X.flags.aligned
    X = np.asarray(X) if contiguous else np.array(X, order="K")
    return X.view(np.uint8) if X.dtype == bool else X


def _check_columns(estimator: Any, X: Matrix, reset: bool) -> None:
    """Check those of a Dask collection or a source."""
    template = X.template if isinstance(X, Source) else no_rows(X)
    if template is not None:
        validate_data(estimator, template, reset=reset, skip_check_array=True)
    elif not reset and X.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {X.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input."
        )


def source_to_predict(estimator: Any, X: Matrix) -> Source | None:
    """The columns of a fitted estimator, if X is genotypes, an operator or already a source."""
    if isinstance(X, Genotypes):
        X = genotypes_for(estimator, X)
    elif is_operator(X):
        X = operator_source(X, fits=False)
    if not isinstance(X, Source):
        return None
    _refuse_lazy_reading(X, Inputs.of(vars(estimator)))
    _check_columns(estimator, X, reset=False)
    return X


def _text_columns(X: Any) -> list[Any]:
    """The names, or else the positions, of the columns that hold something other than numbers."""
    cells = X if is_frame(X) else np.asarray(X, dtype=object)
    if len(cells.shape) != 2:
        return []
    try:
        columns, names, _ = read_frame("X", cells)
    except ValueError:
        return []
    return [name for name, column in zip(names, columns) if is_words(column)]


def _check_array(estimator: Any, X: Matrix, reset: bool) -> Matrix:
    if hasattr(type(X), "collect"):
        raise ValueError("X is a lazy frame. Call X.collect() first.")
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
            ensure_all_finite=False,
        )
    except (TypeError, ValueError) as error:
        refuse_text(_text_columns(X), error)
        raise


def _check_frame(estimator: Any, X: Matrix, reset: bool) -> Frame:
    """The columns of a frame. After a fit, an array of its values will do too."""
    cells = X if is_frame(X) or type(X) is np.ndarray else np.asarray(X, dtype=object)
    if len(cells.shape) != 2 or 0 in cells.shape:
        raise ValueError(
            "X must be a data frame with at least one row, as its columns are read by their "
            f"types; got {type(X).__name__} of shape {getattr(X, 'shape', cells.shape)}."
        )
    validate_data(estimator, cells, reset=reset, skip_check_array=True)
    return read_frame("X", cells)


def _naming(estimator: Any, inputs: Inputs) -> Naming:
    names = inputs.column_names
    return Naming(None if names is None else names.tolist(), hasattr(estimator, "missing"))


def require_finite(estimator: Any, inputs: Inputs, X: Matrix) -> None:
    """Refuse infinity in a matrix, and NaN unless gaps are filled."""
    fills = inputs.means is not None
    try:
        assert_all_finite(X, allow_nan=fills)
    except ValueError:
        entries = X.tocoo() if sparse.issparse(X) else None
        values = X if entries is None else entries.data
        nan = not fills and bool(np.isnan(values).any())
        bad = np.isnan(values) if nan else np.isinf(values)
        columns = (
            np.flatnonzero(bad.any(axis=0)) if entries is None else np.unique(entries.col[bad])
        )
        raise _naming(estimator, inputs).refusal(columns.tolist(), nan) from None


def check_rows_to_predict(estimator: Any, X: Matrix) -> Matrix:
    """A finite X with the columns of the estimator's model, or its `Source`. Dask's stays lazy."""
    check_is_fitted(estimator, "coef_")
    refuse_mask("X", X)
    inputs = Inputs.of(vars(estimator))
    if (source := source_to_predict(estimator, X)) is not None:
        return source
    if is_dask(X):
        _refuse_lazy_reading(X, inputs)
        _check_columns(estimator, X, reset=False)
        return X
    if inputs.readings is None:
        X = _check_array(estimator, X, reset=False)
    else:
        X = encode(_check_frame(estimator, X, reset=False), inputs.readings)
    require_finite(estimator, inputs, X)
    X = X if sparse.issparse(X) else _contiguous(X)
    return X if inputs.means is None else filled(as_source(X), inputs.means)


def to_fit(X: Matrix) -> Matrix:
    """X itself, unless it is an operator: then its matrix or, if that is large, its source."""
    return operator_source(X, fits=True) if is_operator(X) else X


def require_access(user: Any, X: Matrix, access: Access) -> None:
    """Refuse an X, as given or as a source, that has less than a `user` of it needs."""
    if is_dask(X):
        DaskSource.require(access, user)
    elif isinstance(X, Genotypes):
        CallSource.require(access, user)
    elif isinstance(X, Source):
        X.require(access, user)


def _refuse_lazy_reading(X: Matrix, inputs: Inputs, fills: bool = False) -> None:
    """Only chunks can have gaps that nothing here would fill."""
    chunks = is_dask(X) or isinstance(X, DaskSource)
    if inputs.readings is not None or (chunks and (fills or inputs.means is not None)):
        raise ValueError(
            'Factors, dates and missing="mean" need X in memory, as a frame or an array. For a '
            "Dask collection, call X.compute(), or encode and impute X with Dask first."
        )


def check_features(
    estimator: Any, X: Matrix, *, reset: bool, access: Access = Access.ROWS
) -> tuple[Matrix, Inputs]:
    """X as a contiguous array, a CSC matrix, a `Source` or a `Frame`; and its inputs.

    Without `reset`, they must be those of the estimator's fit. The estimator is not changed. NaN
    and infinity pass, since the design's first pass finds them for free.
    """
    require_access(estimator, X := to_fit(X), access)
    if isinstance(X, Genotypes) and reset:
        view = view_of(X)
        source, inputs = view.source(), Inputs(X.shape[1], view.names, variants=view.record)
        source.naming = _naming(estimator, inputs)
        return source, inputs
    if not reset and (known_source := source_to_predict(estimator, X)) is not None:
        return known_source, Inputs.of(vars(estimator))
    refuse_mask("X", X)
    plain = type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in ENTRY_TYPES
    if plain and reset:
        return _contiguous(X), Inputs(X.shape[1])
    if isinstance(X, Source) and X.template is None:
        return X, Inputs(X.shape[1])
    # scikit-learn reports the names by setting them on an estimator.
    scratch, known = copy.copy(estimator), None if reset else Inputs.of(vars(estimator))
    if isinstance(X, Source):
        _check_columns(scratch, X, reset=reset)
        if X.shape[0] == 0:
            raise ValueError("Found a Dask collection with 0 sample(s); at least one is required.")
    elif known.readings if known else hasattr(estimator, "missing") and is_mixed_frame(X):
        X = _check_frame(scratch, X, reset)
    else:
        X = _check_array(scratch, X, reset)
        X = _canonical(X) if sparse.issparse(X) else _contiguous(X)
    return X, known or Inputs(X.shape[1], getattr(scratch, "feature_names_in_", None))


def _learned(inputs: Inputs, frame: Frame, weights: Array | None) -> Inputs:
    coded = [j for j, column in enumerate(frame.columns) if column.coded]
    return replace(inputs, readings=learn_readings(frame, weights), coded=coded)


def as_columns(
    estimator: Any, X: Matrix, inputs: Inputs, weights: Array | None, *, reset: bool
) -> tuple[Source, Inputs]:
    """The source of what `check_features` gave. `reset` finds its categories and means."""
    check_choice("missing", missing := getattr(estimator, "missing", "error"), ("error", "mean"))
    if isinstance(X, Source):
        _refuse_lazy_reading(X, inputs, missing == "mean")
        return X, inputs
    if isinstance(X, Frame):
        inputs = _learned(inputs, X, weights) if reset else inputs
        assert inputs.readings is not None
        X = encode(X, inputs.readings, None if weights is None else weights > 0)
    source = as_source(X)
    source.naming = _naming(estimator, inputs)
    if reset and missing == "mean":
        copies = np.ones(source.shape[0]) if weights is None else weights
        inputs = replace(inputs, means=known_means(source, copies))
    if weights is not None and not weights.all():
        # The design checks the rows that it gets. Those left out must be finite too.
        require_finite(estimator, inputs, source.take(np.flatnonzero(weights == 0)).matrix)
    return source if inputs.means is None else filled(source, inputs.means), inputs


def as_variables(
    X: Matrix, inputs: Inputs, weights: Array | None, *, reset: bool
) -> tuple[list[Array], Inputs]:
    """Each column of what `check_features` gave: its numbers, or its places among its categories.

    All are float64, with NaN for a gap. `reset` finds the categories.
    """
    if isinstance(X, Frame):
        inputs = _learned(inputs, X, weights) if reset else inputs
        assert inputs.readings is not None
        columns = read_columns(X, inputs.readings, None if weights is None else weights > 0)
        for j, categories in enumerate(map(inputs.categories, range(inputs.count))):
            if categories and None in categories:
                columns[j] = np.where(columns[j] == categories.index(None), np.nan, columns[j])
    else:
        purpose = f"Reading each column of a matrix of shape {X.shape}"
        require_memory(3.0 * X.shape[0] * X.shape[1], purpose, "Screen its features first.")
        columns = (X.toarray(order="F") if sparse.issparse(X) else X).T
    columns = [np.ascontiguousarray(column, dtype=np.float64) for column in columns]
    naming = Naming(None if inputs.names is None else inputs.labels)
    if infinite := [j for j, column in enumerate(columns) if np.isinf(column).any()]:
        raise naming.refusal(infinite, False)
    return columns, inputs


def variables_to_predict(estimator: Any, X: Matrix) -> list[Array]:
    """`as_variables` for a fitted estimator."""
    check_is_fitted(estimator)
    return as_variables(*check_features(estimator, X, reset=False), None, reset=False)[0]
