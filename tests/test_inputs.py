"""Kinds of input on which similar libraries go wrong, tried on every estimator that they reach."""

import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_predict

from skbregman import (
    PathCV,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point

from .catalog import ALL, SINGLE, assert_same_fit, each, survival
from .reference import regression


def uneven(n):
    return np.random.default_rng(1).uniform(0.3, 3, n)


@each(ALL)
@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
def test_empty_and_constant_columns(case, layout):
    X, y = case.data()
    padded = np.c_[X, np.zeros(120), np.full(120, 0.1), np.full(120, 1e6)]
    model = case.fit(layout(padded), y, uneven(120))
    assert not model.coef_[..., 8:].any()
    model.coef_ = model.coef_[..., :8]
    assert_same_fit(model, case.fit(X, y, uneven(120)))


@each(ALL)
def test_a_tiny_column_is_not_constant(case):
    X, y = case.data()
    units = np.append(1e-10, np.ones(7))
    assert_allclose(case.fit(X * units, y).coef_ * units, case.fit(X, y).coef_, atol=1e-6)


@each(ALL, lambda case: not case.nonnegative)
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
def test_huge_offsets_move_only_the_intercept(case, layout):
    X, y = case.data()
    X = np.round(X * 1000)
    shifted = layout(X + np.array([1e12, 0, -1e9, 1e12, 0, 0, 0, 0]))
    model, plain = case.fit(shifted, y), case.fit(X, y)
    assert_allclose(model.coef_, plain.coef_, atol=1e-5 * np.abs(plain.coef_).max())
    assert check_fixed_point(model, shifted, y).residual < 1e-6


@each(ALL, lambda case: case.linear and not case.nonnegative)
def test_huge_offset_of_y_and_exact_line(case):
    X, y = case.data()
    y = np.round(y * 1000)
    model = case.fit(X, y + 1e12)
    assert_allclose(model.coef_, case.fit(X, y).coef_, atol=1e-3)
    assert check_fixed_point(model, X, y + 1e12).residual < 1e-6
    x = 1e12 + 500 * np.arange(60.0)
    assert_allclose(case.fit(x[:, None], case.like_y(2 * np.arange(60.0) + 1)).coef_, 0.004, 2e-3)


@each(SINGLE, lambda case: case.linear and hasattr(case.estimator, "alpha"))
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_scale_of_y_with_an_explicit_alpha(case, factor):
    X, y = case.data()
    alpha = 0.02 / factor if case.nonnegative else 0.02 * factor
    # The slope of the pinball loss has no unit, and so neither has its alpha.
    alpha = 0.02 if getattr(case.estimator, "loss", None) == "quantile" else alpha
    plain, scaled = case.fit(X, y, alpha=0.02), case.fit(X, y * factor, alpha=alpha)
    assert_array_equal(scaled.coef_ != 0, plain.coef_ != 0)
    assert_allclose(scaled.coef_ / factor, plain.coef_, atol=1e-6)


@each(ALL, lambda case: not case.classifier and case.response is not survival)
@pytest.mark.parametrize("value", [7.0, 0.0, 0.3])
@pytest.mark.filterwarnings("ignore:.*outside")
def test_constant_y(case, value):
    X, y = case.data()[0], case.like_y(np.full(120, value))
    logarithmic = case.nonnegative or case.inner.__sklearn_tags__().target_tags.positive_only
    if logarithmic and value == 0:
        with pytest.raises(ValueError, match="positive"):
            case.fit(X, y)
        return
    model = case.fit(X, y, uneven(120))
    assert model.converged_
    assert not model.coef_.any()
    sigmoid = type(case.inner).__name__ == "SigmoidRegressor"
    assert_allclose(
        model.predict(X), min(value, 1) if sigmoid else value, atol=1e-5 if sigmoid else 1e-12
    )
    if hasattr(case.inner, "alpha"):
        path = regularization_path(case.inner, X, y, alphas=4)
        assert np.isfinite(path.alphas).all()
        assert path.alphas.min() > 0
        assert not path.coefs.any()


@each(ALL)
@pytest.mark.parametrize("order", "CF")
def test_float32_with_a_large_mean(case, order):
    X, y = case.data()
    X = np.array(X + (0 if case.nonnegative else 1e4), dtype=np.float32, order=order)
    assert_same_fit(case.fit(X, y), case.fit(X.astype(float), y), 1e-5)


@each(ALL)
def test_wild_rows_of_weight_zero(case):
    X, y = case.data()
    order = np.argsort(np.append(np.arange(120) * 2, np.arange(60) * 4 + 1))
    wild_X = np.vstack([X, np.full((60, 8), 1e200)])[order]
    wild = [1e9, 1] if case.response is survival else 9 if case.classifier else -1e9
    wild_y = np.concatenate([y, np.full((60, *y.shape[1:]), wild)])[order]
    model = case.fit(wild_X, wild_y, (order < 120) * 1.0)
    plain = case.fit(X, y)
    assert_same_fit(model, plain)
    if hasattr(model, "cv_results_"):
        for name, values in plain.cv_results_.items():
            assert_allclose(model.cv_results_[name], values, rtol=1e-6)


@each(SINGLE, lambda case: hasattr(case.estimator, "class_weight"))
@pytest.mark.parametrize("class_weight", ["balanced", {0: 2.0, 1: 1.5}])
def test_class_weights_with_integer_weights(case, class_weight):
    X, y = case.data()
    counts = np.random.default_rng(0).integers(0, 4, 120)
    weighted = case.fit(X, y, counts, class_weight=class_weight)
    X, y = np.repeat(X, counts, axis=0), np.repeat(y, counts)
    assert_same_fit(weighted, case.fit(X, y, class_weight=class_weight))
    factors = (
        len(y) / np.bincount(y) / (y.max() + 1)
        if class_weight == "balanced"
        else np.array([2, 1.5, 1])
    )
    # "auto" knows that class weights are not copies. At any one alpha the objectives are the same.
    by_class = case.fit(X, y, alpha="universal", class_weight=class_weight)
    assert_same_fit(by_class, case.fit(X, y, factors[y], alpha="universal"))


def untidy(X):
    """CSC with 64-bit indices that are unsorted and repeated, and stored zeros."""
    n, p = X.shape
    values = np.concatenate([X[::-1] / 4, 3 * X / 4]).T.ravel()
    matrix = sparse.csc_array(
        (values, np.tile(np.r_[n - 1 : -1 : -1, :n], p), 2 * n * np.arange(p + 1)), (n, p)
    )
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


@each(ALL)
@pytest.mark.slow
def test_sparse_formats(case):
    X, y = case.data()
    dense = case.fit(X, y, uneven(120))
    for make in (sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_matrix):
        assert_same_fit(case.fit(make(X), y, uneven(120)), dense)
    matrix = untidy(X)
    model = case.fit(matrix, y, uneven(120))
    assert_same_fit(model, dense)
    assert_allclose(model.predict(matrix), dense.predict(X), rtol=1e-5)
    assert_array_equal(matrix.data, untidy(X).data)
    assert_array_equal(matrix.indices, untidy(X).indices)


@each(SINGLE)
def test_sparse_is_never_densified(case):
    X, y = case.data(n=1500)
    rng = np.random.default_rng(0)
    rare = sparse.coo_array(
        (rng.random(6000), (rng.integers(1500, size=6000), np.arange(6000))), (1500, 6000)
    )
    X = sparse.hstack([X, rare], format="csr")
    tracemalloc.start()
    model = case.fit(
        X, y, **({"alpha": "auto", "tol": 1e-4} if hasattr(case.inner, "alpha") else {})
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.atleast_2d(model.coef_)[:, 0].any()
    assert peak < 1500 * 6000 * 8 / 4


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_wide_dense_is_never_copied(dtype, order):
    X, y, _ = regression(1000, 10_000, k=50, noise=3.0)
    X = np.array(X, dtype=dtype, order=order)
    model = SparseRegressor()
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * X.nbytes


@each(ALL)
@pytest.mark.parametrize("order", "CF")
def test_read_only_memmaps_and_unchanged_inputs(case, order, tmp_path):
    X, y = case.data()
    arrays, maps = [np.array(X, order=order), y, uneven(120)], []
    for k, array in enumerate(arrays):
        np.save(tmp_path / f"{k}.npy", array)
        maps.append(np.load(tmp_path / f"{k}.npy", mmap_mode="r"))
    assert_same_fit(case.fit(*maps), case.fit(*arrays), 1e-9)
    for array, saved in zip(arrays, maps):
        assert_array_equal(array, saved)


@pytest.mark.slow
def test_memmaps_in_worker_processes():
    X, y, _ = regression(200, 30)
    with joblib.parallel_config(max_nbytes=100):
        parallel = PathCV(SparseRegressor(), alphas=10, n_jobs=2).fit(X, y, uneven(200))
        predictions = cross_val_predict(TukeyRegressor(), X, y, cv=2, n_jobs=2)
    assert_same_fit(parallel, PathCV(SparseRegressor(), alphas=10).fit(X, y, uneven(200)))
    assert_allclose(predictions, cross_val_predict(TukeyRegressor(), X, y, cv=2))


@each(ALL)
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames(case, library):
    X, y = case.data()
    X[:, 2:6] = np.round(X[:, 2:6])
    X[:, 5] = X[:, 5] > 1
    columns = dict(zip("abcdefgh", X.T))
    if library == "pandas":
        types = {"a": "Float64", "c": "int32", "d": "Int64", "e": "uint8", "f": "bool"}
        frame, series = (
            pd.DataFrame(columns, index=np.arange(120)[::-1]).astype(types),
            pd.Series(y) if y.ndim == 1 else pd.DataFrame(y),
        )
    else:
        types = {"c": pl.Int32, "d": pl.Int64, "f": pl.Boolean}
        frame, series = pl.DataFrame(columns).cast(types), pl.Series(y)
    model, plain = case.fit(frame, series), case.fit(X, y)
    assert_same_fit(model, plain)
    assert list(model.feature_names_in_) == list("abcdefgh")
    assert_allclose(model.predict(frame), plain.predict(X), rtol=1e-6)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[list("bacdefgh")])
    assert not hasattr(model.fit(X, y), "feature_names_in_")


def spoiled(array, value):
    array = np.array(array, dtype=object if isinstance(value, str) else float)
    array.flat[17] = value
    return array


@each(ALL)
def test_bad_values_are_named_and_leave_the_last_fit_whole(case):
    X, y = case.data()
    model, fresh = case.fit(X, y), clone(case.estimator)
    before, narrow = model.predict(X), X[:, :5]
    missing = pd.DataFrame(narrow).astype("Float64")
    missing.iloc[3, 2] = pd.NA
    for arguments, message in [
        ((spoiled(narrow, np.nan), y), "X contains NaN"),
        ((sparse.csr_array(spoiled(narrow, np.nan)), y), "X contains NaN"),
        ((spoiled(narrow, np.nan), y, np.arange(120) != 3), "X contains NaN"),
        ((missing, y), "X contains NaN"),
        ((spoiled(narrow, np.inf), y), "X contains infinity"),
        ((spoiled(narrow, 1e300), y), "too large"),
        ((spoiled(narrow, "text"), y), "string to float"),
        ((narrow, spoiled(y, np.nan)), "y contains NaN"),
        ((narrow, spoiled(y, np.inf)), "y contains infinity"),
        ((narrow, y, spoiled(np.ones(120), -1)), "Negative values in sample_weight"),
        ((narrow, y, spoiled(np.ones(120), np.nan)), "sample_weight contains NaN"),
        ((narrow, y, np.zeros(120)), "all zero"),
        ((narrow[:0], y[:0]), "0 sample"),
        ((np.ma.masked_greater(narrow, 2), y), "masked"),
    ]:
        for estimator in (model, fresh):
            with pytest.raises(ValueError, match=message):
                estimator.fit(*arguments)
    assert_array_equal(model.predict(X), before)
    with pytest.raises(NotFittedError):
        fresh.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        model.predict(spoiled(X, np.nan))


@each(SINGLE)
def test_warm_start(case):
    X, y = case.data()
    model = case.fit(X, y, warm_start=True)
    cold = case.fit(X, y)
    assert_same_fit(model.set_params(max_iter=1, tol=1e-7).fit(X, y), cold)
    model.set_params(**case.estimator.get_params()).set_params(warm_start=True)
    assert_same_fit(model.fit(X[:, :5], y), case.fit(X[:, :5], y), 1e-12)
    if case.classifier:
        assert_same_fit(model.fit(X[:, :5], 5 - y), case.fit(X[:, :5], 5 - y), 1e-12)


@pytest.mark.parametrize("penalty", ["l0", "bridge"])
@pytest.mark.parametrize(
    "model",
    [SparseRegressor(0.3), SparseRegressor(0.3, solver="thresholding"), TukeyRegressor(0.3)],
    ids=repr,
)
def test_not_stuck_at_zero(model, penalty):
    X, noise, _ = regression(100, 40, k=0)
    model = clone(model).set_params(penalty=penalty).fit(X, 5 * X[:, :3].sum(axis=1) + noise)
    assert_allclose(model.coef_, [5] * 3 + [0] * 37, atol=0.3)


@each(ALL)
def test_duplicate_columns(case):
    X, y = case.data()
    doubled = np.c_[X, X[:, 0]]
    model = case.fit(doubled, y)
    sizes = np.abs(model.coef_[model.coef_ != 0])
    assert sizes.min() > 1e-7 * sizes.max()
    assert_array_equal(case.fit(doubled, y).coef_, model.coef_)
    total = model.coef_[..., 0] + model.coef_[..., 8]
    assert_allclose(total, case.fit(X, y).coef_[..., 0], atol=0.1 * sizes.max())


@each(ALL, lambda case: case.classifier)
@pytest.mark.parametrize(
    "labels", [(-1, 1), (3, 8), (False, True), ("no", "yes"), ("2", "10"), (1.0, 0.0)]
)
def test_labels(case, labels):
    X, y = case.data()
    y, labels = np.minimum(y, 1), np.array(labels)
    predicted = case.fit(X, labels[y]).predict(X)
    assert predicted.dtype == labels.dtype
    assert_array_equal(predicted, labels[case.fit(X, y).predict(X)])
    with pytest.raises(ValueError, match="only one class"):
        case.fit(X, labels[0 * y])


def test_missing_or_continuous_labels_are_named():
    X = regression(6, 2, k=0)[0]
    for y, message in [
        (np.array(["a", "b", None, "a", "b", "a"]), "missing label"),
        (pd.Series(["a", "b", pd.NA, "a", "b", "a"], dtype="string"), "missing label"),
        (X[:, 0], "continuous"),
    ]:
        with pytest.raises(ValueError, match=message):
            SparseClassifier().fit(X, y)


@pytest.mark.slow
def test_fits_open_in_a_new_process(tmp_path):
    saved = []
    for case in ALL.values():
        X, y = case.data()
        model = case.fit(X, y)
        saved.append((model, X, model.predict(X)))
    joblib.dump(saved, tmp_path / "fits.joblib")
    code = "import sys, joblib\n"
    code += "for m, X, y in joblib.load(sys.argv[1]): assert (m.predict(X) == y).all()"
    subprocess.run([sys.executable, "-c", code, tmp_path / "fits.joblib"], check=True)


@pytest.mark.slow
def test_threads_do_not_disturb_each_other():
    def fit(case):
        return case.fit(*case.data()).coef_

    cases = [*SINGLE.values()] * 2
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, cases))
    for case, coef in zip(cases, together):
        assert_allclose(coef, fit(case), atol=1e-12)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_interrupt_stops_a_long_sweep_and_leaves_no_fit():
    code = """
import os, signal, threading, numpy as np
from skbregman import SparseRegressor
rng = np.random.default_rng(0)
X = rng.standard_normal((900, 1)) + 0.01 * rng.standard_normal((900, 900))
model = SparseRegressor(0.0, solver="coordinate", acceleration=None, max_iter=10**6)
# A job in the background of a shell inherits an ignored SIGINT.
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    model.fit(X, rng.standard_normal(900))
except KeyboardInterrupt:
    print(hasattr(model, "n_features_in_"))
"""
    finished = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=120
    )
    assert finished.stdout.strip() == "False"
