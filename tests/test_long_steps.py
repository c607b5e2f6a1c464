"""Losses that level off, where a Newton step can be far too long, or has to be long."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from skbregman import SigmoidRegressor, SparseClassifier, TukeyRegressor

pytestmark = pytest.mark.filterwarnings("ignore::skbregman.exceptions.DegenerateFitWarning")


def rare_indicators(seed):
    """Most columns are one in a few rows, which a large coefficient moves to a flat stretch."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.standard_normal((60, 2)), rng.random((60, 78)) < rng.choice([1, 4]) / 60]
    return X, X[:, 0] + rng.standard_t(2, 60)


@pytest.mark.parametrize(
    ("model", "response", "draws"),
    [
        (SparseClassifier(0.1, penalty="scad", loss="squared_hinge"), lambda y: y > 1.5, 150),
        (SigmoidRegressor(0.001, penalty="capped_l1"), lambda y: (y > 1.5) * 1.0, 300),
        (TukeyRegressor(0.02, penalty="capped_l1", scale=0.8), lambda y: y, 60),
    ],
    ids=["squared hinge", "sigmoid", "tukey"],
)
def test_coefficients_of_rare_indicators_do_not_run_away(model, response, draws):
    for seed in range(draws):
        X, y = rare_indicators(seed)
        fit = clone(model).fit(X, response(y))
        assert fit.converged_
        assert np.abs(fit.coef_).max() < 1e5, seed


@pytest.mark.parametrize(
    ("loss", "peer"),
    [
        ("log_loss", LogisticRegression(C=1e12, tol=1e-10)),
        ("squared_hinge", LinearSVC(C=1e6, dual=False, tol=1e-10)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_an_outlier_on_the_right_side_holds_nothing_back(loss, peer, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, 4))
    y = X[:, 0] + X[:, 1] + rng.standard_normal(200) > 0
    X[0, 0], y[0] = 999_999, True
    fit = SparseClassifier(0.0, loss=loss, max_iter=20, tol=1e-9).fit(X, y)
    assert_allclose(fit.coef_, clone(peer).fit(X[1:], y[1:]).coef_, atol=5e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_strong_penalty_empties_an_exact_robust_start(seed):
    """The scale of an exact fit is tiny, and the way back to zero is many cutoffs long."""
    X = np.random.default_rng(seed).standard_normal((60, 5))
    fit = TukeyRegressor(100.0, penalty="l1", max_iter=10).fit(X, 3 + X[:, 0])
    assert fit.converged_
    assert not fit.coef_.any()
