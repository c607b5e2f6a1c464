"""X as a LinearOperator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.base import clone

from skbregman import (
    CoxRegressor,
    FDRSelector,
    ISNonnegRegressor,
    PathCV,
    QuantileScreener,
    SigmoidRegressor,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point

from .operators import PartialDCT, spikes

pytestmark = pytest.mark.filterwarnings("error")
RAW = {"standardize": False}


@pytest.mark.parametrize("shape", [(40, 90), (90, 40)])
@pytest.mark.parametrize(
    "model",
    [
        SparseRegressor(),
        SparseRegressor(loss="huber"),
        SparseRegressor(loss="gamma"),
        SigmoidRegressor(0.01),
        QuantileScreener(),
        ISNonnegRegressor(0.01),
        PathCV(SparseRegressor(), scoring="r2", alphas=9),
    ],
    ids=str,
)
def test_a_small_operator_gives_the_fit_of_its_matrix(model, shape):
    rng = np.random.default_rng(0)
    A = rng.random(shape)
    y = (A[:, 3] + A[:, 7]) / 2 * rng.gamma(400, 1 / 400, len(A))
    ours, expected = (clone(model).fit(X, y) for X in (aslinearoperator(A), A))
    assert expected.coef_[[3, 7]].all()
    assert_allclose(ours.coef_, expected.coef_, atol=1e-6)
    assert_allclose(ours.predict(aslinearoperator(A)), expected.predict(A), atol=1e-6)


def test_an_operator_is_only_given_vectors_of_its_own():
    rng = np.random.default_rng(0)
    X, coef = PartialDCT(rng, 60, 128), spikes(rng, 128, 4)

    def spoils(x):
        image, x[:] = X @ x, 0
        return image

    careless = LinearOperator(X.shape, spoils, X.rmatvec, dtype=float)
    assert_allclose(SparseRegressor().fit(careless, X @ coef).coef_, coef, atol=1e-5)
    assert_array_equal(FDRSelector().fit(careless, X @ coef).support_, coef != 0)


@pytest.fixture(scope="module")
def large():
    """A sparse matrix whose columns differ in size, and a linear predictor."""
    rng, n, p = np.random.default_rng(0), 3000, 6000
    places = rng.integers(n, size=40 * p), np.arange(p).repeat(40)
    A = sparse.csc_matrix((rng.random(40 * p) * rng.uniform(8, 16, p).repeat(40), places), (n, p))
    return A, A @ (0.1 * np.abs(spikes(rng, p, 20)))


def response(model, eta):
    rng = np.random.default_rng(1)
    if isinstance(model, SparseClassifier):
        return rng.logistic(3 * eta) > 1
    if isinstance(model, ISNonnegRegressor):
        return (0.2 + eta) * rng.gamma(30, 1 / 30, len(eta))
    if getattr(model, "loss", None) == "poisson":
        return rng.poisson(np.exp(eta / 2))
    return rng.normal(eta + 5, 0.3)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        SparseRegressor(0.03, penalty="l1", **RAW),
        SparseRegressor(0.1, penalty="l1", l1_ratio=0.5, bounds=(0, 0.1), **RAW),
        SparseRegressor(0.03, penalty="l1", penalty_weights=np.arange(6000) > 2, **RAW),
        SparseRegressor(0.1, penalty="l1", loss="poisson", **RAW),
        SparseRegressor(0.03, penalty="l1", step_size=1.0, **RAW),
        SparseClassifier(0.025, penalty="l1", **RAW),
        QuantileScreener(20, **RAW),
        ISNonnegRegressor(0.3, penalty="l1", fit_intercept=True, **RAW),
        ISNonnegRegressor(0.3, penalty="l1", fit_intercept=True, acceleration="second", **RAW),
    ],
    ids=lambda model: str(model)[:60],
)
def test_a_large_operator_gives_the_fit_of_its_matrix(large, model, weighted):
    A, eta = large
    X, y, weights = aslinearoperator(A), response(model, eta), np.arange(3000) % 3
    weights = weights if weighted else None
    ours, expected = (clone(model).fit(own, y, weights) for own in (X, A))
    assert np.count_nonzero(expected.coef_) > 3
    assert_allclose(ours.coef_, expected.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, expected.intercept_, atol=1e-4)
    assert check_fixed_point(ours, X, y, weights).status == "converged"


@pytest.fixture(scope="module")
def blur():
    """A large blur, some peaks, and their spectrum over a baseline that is 20 times lower."""
    rng, p, lags = np.random.default_rng(0), 4200, np.arange(-6, 7)
    A = sparse.diags(list(np.exp(-(lags**2) / 2)), lags, (p, p)).tocsc()
    peaks = np.where(np.arange(p) % 200 == 100, rng.uniform(1, 2, p), 0)
    return A, peaks, (A @ peaks + 0.05) * rng.gamma(30, 1 / 30, p)


def test_the_default_deconvolution_reaches_a_minimum(blur):
    A, _, y = blur
    model = ISNonnegRegressor(**RAW).fit(aslinearoperator(A), y)
    eta = A @ model.coef_
    share = (A.T @ (y / eta**2)) / (A.T @ (1 / eta))
    assert_allclose(share[model.coef_ > 0], 1, atol=1e-3)
    assert share.max() < 1 + 1e-3
    assert check_fixed_point(model, aslinearoperator(A), y).status == "converged"


def test_an_automatic_deconvolution_finds_the_peaks(blur):
    A, peaks, y = blur
    model = ISNonnegRegressor("auto", fit_intercept=True, **RAW).fit(aslinearoperator(A), y)
    assert_array_equal(model.coef_ > 0.5, peaks > 0)
    assert model.intercept_ == pytest.approx(0.05, rel=0.05)


def test_paths_searches_and_the_default_on_a_large_operator(large):
    A, eta = large
    X, y, lasso = aslinearoperator(A), response(None, eta), SparseRegressor(penalty="l1", **RAW)
    paths = [regularization_path(lasso, own, y, alphas=4, eps=0.2) for own in (X, A)]
    assert_allclose(paths[0].coefs, paths[1].coefs, atol=1e-5)
    search = PathCV(lasso, alphas=paths[0].alphas, cv=2, scoring="r2")
    scores = [clone(search).fit(own, y).cv_results_["mean_test_score"] for own in (X, A)]
    assert_allclose(*scores, atol=1e-4)
    ours, expected = (SparseRegressor(**RAW).fit(own, y) for own in (X, A))
    assert ours.solver_ == "thresholding"
    assert ours.alpha_ == pytest.approx(expected.alpha_, rel=0.15)
    assert_allclose(ours.coef_, expected.coef_, atol=0.02)


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("model", [SparseRegressor(**RAW), QuantileScreener(100, **RAW)], ids=str)
def test_spikes_are_recovered_without_a_product_for_each_column(model, noise):
    rng = np.random.default_rng(0)
    X, coef = PartialDCT(rng, 2**12, 2**14), spikes(rng, 2**14, 100)
    model.fit(X, X @ coef + noise * rng.standard_normal(2**12))
    assert X.products < 1500
    assert_array_equal(np.abs(model.coef_) > 0.5, coef != 0)
    assert np.linalg.norm(model.coef_ - coef) < 1e-4 + 25 * noise


A = np.random.default_rng(0).random((20, 30))


def test_another_librarys_operator():
    class Foreign:
        shape, matvec, rmatvec = A.shape, A.dot, A.T.dot

    assert_allclose(SparseRegressor().fit(Foreign(), A[:, 3]).coef_, np.eye(30)[3], atol=1e-5)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (LinearOperator(A.shape, A.dot, dtype=float), "no adjoint.*rmatvec"),
        (aslinearoperator(1j * A), "complex128, and must be real"),
        (LinearOperator(A.shape, lambda x: 1j * A @ x, A.T.dot, dtype=float), "must be real"),
        (LinearOperator(A.shape, A.dot, (2 * A.T).dot), "not the transpose"),
        (aslinearoperator(A * np.nan), "gave NaN"),
    ],
)
def test_bad_operators(X, message):
    with pytest.raises(ValueError, match=message):
        SparseRegressor().fit(X, A[:, 0])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SparseRegressor(), "standardize=False"),
        (SparseRegressor(solver="coordinate", **RAW), "Use solver='thresholding'"),
        (SparseRegressor(feature_groups=np.arange(6000) // 2, **RAW), "single columns"),
        (QuantileScreener(**RAW), "must be a number"),
        (TukeyRegressor(**RAW), "single rows.*Pass its matrix"),
        (CoxRegressor(**RAW), "single columns"),
        (FDRSelector(), "Inference needs X in memory"),
        (ISNonnegRegressor(**RAW), "Negative values"),
    ],
    ids=str,
)
def test_what_a_large_operator_cannot_do(large, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(aslinearoperator(-large[0]), 1 + large[1])
