"""Bounds on the coefficients, and the screener's constraint on their signs."""

from itertools import combinations

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import lsq_linear, minimize, nnls
from sklearn.base import clone
from sklearn.datasets import load_diabetes

from skbregman import (
    PathCV,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    ThresholdingRule,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point
from skbregman.penalties import make_penalty, resolve_shape

from .catalog import PENALIZED, assert_same_fit, each
from .reference import PENALTIES, SEEDS, firm, penalty_value, regression

few = settings(max_examples=4)
SOLVERS = [{}, {"solver": "lla"}, {"acceleration": "first"}, {"acceleration": "second"}]


def random_bounds(rng, size):
    return tuple(rng.choice([0, 0.1, 0.5, 1.5, np.inf], (2, size)) * [[-1], [1]])


@pytest.mark.parametrize("name", [*PENALTIES, "own"])
@few
@given(seed=SEEDS)
def test_the_prox_is_the_best_point_between_the_bounds(name, seed):
    rng = np.random.default_rng(seed)
    rule = ThresholdingRule(firm) if name == "own" else name
    bounds = rng.uniform(0, 3, (2, 40)) * [[-1], [1]]
    penalty = make_penalty(resolve_shape(rule), np.ones(40), alpha=0.8, scale=1.3, bounds=bounds)
    z, rho = 3 * rng.standard_normal(40), 10 ** rng.uniform(-1.3, 1, 40)

    def cost(u):
        return (
            rho * (u - z) ** 2 / 2 + penalty_value(name.replace("own", "mcp"), 1.3 * u, 0.8) / 1.3
        )

    found, grid = penalty.prox(z, rho), np.vstack([np.linspace(*bounds, 4001), np.zeros(40)])
    assert_allclose(np.clip(found, *bounds), found, rtol=1e-14)
    assert (cost(found) <= cost(grid).min(axis=0) + 1e-9).all()


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", SOLVERS, ids=str)
@few
@given(seed=SEEDS)
def test_equals_bounded_least_squares(options, storage, seed):
    X, y, _ = regression(60, 12, 6, correlation=0.8, seed=seed)
    rng = np.random.default_rng(seed)
    X, weights = X * rng.uniform(0.3, 3, 12), rng.uniform(0.5, 2, 60)
    lower, upper = random_bounds(rng, 12)
    upper += 0.01
    model = SparseRegressor(0.0, bounds=(lower, upper), tol=1e-10, **options)
    model.fit(storage(X), y, weights)
    A, limits = np.c_[X, np.ones(60)], (np.append(lower, -np.inf), np.append(upper, np.inf))
    expected = lsq_linear(A * weights[:, None] ** 0.5, y * weights**0.5, limits, "bvls", 1e-14)
    assert_allclose(np.append(model.coef_, model.intercept_), expected.x, atol=1e-6)
    assert (lower <= model.coef_).all() and (model.coef_ <= upper).all()


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_bounded_logistic_lasso_equals_lbfgs(options):
    X, signal, _ = regression(150, 10, 5)
    signs = np.sign(signal + 2 * np.random.default_rng(0).logistic(size=150))

    def objective(theta):
        margins = signs * (X @ (theta[:10] - theta[10:20]) + theta[20])
        return np.logaddexp(0, -margins).mean() + 0.02 * theta[:20].sum()

    limits = [(0, 0.4)] * 10 + [(0, 0.2)] * 10 + [(None, None)]
    theta = minimize(objective, np.zeros(21), bounds=limits, tol=1e-14).x
    model = SparseClassifier(0.02, penalty="l1", bounds=(-0.2, 0.4), standardize=False, **options)
    assert_allclose(model.fit(X, signs).coef_[0], theta[:10] - theta[10:20], atol=1e-4)
    assert np.isin(model.coef_, [-0.2, 0.4]).any()


def has_bounds(case):
    return "bounds" in case.estimator.get_params()


@each(PENALIZED, has_bounds)
def test_default_fits_and_paths_reach_their_bounds_exactly(case):
    X, y = case.data()
    limit = 0.8 * np.abs(case.fit(X, y).coef_).max()
    model = case.fit(X, y, bounds=(-limit, limit))
    assert np.abs(model.coef_).max() == limit
    assert model.converged_ and check_fixed_point(model, X, y).status == "converged"
    path = regularization_path(model, X, y, alphas=20)
    assert path.converged.all() and np.abs(path.coefs).max() == limit


@each(PENALIZED, has_bounds)
def test_bounds_that_are_not_reached_change_nothing(case):
    X, y = case.data()
    assert_allclose(case.fit(X, y, bounds=(-50, 50)).coef_, case.fit(X, y).coef_, atol=0.02)
    assert_same_fit(case.fit(X, y, bounds=(0, None)), case.fit(X, y, positive=True))


@pytest.mark.parametrize("penalty", [*PENALTIES, ThresholdingRule(firm)], ids=str)
def test_wide_paths_are_certified(penalty):
    X, y, _ = regression(60, 300, 8, correlation=0.7)
    lower, upper = random_bounds(np.random.default_rng(0), 300)
    model = SparseRegressor(penalty=penalty, bounds=(lower, upper))
    path = regularization_path(model, X, y, alphas=15, eps=0.1)
    assert path.converged.all() and path.support_sizes[-1] > 3
    assert (lower <= path.coefs).all() and (path.coefs <= upper).all()


def test_a_search_on_real_data_and_a_fit_in_chunks():
    X, y = load_diabetes(return_X_y=True)
    model = SparseRegressor(penalty="l1", bounds=(-200, 400))
    search = PathCV(model).fit(X, y)
    assert (search.coef_.min(), search.coef_.max()) == (-200, 400) and search.score(X, y) > 0.48
    chunked = clone(model).fit(da.from_array(X, (150, -1)), y)
    assert_allclose(chunked.coef_, model.fit(X, y).coef_, atol=1e-3)


def test_the_certificate_notices_a_coefficient_that_should_leave_its_bound():
    X, y, _ = regression()
    model = SparseRegressor(0.0, bounds=(-0.5, 0.5)).fit(X, y)
    assert check_fixed_point(model, X, y).stationarity_gap < 1e-6
    assert check_fixed_point(model, X, -y).stationarity_gap > 0.1


def test_a_bound_keeps_separable_classes_finite_and_a_robust_start_feasible():
    X, y, _ = regression(80, 3)
    with np.testing.assert_no_warnings():
        model = SparseClassifier(0.0, bounds=(-5, 5)).fit(X, X[:, 0] > 0)
        robust = TukeyRegressor(0.0, bounds=(-0.5, 0.5)).fit(X, y)
    assert model.coef_[0, 0] == 5 and not robust.outliers_.any()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (1.0, "a pair"),
        ("ab", "a pair"),
        ([(0, 1)] * 12, "a pair"),
        ((np.zeros(5), 1), r"lower bounds must .* \(12,\)"),
        ((0.1, 2), "allow a coefficient of zero.* feature 0"),
        ((None, np.append(np.ones(11), -1)), "feature 11"),
        ((np.nan, 1), "NaN"),
        (("low", 1), "real numbers"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    X, y, _ = regression()
    with pytest.raises(ValueError, match=message):
        SparseRegressor(bounds=bounds).fit(X, y)


# --- The screener ---


@few
@given(seed=SEEDS)
def test_no_exchange_improves_a_positive_subset(seed):
    X, y, _ = regression(50, 10, 6, correlation=0.6, seed=seed)
    X, y = X - X.mean(axis=0), y - y.mean()
    model = QuantileScreener(3, positive=True).fit(X, y)
    chosen = set(model.get_support(indices=True))
    assert len(chosen) == 3 and model.coef_.min() >= 0
    near = [list(s) for s in combinations(range(10), 3) if len(chosen & set(s)) >= 2]
    best = min(nnls(X[:, subset], y)[1] for subset in near)
    assert np.linalg.norm(y - model.predict(X)) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"solver": "thresholding"}, {"keep": [1], "ridge": 0.01}])
@pytest.mark.parametrize("loss", ["squared_error", "log_loss", "poisson"])
def test_a_positive_screener_passes_over_a_larger_negative_effect(loss, options):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 60))
    eta = 0.6 * X[:, 0] - 0.8 * X[:, 1] + 0.6 * X[:, 2]
    y = {
        "squared_error": eta + rng.standard_normal(400),
        "log_loss": 2 * eta + rng.logistic(size=400) > 0,
        "poisson": rng.poisson(np.exp(eta / 2 + 1)),
    }[loss]
    for count in ("auto", 2 + len(options.get("keep", []))):
        model = QuantileScreener(count, loss=loss, positive=True, **options).fit(X, y)
        assert np.flatnonzero(model.coef_).tolist() == [0, 2]
        assert check_fixed_point(model, X, y).status == "converged"


@pytest.mark.parametrize("bounds", [(None, None), (-np.inf, [np.inf] * 8)])
@pytest.mark.parametrize("groups", [None, np.arange(8) // 2])
def test_infinite_bounds_are_no_bounds(bounds, groups):
    case, options = PENALIZED["tukey"], {"alpha": 0.0, "feature_groups": groups}
    X, y = case.data()
    assert_same_fit(case.fit(X, y, bounds=bounds, **options), case.fit(X, y, **options), 1e-12)
