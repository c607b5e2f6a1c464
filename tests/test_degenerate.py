"""Fits that meet their tolerance and still cannot be trusted, and the remedies that they name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skbregman import BregmanNMF, QuantileScreener, SparseRegressor
from skbregman.exceptions import DegenerateFitWarning

from .reference import regression


def counts_with_an_empty_category():
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal(300), np.arange(300) < 40]
    return X, rng.poisson(np.exp(1.5 + 0.5 * X[:, 0])) * (1 - X[:, 1])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "model",
    [
        SparseRegressor(0.0, loss="poisson"),
        SparseRegressor(0.0, loss="poisson", tol=1e-4),
        QuantileScreener(2, loss="poisson"),
    ],
    ids=repr,
)
def test_a_category_without_counts_has_no_finite_estimate(model, unit):
    X, y = counts_with_an_empty_category()
    with pytest.warns(DegenerateFitWarning, match="separation"):
        model.fit(X, unit * y)
    # One count is enough for a finite estimate, and then nothing is said.
    y[0] = 1
    model.fit(X, unit * y)
    assert np.exp(X[:40] @ model.coef_ + model.intercept_).sum() == pytest.approx(unit, rel=0.05)


def test_a_penalty_that_keeps_shrinking_gives_finite_counts():
    X, y = counts_with_an_empty_category()
    with pytest.warns(DegenerateFitWarning, match="separation"):
        SparseRegressor(loss="poisson", ridge=0.0).fit(X, y)
    for options in ({"penalty": "l1"}, {"l1_ratio": 0.5}):
        loose, tight = (
            SparseRegressor(0.01, loss="poisson", tol=tol, **options).fit(X, y)
            for tol in (1e-6, 1e-11)
        )
        assert_allclose(loose.coef_, tight.coef_, rtol=1e-3)


def test_units_that_decide_a_screening():
    X, y, _ = regression(100, 20, noise=0.01)
    X[:, 3:] *= 1000
    with pytest.warns(DegenerateFitWarning, match="standardize=True"):
        QuantileScreener(3, solver="thresholding", standardize=False).fit(X, y)
    with pytest.warns(DegenerateFitWarning, match="standardize=True"):
        SparseRegressor(0.1, solver="thresholding", standardize=False).fit(X * [1e-2, *[1] * 19], y)
    for options in ({"solver": "thresholding"}, {"standardize": False}):
        assert QuantileScreener(3, **options).fit(X, y).score(X, y) > 0.999


def test_the_screeners_search_follows_acceleration():
    X, y, _ = regression(200, 12, k=5, correlation=0.9)
    labels = y + 4 * np.random.default_rng(0).logistic(size=200) > 0
    plain, usual = (
        QuantileScreener(5, loss="log_loss", solver="coordinate", acceleration=name).fit(X, labels)
        for name in (None, "auto")
    )
    assert_allclose(plain.coef_, usual.coef_, atol=1e-4)
    assert plain.fixed_point_residual_ != usual.fixed_point_residual_


def ratings(share):
    rng = np.random.default_rng(0)
    taste = rng.dirichlet([0.3] * 3, 150) @ rng.uniform(1, 5, (3, 60))
    full = np.round(taste * rng.uniform(0.5, 1.4, (150, 1)) + 0.3 * rng.standard_normal((150, 60)))
    full, hidden = full.clip(1, 5), rng.random((150, 60)) > share
    return full, hidden, np.where(hidden, np.nan, full)


@pytest.mark.parametrize(
    ("loss", "alpha"),
    [
        ("kullback-leibler", 0.003),
        pytest.param("frobenius", 0.01, marks=pytest.mark.slow),
        pytest.param("itakura-saito", 0.001, marks=pytest.mark.slow),
    ],
)
def test_penalties_let_a_factorisation_beat_the_column_means(loss, alpha):
    full, hidden, X = ratings(0.15)
    model = BregmanNMF(5, beta_loss=loss, alpha_W=alpha, random_state=0)
    fills = model.inverse_transform(model.fit_transform(X))
    means = np.nanmean(X, axis=0)
    assert np.mean((fills - full)[hidden] ** 2) < 0.8 * np.mean((means - full)[hidden] ** 2)
    with pytest.warns(DegenerateFitWarning, match="overfits.*alpha_W"):
        model.set_params(alpha_W=0.0, tol=1e-2).fit(X)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_rows_and_columns_that_are_wholly_missing(layout):
    X = ratings(0.9)[2][:30, :12]
    model = BregmanNMF(2, random_state=0).fit(layout(X))
    X[4] = np.nan
    for call in (model.transform, model.fit_transform):
        with pytest.warns(DegenerateFitWarning, match=r"1 of its rows, at \[4\]"):
            assert not call(layout(X))[4].any()
    with pytest.warns(DegenerateFitWarning, match=r"1 of its columns, at \[4\]"):
        model.fit(layout(X.T))
