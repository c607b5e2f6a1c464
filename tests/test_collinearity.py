"""Columns that depend on each other up to rounding must not lead a solver astray."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

from skbregman import MultiTaskSparseRegressor, SparseClassifier, SparseRegressor
from skbregman.exceptions import DegenerateFitWarning


def rounded_copy(seed):
    """Column 1 is column 0 in single precision, and only column 2 matters."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 10))
    X[:, 1] = X[:, 0].astype(np.float32)
    return X, X[:, 2] + rng.standard_normal(300)


def least_squared_error(X, y):
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    return np.mean((y - y.mean() - Z @ np.linalg.lstsq(Z, y - y.mean(), rcond=None)[0]) ** 2)


def quietly(model, X, y):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*collinear", DegenerateFitWarning)
        return model.fit(X, y)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_the_default_fit_ignores_a_rounded_copy(store):
    for seed in range(40):
        X, y = rounded_copy(seed)
        model, without = SparseRegressor().fit(store(X), y), np.delete(X, 1, axis=1)
        assert model.converged_ and model.coef_[2] > 0.7
        rule = SparseRegressor("universal")
        assert rule.fit(store(X), y).alpha_ == pytest.approx(rule.fit(without, y).alpha_, rel=0.05)


@pytest.mark.parametrize(
    "model",
    [
        SparseRegressor(0.0),
        SparseRegressor(0.1, penalty_weights=[0] * 6 + [1] * 4),
        SparseRegressor(0.0, feature_groups=np.arange(10) // 2, standardize=False),
        SparseRegressor(0.0, feature_groups=np.arange(10) % 5),
        SparseRegressor(0.0, loss="huber"),
        SparseClassifier(0.0),
    ],
    ids=repr,
)
def test_free_coefficients_of_a_rounded_copy_only_descend(model):
    for seed in range(10):
        X, y = rounded_copy(seed)
        y = y > 0 if isinstance(model, SparseClassifier) else y
        quietly(model, X, y)
        assert model.converged_ and model.n_iter_ < 5
        assert model.history_.decrease.min() > -1e-12
        assert model.score(X, y) > 0.35


@pytest.mark.parametrize("tasks", [False, True])
def test_blocks_of_high_powers(tasks):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    powers = PolynomialFeatures(8, include_bias=False).fit(X[:, [2, 8]])
    X = powers.transform(X[:, [2, 8]])
    model = SparseRegressor(feature_groups=powers.powers_.sum(axis=1))
    if tasks:
        model, y = MultiTaskSparseRegressor(), np.c_[y, np.log(y) * 150]
    assert model.fit(X, y).converged_
    assert 0.42 < model.score(X, y) < 0.52


@pytest.mark.parametrize("degree", range(5, 13))
def test_least_squares_on_a_polynomial_is_exact_or_names_the_collinearity(degree):
    # The range and the shape of the curve are those of NIST's Filip problem.
    rng = np.random.default_rng(0)
    x = rng.uniform(-8.8, -3.1, 82)
    X, y = x[:, None] ** np.arange(1, degree + 1), np.tanh(2 * (x + 6.5)) + rng.normal(0, 0.03, 82)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = np.mean((y - SparseRegressor(0.0).fit(X, y).predict(X)) ** 2)
    if not any("collinear" in str(warning.message) for warning in caught):
        assert_allclose(error, least_squared_error(X, y), rtol=2e-3)
    assert degree > 5 or not caught
