from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import log_loss
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from skbregman import QuantileScreener
from skbregman.diagnostics import check_fixed_point
from skbregman.engine._models.best_subset import scan

from .reference import SEEDS, regression

SOLVERS = [{}, {"acceleration": None}, {"acceleration": "first"}, {"acceleration": "second"}]


def rss(X, y, subsets):
    """The residual sum of squares of each subset of columns, with an intercept."""
    X, y, subsets = X - X.mean(axis=0), y - y.mean(), np.array([sorted(s) for s in subsets])
    grams, pulls = (X.T @ X)[subsets[:, :, None], subsets[:, None]], (X.T @ y)[subsets]
    return y @ y - np.sum(pulls * np.linalg.solve(grams, pulls[:, :, None])[:, :, 0], axis=1)


@pytest.mark.parametrize("options", SOLVERS, ids=str)
@pytest.mark.parametrize("q", [1, 6, 45])
def test_exactly_q_features(options, q):
    X, y, _ = regression(30, 80, k=4)
    model = QuantileScreener(q, **options).fit(X, y)
    assert model.get_support().sum() == np.count_nonzero(model.coef_) == q
    assert_array_equal(model.transform(X), X[:, model.coef_ != 0])
    assert check_fixed_point(model, X, y).status == "converged"


def test_finds_the_exhaustive_best_subset():
    hits, subsets = 0, list(combinations(range(15), 4))
    for seed in range(200):
        X, y, _ = regression(40, 15, k=6, correlation=0.8, noise=3.0, seed=seed)
        best = subsets[np.argmin(rss(X, y, subsets))]
        hits += tuple(QuantileScreener(4).fit(X, y).get_support(indices=True)) == best
    assert hits >= 190


@pytest.mark.parametrize("panel", [scan.PANEL, 300])
@given(seed=SEEDS)
def test_no_single_exchange_helps(panel, seed):
    X, y, _ = regression(40, 120, k=10, correlation=0.8, noise=2.0, seed=seed)
    X *= np.geomspace(0.1, 10, 120)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scan, "PANEL", panel)
        chosen = set(QuantileScreener(5).fit(X, y).get_support(indices=True))
    swaps = [chosen - {i} | {j} for i in chosen for j in set(range(120)) - chosen]
    assert rss(X, y, swaps).min() >= rss(X, y, [chosen])[0] * (1 - 1e-9)


def test_plain_iterates_are_the_papers():
    X, y, _ = regression(30, 50)
    beta = np.zeros(50)
    for _ in range(5):
        beta -= X.T @ (X @ beta - y) / np.linalg.norm(X, 2) ** 2
        beta[np.argsort(np.abs(beta))[:-4]] = 0
    model = QuantileScreener(4, step_size=1, acceleration=None, max_iter=5)
    with pytest.warns(ConvergenceWarning):
        model.set_params(standardize=False, fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, beta)


@pytest.mark.parametrize("options", SOLVERS[::2], ids=str)
@pytest.mark.parametrize("q", ["auto", 3])
@pytest.mark.parametrize("loss", ["squared_error", "log_loss", "poisson"])
def test_recovers_and_refits_the_support(loss, q, options):
    X, y, coef = regression(500, 200, correlation=0.0)
    rng, reference = np.random.default_rng(1), Ridge(0.0)
    if loss == "log_loss":
        y = np.where(rng.random(500) < expit(X @ coef), "yes", "no")
        reference = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cholesky")
    elif loss == "poisson":
        y = rng.poisson(np.exp(X @ coef / 4))
        reference = PoissonRegressor(alpha=0, tol=1e-12, solver="newton-cholesky")
    model = QuantileScreener(q, loss=loss, tol=1e-8, **options).fit(X, y)
    assert model.get_support(indices=True).tolist() == [0, 1, 2]
    assert_allclose(model.coef_[:3], reference.fit(X[:, :3], y).coef_.ravel(), atol=1e-5)
    assert hasattr(model, "predict_proba") == (loss == "log_loss")


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_keep_and_ridge_with_names(options):
    X, y, _ = regression(80, 10)
    frame = pd.DataFrame(X, columns=list("abcdefghij"))
    model = QuantileScreener(5, keep=["i", "j"], ridge=0.1, standardize=False, tol=1e-9, **options)
    selected = model.set_output(transform="pandas").fit_transform(frame, y)
    assert list(selected.columns) == list(model.get_feature_names_out()) == list("abcij")
    assert_allclose(model.coef_[model.support_], Ridge(8.0).fit(selected, y).coef_, atol=1e-7)


def test_bad_sizes_are_named():
    X, y, _ = regression()
    for options, message in [
        ({"n_features_to_select": 0}, "n_features_to_select"),
        ({"n_features_to_select": 1, "keep": [0, 1]}, "keep has 2"),
        ({"keep": [12]}, "keep must be"),
        ({"keep": ["x"]}, "keep must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            QuantileScreener(**options).fit(X, y)
    with pytest.warns(UserWarning, match="all are kept"):
        assert QuantileScreener(50).fit(X, y).support_.all()
    assert QuantileScreener(0.25).fit(X, y).n_features_ == 3


def test_a_large_logistic_subset_of_very_many_words_beats_the_lassos():
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(rng.poisson(20 / np.arange(20, 4020), (2000, 4000)), dtype=float)
    X = sparse.hstack([X, sparse.random(2000, 20_000, 0.001, random_state=0)], format="csr")
    y = rng.logistic(X[:, :400] @ rng.normal(0, 0.3, 400)) > 0
    ours = QuantileScreener(140, loss="log_loss", ridge=1e-3).fit(X, y)
    Z = StandardScaler(with_mean=False).fit_transform(X)
    lasso = LinearSVC(penalty="l1", dual=False, C=0.01, random_state=0).fit(Z, y)
    Z = Z[:, np.argsort(-np.abs(lasso.coef_[0]))[:140]]
    refit = LogisticRegression(C=1 / (1e-3 * 2000), tol=1e-8, max_iter=1000).fit(Z, y)
    theirs = log_loss(y, refit.predict_proba(Z)) + 1e-3 / 2 * np.sum(refit.coef_**2)
    assert np.count_nonzero(ours.coef_) == 140
    assert ours.objective_ < theirs
    assert check_fixed_point(ours, X, y).status == "converged"
