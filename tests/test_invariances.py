"""Changes to the data that must not change the fit, on problems without near ties."""

import pickle

import numpy as np
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skbregman import BregmanNMF, regularization_path

from .catalog import ALL, PENALIZED, assert_same_fit, each, survival, uses_folds
from .reference import SEEDS

few = settings(max_examples=3)


@each(ALL, lambda case: not uses_folds(case))
@few
@given(seed=SEEDS)
def test_order_of_rows_and_weights_against_repetition(case, seed):
    X, y = case.data(seed)
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 4, len(y))
    rows = rng.permutation(np.repeat(np.arange(len(y)), counts))
    assert_same_fit(case.fit(X[rows], y[rows]), case.fit(X, y, counts))


@each(ALL)
@few
@given(seed=SEEDS)
def test_order_units_and_offsets_of_columns(case, seed):
    X, y = case.data(seed)
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(8), 10 ** rng.uniform(-6, 6, 8)
    offsets = 0 if case.nonnegative else rng.normal(0, 100, 8)
    moved = ((X + offsets) * units)[:, order]
    model, plain = case.fit(moved, y), case.fit(X, y)
    assert_allclose(model.coef_ * units[order], plain.coef_[..., order], atol=1e-5)
    # A risk score has no intercept to take up the offsets.
    shift = offsets @ plain.coef_ if case.response is survival else 0
    assert_allclose(model.predict(moved), plain.predict(X) + shift, rtol=1e-5)


@each(ALL, lambda case: case.linear)
@few
@given(seed=SEEDS)
def test_scale_of_y(case, seed):
    X, y = case.data(seed)
    factor = 10 ** np.random.default_rng(seed).uniform(-10, 10)
    assert_allclose(case.fit(X, y * factor).coef_ / factor, case.fit(X, y).coef_, atol=1e-6)


@each(ALL)
@few
@given(seed=SEEDS)
def test_sparse_against_dense_and_pickling(case, seed):
    X, y = case.data(seed)
    model = case.fit(sparse.csr_array(X), y)
    assert_same_fit(model, case.fit(X, y))
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@each(PENALIZED, lambda case: case.estimator.solver == "auto")
@settings(max_examples=2)
@given(seed=SEEDS)
def test_paths_share_the_invariances(case, seed):
    X, y = case.data(seed)
    rng = np.random.default_rng(seed)
    counts, units = rng.integers(0, 4, len(y)), 10 ** rng.uniform(-6, 6, 8)
    rows = rng.permutation(np.repeat(np.arange(len(y)), counts))
    plain = regularization_path(case.estimator, X, y, alphas=4, eps=0.2, sample_weight=counts)
    moved = regularization_path(
        case.estimator, sparse.csr_array(X[rows] * units), y[rows], alphas=4, eps=0.2
    )
    assert_allclose(moved.alphas, plain.alphas, rtol=1e-6)
    assert_allclose(moved.coefs * units, plain.coefs, atol=1e-5)


@few
@given(seed=SEEDS)
def test_factorisation_ignores_the_order_of_rows_and_columns(seed):
    rng = np.random.default_rng(seed)
    W, H = rng.exponential(size=(20, 2)), rng.exponential(size=(2, 12))
    X, rows, columns = rng.poisson(30 * W @ H), rng.permutation(20), rng.permutation(12)
    plain, moved = (BregmanNMF(init="custom", tol=1e-8) for _ in range(2))
    fit = plain.inverse_transform(plain.fit_transform(X, W=W, H=H))
    codes = moved.fit_transform(X[rows][:, columns], W=W[rows], H=H[:, columns])
    assert_allclose(moved.inverse_transform(codes), fit[rows][:, columns], rtol=1e-4, atol=1e-6)
    assert_array_equal(pickle.loads(pickle.dumps(plain)).transform(X), plain.transform(X))
