"""SparseClassifier, the Poisson loss and SigmoidRegressor, against other solvers."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import least_squares, minimize
from scipy.special import expit, logsumexp
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

from skbregman import SigmoidRegressor, SparseClassifier, SparseRegressor
from skbregman.diagnostics import check_fixed_point
from skbregman.exceptions import DegenerateFitWarning

from .reference import PENALTIES, brute_prox, penalty_value, regression


def classes(count, n=300, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    scores = X[:, :3] @ rng.standard_normal((3, count))
    return X, np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)


def l1_minimum(loss_and_gradient, size, free, alpha):
    """The l1-penalised minimiser by L-BFGS-B on the positive and negative parts."""
    prices = alpha * (np.arange(size) < size - free)

    def objective(parts):
        value, gradient = loss_and_gradient(parts[:size] - parts[size:])
        return value + np.tile(prices, 2) @ parts, np.append(prices + gradient, prices - gradient)

    options = {"ftol": 0, "gtol": 1e-11, "maxiter": 10_000}
    parts = minimize(
        objective,
        np.zeros(2 * size),
        jac=True,
        bounds=[(0, None)] * 2 * size,
        options=options,
        method="L-BFGS-B",
    ).x
    return parts[:size] - parts[size:]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("count", [2, 3])
def test_unpenalised_logistic_matches_scikit_learn(count, layout):
    X, y = classes(count)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    theirs = LogisticRegression(C=1e14, tol=1e-12, solver="newton-cg").fit(X, y, weights)
    ours = SparseClassifier(0.0).fit(layout(X), y, weights)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    assert_allclose(ours.predict_log_proba(X), theirs.predict_log_proba(X), atol=1e-4)


def test_l1_logistic_matches_statsmodels():
    X, y = classes(2)
    levels = np.append(0, np.full(6, 0.02 * 300))
    theirs = sm.Logit(y, sm.add_constant(X)).fit_regularized(alpha=levels, disp=0, acc=1e-14).params
    ours = SparseClassifier(0.02, penalty="l1", standardize=False).fit(X, y)
    assert_allclose(np.append(ours.intercept_, ours.coef_), theirs, atol=1e-5)


def test_l1_multinomial_matches_scikit_learn():
    X, y = classes(3)
    theirs = LogisticRegression(C=1 / 6, l1_ratio=1.0, solver="saga", tol=1e-12, max_iter=10**4)
    if theirs.get_params().get("penalty") == "l2":
        theirs.set_params(penalty="elasticnet")
    ours = SparseClassifier(0.02, penalty="l1", standardize=False).fit(X, y)
    assert_allclose(ours.coef_, theirs.fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize("count", [2, 3])
def test_l1_squared_hinge_matches_liblinear(count):
    X, y = classes(count)
    theirs = LinearSVC(penalty="l1", C=1 / 15, fit_intercept=False, tol=1e-10, max_iter=10**5)
    ours = SparseClassifier(0.05, penalty="l1", loss="squared_hinge", standardize=False)
    assert_allclose(
        ours.set_params(fit_intercept=False).fit(X, y).coef_, theirs.fit(X, y).coef_, atol=1e-5
    )
    assert not hasattr(ours, "predict_proba")


@pytest.mark.parametrize("count", [2, 3])
def test_large_sparse_support_meets_the_optimality_conditions(count):
    rng = np.random.default_rng(0)
    X = sparse.random(2000, 2500, 0.005, "csr", random_state=0)
    y = np.argmax(X @ rng.standard_normal((2500, count)) + rng.gumbel(size=(2000, count)), axis=1)
    model = SparseClassifier(1.5e-4, penalty="l1", standardize=False).fit(X, y)
    gradient = (X.T @ (model.predict_proba(X) - np.eye(count)[y])).T[-len(model.coef_) :] / 2000
    assert model.diagnostics_.support_size > 700
    assert np.abs(gradient).max() < 1.5e-4 * 1.001
    assert_allclose(
        gradient[model.coef_ != 0], -1.5e-4 * np.sign(model.coef_[model.coef_ != 0]), 1e-3
    )


def test_poisson_matches_statsmodels_and_lbfgsb():
    X, eta, _ = regression(200, 5)
    y, A = np.random.default_rng(0).poisson(np.exp(eta / 4 + 1)), np.c_[X, np.ones(200)]
    ours = SparseRegressor(0.0, loss="poisson").fit(X, y)
    theirs = sm.GLM(y, A, sm.families.Poisson()).fit(tol=1e-12)
    assert_allclose(np.append(ours.coef_, ours.intercept_), theirs.params, atol=1e-5)
    assert ours.objective_ == pytest.approx(theirs.deviance / 400)
    assert_allclose(ours.predict(X), theirs.mu, rtol=1e-4)
    expected = l1_minimum(
        lambda b: (np.mean(np.exp(A @ b) - y * (A @ b)), A.T @ (np.exp(A @ b) - y) / 200), 6, 1, 0.3
    )
    ours.set_params(alpha=0.3, penalty="l1", standardize=False).fit(X, y)
    assert_allclose(np.append(ours.coef_, ours.intercept_), expected, atol=1e-5)


def mean_loss(loss, y, eta):
    """The manual's formulas. `eta` has a column for each output."""
    if loss == "multinomial":
        return np.mean(logsumexp(eta, axis=1) - eta[np.arange(len(y)), y])
    eta, sign = eta[:, 0], 2 * y - 1
    if loss == "poisson":
        return np.mean(np.exp(eta) - y - y * (eta - np.log(np.maximum(y, 1))))
    if loss == "sigmoid":
        return np.mean((y - expit(eta)) ** 2) / 2
    if loss == "squared_hinge":
        return np.mean(np.maximum(1 - sign * eta, 0) ** 2)
    return np.mean(np.logaddexp(0, -sign * eta))


def null_curvature(loss, y):
    shares = np.bincount(y) / len(y) if loss == "multinomial" else y.mean()
    variance = np.mean(shares * (1 - shares))
    return {"poisson": y.mean(), "sigmoid": variance**2, "squared_hinge": 2}.get(loss, variance)


def assert_fixed_point_by_brute_force(model, loss, X, y):
    """The objective is the manual's, and a step on it, by differences and a grid, moves nothing."""
    Z, scale = np.c_[(X - X.mean(axis=0)) / X.std(axis=0), np.ones(len(X))], null_curvature(loss, y)
    coef = np.atleast_2d(model.coef_)
    u = np.c_[coef * X.std(axis=0), model.intercept_ + coef @ X.mean(axis=0)]

    def value(t):
        return penalty_value(model.penalty, scale * t, model.alpha_) / scale

    ridge = getattr(model, "ridge_", 0.0)
    expected = mean_loss(loss, y, Z @ u.T) + np.sum(value(u[:, :-1]) + ridge * u[:, :-1] ** 2 / 2)
    assert model.objective_ == pytest.approx(expected, rel=1e-9)
    steps = 1e-5 * np.eye(u.size).reshape(-1, *u.shape)
    rises = [mean_loss(loss, y, Z @ (u + h).T) - mean_loss(loss, y, Z @ (u - h).T) for h in steps]
    gradient, slack = np.reshape(rises, u.shape) / 2e-5, 1e-4 * model.alpha_
    assert_allclose(gradient[:, -1], 0, atol=slack)
    u, gradient = u[:, :-1].ravel(), (gradient + ridge * u)[:, :-1].ravel()
    if model.solver_ == "lla":
        slopes = (value(np.abs(u) + 1e-7) - value(u)) / 1e-7
        assert (
            np.where(u, np.abs(gradient + np.sign(u) * slopes), abs(gradient) - slopes).max()
            < slack
        )
        return
    rho = np.ravel(model.diagnostics_.inverse_step) * np.ones(len(u)) + ridge
    mapped = [brute_prox(value, z, 1 / r) for z, r in zip(u - gradient / rho, rho)]
    assert_allclose(rho * (u - mapped), 0, atol=slack)


@pytest.mark.parametrize("solver", ["coordinate", "thresholding", "lla"])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ["log_loss", "multinomial", "squared_hinge", "poisson", "sigmoid"])
def test_every_penalty_and_solver_is_certified(loss, penalty, solver):
    X, y = classes(3 if loss == "multinomial" else 2, p=15, seed=1)
    model = SparseClassifier(loss=loss.replace("multinomial", "log_loss"))
    if loss == "poisson":
        model, y = SparseRegressor(loss=loss), np.random.default_rng(0).poisson(np.exp(X[:, 0] + 1))
    elif loss == "sigmoid":
        model, y = SigmoidRegressor("auto"), expit(X[:, 0]) + 0.05 * np.sin(np.arange(300))
    model.set_params(alpha="universal", penalty=penalty, solver=solver)
    if solver == "lla" and penalty in ("l0", "bridge"):
        with pytest.raises(ValueError, match="slope at zero"):
            model.fit(X, y)
        return
    assert check_fixed_point(model.fit(X, y), X, y).status == "converged"
    assert 0 < np.count_nonzero(model.coef_) < model.coef_.size / 2
    assert_fixed_point_by_brute_force(model, loss, X, y)
    assert check_fixed_point(model.set_params(alpha="auto").fit(X, y), X, y).status == "converged"
    assert_fixed_point_by_brute_force(model, loss, X, y)


@pytest.mark.parametrize(
    "options",
    [{"ridge": 0.0}, {"alpha": "universal"}, {"alpha": 0.0}, {"alpha": 0.01, "solver": "lla"}],
    ids=str,
)
def test_separable_classes_warn_and_stay_finite(options):
    X = np.random.default_rng(0).standard_normal((100, 5))
    with pytest.warns(DegenerateFitWarning, match="separation"):
        model = SparseClassifier(**options).fit(X, X[:, 0] > 0)
    assert np.isfinite(model.coef_).all()
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    assert model.score(X, X[:, 0] > 0) == 1


def test_one_separable_class_warns_and_overlap_does_not():
    X, y = load_iris(return_X_y=True)
    with pytest.warns(DegenerateFitWarning, match="separation"):
        SparseClassifier(0.0).fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        SparseClassifier(0.0).fit(X[y > 0], y[y > 0])
        SparseClassifier(0.01, l1_ratio=0.9).fit(X, y)


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0.0}, {"standardize": False}, {"step_size": 1e3}], ids=str
)
def test_huge_counts(options):
    x = np.linspace(0, 4000, 200)
    y = np.random.default_rng(0).poisson(np.exp(x * np.log(1e8) / 4000))
    model = SparseRegressor(loss="poisson", **options).fit(x[:, None], y)
    assert model.coef_[0] == pytest.approx(np.log(1e8) / 4000, rel=1e-3)
    assert np.isfinite(model.predict([[1e9]])).all()


@pytest.mark.parametrize(
    "options", [{}, {"solver": "quadratic"}, {"acceleration": "second"}], ids=str
)
def test_sigmoid_matches_least_squares(options):
    X, eta, _ = regression(150, 4, noise=0)
    y = expit(eta / 2 - 0.5) + 0.05 * np.random.default_rng(0).standard_normal(150)
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    theirs = least_squares(lambda b: expit(X @ b[1:] + b[0]) - y, np.zeros(5), **tight).x
    ours = SigmoidRegressor(**options).fit(X, y)
    assert_allclose(np.append(ours.intercept_, ours.coef_), theirs, atol=1e-5)


def test_sigmoid_iterates_are_the_papers():
    X, eta, _ = regression(50, 4)
    y, beta = expit(eta), np.zeros(4)
    for _ in range(4):
        u = expit(X @ beta)
        beta += np.linalg.solve(X.T * (0.1 * y + 0.08) @ X, X.T @ (u * (1 - u) * (y - u)))
    model = SigmoidRegressor(fit_intercept=False, step_size=1, acceleration=None, max_iter=4)
    with pytest.warns(ConvergenceWarning):
        assert_allclose(model.fit(X, y).coef_, beta, atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "quadratic"])
def test_sigmoid_with_more_features_than_rows(solver):
    X, eta, coef = regression(100, 150, noise=0)
    y = expit(eta / 2) + 0.02 * np.random.default_rng(0).standard_normal(100)
    model = SigmoidRegressor("auto", solver=solver).fit(X, y)
    assert_allclose(model.coef_, coef / 2, atol=0.1)


def test_sigmoid_warns_of_percentages():
    X, eta, _ = regression()
    with pytest.warns(DegenerateFitWarning, match="proportions"):
        SigmoidRegressor().fit(X, 100 * expit(eta))
