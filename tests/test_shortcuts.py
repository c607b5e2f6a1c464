"""What makes paths and searches quick must not change their results."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit, softmax
from sklearn.base import clone
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit

from skbregman import (
    BregmanNMF,
    ISNonnegRegressor,
    PathCV,
    SparseClassifier,
    SparseRegressor,
    regularization_path,
)
from skbregman._input.data import Data
from skbregman._input.moments import Moments
from skbregman.design import as_source
from skbregman.diagnostics import check_fixed_point
from skbregman.model_selection._early_stop import EarlyStop

from .catalog import ALL, each
from .reference import regression

LASSO = SparseRegressor(penalty="l1", standardize=False)


# --- Paths of other losses, which keep a Hessian and watch only some columns ---


def glm(loss, n, p):
    """An estimator, X and y, and the residuals of a linear predictor with a column an output."""
    X, signal, _ = regression(n, p, k=10, correlation=0.7, noise=2.0)
    signal /= signal.std()
    if loss == "poisson":
        y = np.random.default_rng(0).poisson(np.exp(signal))
        return clone(LASSO).set_params(loss=loss), X, y, lambda eta: np.exp(eta) - y[:, None]
    model = SparseClassifier(penalty="l1", standardize=False)
    if loss == "logistic":
        return model, X, signal > 0, lambda eta: expit(eta) - (signal > 0)[:, None]
    y = np.digitize(signal, [-0.5, 0.0, 0.7])
    return model, X, y, lambda eta: softmax(eta, axis=1) - np.eye(4)[y]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(300, 40), (90, 700)])
@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson"])
def test_every_level_meets_the_lassos_optimality_conditions(loss, shape, layout):
    model, X, y, residuals = glm(loss, *shape)
    path = regularization_path(model, layout(X), y, alphas=50, eps=0.03)
    assert path.converged.all()
    for alpha, coef, intercept in zip(path.alphas, path.coefs, path.intercepts):
        coef = np.atleast_2d(coef)
        errors = residuals(X @ coef.T + intercept)
        gradient = errors.T @ (X - X.mean(axis=0)) / len(X)
        excess = np.where(coef, np.abs(gradient + alpha * np.sign(coef)), np.abs(gradient) - alpha)
        assert max(excess.max(), np.abs(errors.mean(axis=0)).max()) < 1.01e-6 * path.alphas[0]


def test_a_large_support_with_repeated_columns_and_levels():
    model, X, y, _ = glm("poisson", 900, 330)
    alphas = np.repeat(np.geomspace(0.5, 1e-3, 20), 2)
    path = regularization_path(model, np.c_[X, X[:, :40]], y, alphas=alphas)
    assert path.converged.all() and path.support_sizes[-1] > 300
    assert path.objectives[-1] == pytest.approx(model.set_params(alpha=1e-3).fit(X, y).objective_)


def test_one_column_with_a_huge_offset_changes_no_level():
    model, X, y, _ = glm("logistic", 90, 200)
    X[:, 0] = np.round(X[:, 0], 1) * 10
    plain, moved = (
        regularization_path(model, M, y, alphas=30, eps=0.01)
        for M in (X, X + 1e13 * np.eye(200)[0])
    )
    assert plain.coefs[-1, 0] != 0
    assert_allclose(moved.coefs, plain.coefs, atol=1e-3)


# --- Searches that end early ---


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson"])
def test_a_search_ends_early_near_the_best_score_of_the_whole_grid(loss):
    model, X, y, _ = glm(loss, 200, 150)
    search = PathCV(model, alphas=60).fit(X, y)
    whole = PathCV(model, alphas=search.path_.alphas[0] * np.geomspace(1, 1e-3, 60)).fit(X, y)
    assert len(search.path_.alphas) < 45 and len(whole.path_.alphas) == 60
    scores = whole.cv_results_["mean_test_score"]
    assert scores[search.best_index_] == pytest.approx(scores.max(), rel=0.01)
    assert search.path_.residuals.max() <= 1e-6
    assert check_fixed_point(search, X, y).residual <= 1e-6


@pytest.mark.slow
def test_scores_do_not_depend_on_how_the_folds_are_run(monkeypatch):
    model, X, y, _ = glm("logistic", 120, 80)
    together = PathCV(model).fit(X, y).cv_results_
    monkeypatch.setattr("skbregman.model_selection._team.memory_limit", lambda: 0)
    for n_jobs in (None, 2):
        for name, values in PathCV(model, n_jobs=n_jobs).fit(X, y).cv_results_.items():
            assert_allclose(values, together[name], rtol=1e-9)


@pytest.mark.parametrize("memory", [0, np.inf])
def test_no_fold_goes_far_past_a_saturated_model(monkeypatch, memory):
    X, signal, _ = regression(60, 5)
    scored = []

    def scorer(model, X, y):
        scored.append(model.alpha_)
        return -model.alpha_

    monkeypatch.setattr("skbregman.model_selection._team.memory_limit", lambda: memory)
    X[:, 0] += 20 * np.sign(signal)
    search = PathCV(SparseClassifier(ridge=1e-7), scoring=scorer).fit(X, signal > 0)
    assert search.path_.stopped_early
    assert len(set(scored)) == len(search.path_.alphas)


def test_a_fall_must_be_large_long_and_shared_by_the_folds():
    stop, levels = EarlyStop(10, 0.0), np.arange(30)
    peak = np.tile(-1 - 0.01 * np.abs(levels - 15.0), (5, 1))
    assert stop.falls(peak) == [30]
    assert not stop.falls(peak[:, :19])
    assert not stop.falls(peak / 100 - 1)
    outlier = np.tile(-1 + 0.001 * levels, (5, 1))
    outlier[0, 10:] -= 5
    assert not stop.falls(outlier)
    assert stop.falls(outlier, crowded=25) == [30]


# --- Tall data under the squared loss, which is condensed to its moments ---


@given(st.integers(0, 10**6))
def test_stand_in_rows_have_the_moments_of_all_the_rows(seed):
    rng = np.random.default_rng(seed)
    table = rng.standard_normal((40, 6)) * 10.0 ** rng.integers(-6, 6, 6) + rng.integers(0, 3, 6)
    table[:, 1], table[:, 3] = 0.1, -2 * table[:, 0]
    weights, cut = rng.uniform(0.1, 3, 40), rng.integers(1, 39)
    data = Data(as_source(table[:, :-1].copy()), table[:, -1], weights)
    parts = [Moments.of(data.take(rows)) for rows in np.split(np.arange(40), [cut])]
    rows = Moments.merged(parts).as_rows()
    short, sizes = (
        np.c_[rows.X.matrix, rows.y],
        np.where(np.ptp(table, axis=0), table.std(axis=0), 1),
    )
    assert len(short) <= 8 and (short[:, 1] == 0.1).all()
    means = short.mean(axis=0) - np.average(table, axis=0, weights=weights)
    assert_allclose(means / sizes, 0, atol=1e-8)
    covariances = np.cov(short.T, ddof=0) - np.cov(table.T, ddof=0, aweights=weights)
    assert_allclose(covariances / np.outer(sizes, sizes), 0, atol=1e-8)


@pytest.mark.parametrize(
    "cv", [KFold(4), ShuffleSplit(3, random_state=0)], ids=["k-fold", "random"]
)
@pytest.mark.parametrize("intercept", [False, True])
def test_a_tall_search_matches_lassocv(cv, intercept):
    X, y, _ = regression(2500, 15, noise=6.0)
    X, y, weights = X + 0.5, y + 2, np.random.default_rng(0).uniform(0.5, 2, 2500)
    X[:600, 3], X[600:, 3] = X[:600, 0], 0.0
    alphas, model = np.geomspace(2, 0.01, 12), clone(LASSO).set_params(fit_intercept=intercept)
    ours = PathCV(model, alphas=alphas, cv=cv).fit(X, y, weights)
    theirs = LassoCV(alphas=alphas, cv=cv, tol=1e-12, fit_intercept=intercept).fit(X, y, weights)
    assert_allclose(-ours.cv_results_["mean_test_score"], theirs.mse_path_.mean(axis=1), rtol=1e-6)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("offset", [1e4, 1e12])
def test_a_tall_path_is_certified_on_the_real_rows_despite_an_offset(offset):
    X, y, _ = regression(2500, 8, noise=3.0)
    X[:, 0] += offset
    path, centred = regularization_path(LASSO, X, y, alphas=20), X - X[0]
    centred -= centred.mean(axis=0)
    expected = lasso_path(centred, y - y.mean(), alphas=path.alphas, tol=1e-13)[1]
    assert_allclose(path.coefs, expected.T, atol=1e-6)


def test_a_scorer_sees_the_real_rows_of_a_tall_search():
    X, y, _ = regression(2500, 8, noise=3.0)
    alphas, scoring = [1.0, 0.1], "neg_median_absolute_error"
    ours = PathCV(LASSO, alphas=alphas, scoring=scoring).fit(X, y).cv_results_
    theirs = GridSearchCV(LASSO, {"alpha": alphas}, scoring=scoring).fit(X, y).cv_results_
    assert_allclose(ours["mean_test_score"], theirs["mean_test_score"], rtol=1e-6)


def test_a_tall_path_and_default_fit_equal_those_on_all_the_rows():
    X, y, _ = regression(2500, 30, k=10, correlation=0.6, noise=8.0)
    path = regularization_path(LASSO, X, y, alphas=30)
    expected = lasso_path(X - X.mean(axis=0), y - y.mean(), alphas=path.alphas, tol=1e-13)[1]
    assert_allclose(path.coefs, expected.T, atol=1e-5)
    errors = y - path.coefs @ X.T - path.intercepts[:, None]
    assert_allclose(path.losses, np.mean(errors**2, axis=1) / 2)
    # A sparse X is never condensed.
    short, whole = (SparseRegressor().fit(matrix, y) for matrix in (X, sparse.csc_array(X)))
    assert short.alpha_ == pytest.approx(whole.alpha_)
    assert_allclose(short.coef_, whole.coef_, atol=1e-5)


# --- First-order steps that are finished by Newton steps ---


def test_a_chosen_step_converges_in_few_iterations_on_correlated_columns():
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(150, 1)) + 0.3 * rng.exponential(size=(150, 30))
    y = X[:, :5].sum(axis=1) * rng.gamma(20, 0.05, 150)
    for model in (ISNonnegRegressor(0.001, penalty="l1"), SparseRegressor(0.01, penalty="l1")):
        best = model.fit(X, y).objective_
        for step_size in (0.3, 3.0):
            stepped = clone(model).set_params(step_size=step_size).fit(X, y)
            assert stepped.n_iter_ == len(stepped.history_) < 100
            assert stepped.objective_ == pytest.approx(best)
            assert check_fixed_point(stepped, X, y).status == "converged"


def test_a_step_from_an_exact_solution_keeps_its_size():
    for seed in range(25):
        X, y, _ = regression(60, 25, k=8, correlation=0.7, noise=2.0, seed=seed)
        model = SparseRegressor(0.1, step_size=0.5).fit(X, y)
        assert model.converged_ and model.step_size_ == pytest.approx(0.5)


# --- Small integers, which are read in place ---


@pytest.mark.parametrize(("dtype", "order"), [(np.int8, "C"), (np.uint8, "F"), (bool, "C")])
@each(ALL)
def test_small_integers_give_the_fit_of_their_floats(case, dtype, order):
    X, y = case.data()
    ranks = X.argsort(axis=0).argsort(axis=0) / len(X)
    levels = ranks > 0.2 if dtype is bool else 1 + ranks * (np.iinfo(dtype).max - 1)
    small = np.asarray(levels, dtype=dtype, order=order)
    kept, floats = small.copy(), small.astype(np.float64)
    assert_allclose(
        case.fit(small, y).predict(small), case.fit(floats, y).predict(floats), rtol=1e-5, atol=1e-6
    )
    assert_array_equal(small, kept)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool])
def test_a_wide_fit_on_small_integers_allocates_under_half_of_x(dtype):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2 if dtype is bool else 3, (1500, 24_000), dtype=np.uint8).view(dtype)
    y = rng.normal(X[:, :6].sum(axis=1))
    tracemalloc.start()
    model = SparseRegressor().fit(X, y)
    model.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(model.coef_).tolist() == list(range(6))
    assert peak < X.nbytes / 2


def test_a_factorisation_by_panels_equals_the_sparse_one():
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.exponential(size=(400, 2)) @ rng.exponential(size=(2, 250))).astype(
        np.uint8
    )
    dense, stored = (BregmanNMF(2, random_state=0).fit(M) for M in (X, sparse.csr_array(X)))
    assert dense.objective_ == pytest.approx(stored.objective_)
