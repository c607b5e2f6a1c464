"""The public engine, against the paper's theorems and the textbook algorithms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.special import kl_div
from sklearn.linear_model import Lasso

from skbregman import SparseRegressor
from skbregman.bregman import Burg, Entropy, QuadraticForm, bregman
from skbregman.datasets import make_nonnegative_regression
from skbregman.engine import (
    DC,
    LLA,
    GradientDescent,
    LineSearch,
    MirrorDescent,
    QuantileThresholding,
    Smooth,
    Surrogate,
    Thresholding,
    minimize,
)
from skbregman.penalties import Penalty

from .reference import GAMMAS, SEEDS, penalty_value, regression, soft

ACCELERATIONS = [None, "first", "second"]


def least_squares(X, y):
    return Smooth(lambda eta: np.sum((eta - y) ** 2) / 2, lambda eta: eta - y, X)


def trace(surrogate, x0, **options):
    states = []
    result = minimize(surrogate, x0, callback=states.append, **options)
    return result, states, [np.asarray(x0, float)] + [state.x for state in states]


def assert_rate(errors, first, objectives):
    """The mean error of T + 1 steps is at most the total decrease over T + 1."""
    assert (np.cumsum(errors) <= first - objectives + 1e-8 * abs(first)).all()


@pytest.mark.parametrize("rho", [0.7, 5.0])
@given(seed=SEEDS)
def test_nonconvex_bound_holds_at_any_step(rho, seed):
    rng = np.random.default_rng(seed)
    X, y, x0 = rng.uniform(size=(8, 4)), rng.uniform(1, 2, 8), rng.uniform(0.5, 1, 4)

    def f(x):
        return np.sum(y / (X @ x) + np.log(X @ x))

    def gradient(x):
        return X.T @ (1 / (X @ x) - y / (X @ x) ** 2)

    surrogate = MirrorDescent(Smooth(f, gradient), Entropy())
    result, _, xs = trace(surrogate, x0, inverse_step=rho, max_iter=15)
    errors = [
        rho * (kl_div(a, b) + kl_div(b, a)).sum() - bregman(f, b, a, gradient=gradient)
        for a, b in itertools.pairwise(xs)
    ]
    assert_allclose(result.history.error, errors, rtol=1e-6, atol=1e-8)
    assert_rate(errors, f(x0), result.history.objective)


@pytest.mark.parametrize(
    ("name", "concavity"), [("l1", 0), ("mcp", 1 / 3), ("scad", 1 / 2.7), ("hard", 1)]
)
@given(seed=SEEDS)
def test_thresholding_bound(name, concavity, seed):
    X, y, _ = regression(15, 25, seed=seed)
    x0, norm = np.random.default_rng(seed).uniform(-1, 1, 25), 0.9 * np.linalg.norm(X, 2)
    surrogate = Thresholding(least_squares(X, y), Penalty(name, norm, scale=norm**2))
    result, _, xs = trace(surrogate, x0, inverse_step=norm**2, max_iter=30)
    steps = np.diff(xs, axis=0)
    errors = norm**2 * (2 - concavity) * (steps**2).sum(1) / 2 - ((steps @ X.T) ** 2).sum(1) / 2
    first = np.sum((X @ x0 - y) ** 2) / 2 + penalty_value(name, norm * x0, 1.0).sum()
    assert_rate(errors, first, result.history.objective)
    assert_rate(result.history.error, first, result.history.objective)
    assert (result.history.error >= errors - 1e-8).all()


@pytest.mark.parametrize("name", ["mcp", "scad", "capped_l1"])
@given(seed=SEEDS)
def test_lla_bound(name, seed):
    X, y, _ = regression(25, 8, seed=seed)
    x0, g = np.random.default_rng(seed).uniform(-1, 1, 8), GAMMAS[name]

    def penalty(x):
        return penalty_value(name, x, 0.4).sum()

    def slope(x):
        t = np.abs(x)
        return {
            "mcp": np.maximum(0.4 - t / g, 0),
            "scad": np.clip((0.4 * g - t) / (g - 1), 0, 0.4),
            "capped_l1": 0.4 * (t < 0.4 * g),
        }[name]

    def error(a, b):
        # Δl(a, b) + Δ₋P(b, a) + 2 Σ α Δ̄₁(a, b), written out.
        turn = np.abs(a) - np.abs(b) - np.where(b == 0, np.abs(a), np.sign(b) * (a - b))
        concave = penalty(a) - penalty(b) + slope(a) @ (np.abs(b) - np.abs(a))
        return np.mean((X @ (a - b)) ** 2) / 2 + concave + slope(a) @ turn

    result, _, xs = trace(LLA(least_squares(X / 5, y / 5), Penalty(name, 0.4)), x0, max_iter=8)
    first = np.mean((X @ x0 - y) ** 2) / 2 + penalty(x0)
    errors = [error(a, b) for a, b in itertools.pairwise(xs)]
    assert_allclose(result.history.error, errors, atol=1e-8)
    assert_rate(np.array(errors) - 1e-6, first, result.history.objective)
    model = SparseRegressor(0.4, penalty=name, solver="lla", standardize=False, fit_intercept=False)
    history = model.fit(X, y, coef_init=x0).history_
    assert_rate(history.error, first, history.objective)
    assert history.error[0] == pytest.approx(errors[0], abs=1e-4)


@pytest.mark.parametrize("solver", ["coordinate", "thresholding", "lla"])
@pytest.mark.parametrize("penalty", ["l1", "mcp", "hard", "capped_l1"])
@given(seed=SEEDS)
def test_estimator_histories_obey_the_bound(solver, penalty, seed):
    X, y, _ = regression(40, 90, k=6, seed=seed)
    model = SparseRegressor(0.2, penalty=penalty, solver=solver, tol=1e-3)
    if solver == "thresholding":
        model.set_params(acceleration=None)
    history = model.fit(X, y, coef_init=np.zeros(90)).history_
    assert_rate(history.error, y.var() / 2, history.objective)
    assert_allclose(np.cumsum(history.decrease), y.var() / 2 - history.objective)


@pytest.mark.parametrize("acceleration", ["first", "second"])
@pytest.mark.parametrize("mu", [0.0, 0.5])
@pytest.mark.parametrize("name", ["l1", "mcp"])
@given(seed=SEEDS)
def test_acceleration_bounds_hold_with_the_printed_search(acceleration, mu, name, seed):
    X, y, _ = regression(12, 8, seed=seed)
    x0, target = np.random.default_rng(seed).standard_normal((2, 8))
    penalty = Penalty(name, 0.7)
    lift = penalty.concavity

    def f(x):
        return np.sum((X @ x - y) ** 2) / 2 + penalty_value(name, x, 0.7).sum()

    def gap(a, b):
        return np.sum((X @ (a - b)) ** 2) / 2 - (lift + mu) * np.sum((a - b) ** 2) / 2

    _, states, xs = trace(
        Thresholding(least_squares(X, y), penalty, concavity=lift),
        x0,
        inverse_step=LineSearch(2.0, max_increases=3, carry=False),
        acceleration=acceleration,
        strong_convexity=mu,
        initial_momentum=0.8,
        max_iter=20,
    )
    # The kept part is convex, so the theorems' E is at least the gap at the lookahead.
    bound = 0.2 * (f(x0) - f(target)) + 0.32 * states[0].inverse_step * np.sum((target - x0) ** 2)
    for t, state in enumerate(states):
        theta, rho = state.momentum, state.inverse_step
        assert rho in (2, 4, 8, 16)
        if t:
            last = states[t - 1]
            ratio = last.momentum * (last.inverse_step * last.momentum + mu) / rho
            assert theta**2 / (1 - theta) == pytest.approx(ratio)
            bound *= 1 - theta
        bound -= state.margin + theta * gap(target, state.lookahead)
        anchor = state.anchor
        if acceleration == "first":
            anchor = state.x + rho * (1 - theta) / (rho * theta + mu) * (state.x - xs[t])
        left = (
            f(state.x) - f(target) + theta * (theta * rho + mu) * np.sum((target - anchor) ** 2) / 2
        )
        assert left <= bound + 1e-8 * (1 + abs(bound))


def test_first_acceleration_is_fista():
    X, y, _ = regression(30, 50)
    L = np.linalg.norm(X, 2) ** 2
    surrogate = Thresholding(least_squares(X, y), Penalty("l1", 2.0))
    _, _, xs = trace(surrogate, np.zeros(50), inverse_step=L, acceleration="first", max_iter=60)
    x, z, t = np.zeros(50), np.zeros(50), 1.0
    for ours in xs[1:]:
        new, t_new = soft(z - X.T @ (X @ z - y) / L, 2 / L), (1 + np.sqrt(1 + 4 * t * t)) / 2
        x, z, t = new, new + (t - 1) / t_new * (new - x), t_new
        assert_allclose(ours, x, atol=1e-11)


@pytest.mark.parametrize("acceleration", ["first", "second"])
@given(seed=SEEDS)
def test_linear_rate_under_strong_convexity(acceleration, seed):
    X, y, _ = regression(14, 10, correlation=0.9, seed=seed)
    mu, L = np.linalg.eigvalsh(X.T @ X)[[0, -1]]
    theta, best = 2 / (np.sqrt(4 * L / mu - 3) + 1), np.linalg.lstsq(X, y, rcond=None)[0]
    options = {"strong_convexity": mu, "initial_momentum": theta, "max_iter": 200, "tol": 0}
    surrogate = GradientDescent(least_squares(X, y))
    history = minimize(
        surrogate, np.zeros(10), inverse_step=L - mu, acceleration=acceleration, **options
    ).history
    lowest = np.sum((X @ best - y) ** 2) / 2
    start = (1 - theta) * (y @ y / 2 - lowest) + theta**2 * (L - mu) * best @ best / 2
    assert_allclose(history.momentum, theta)
    assert (
        history.objective - lowest <= start * (1 - theta) ** np.arange(len(history)) + 1e-9
    ).all()


def test_failed_search_falls_back_on_the_best_trial():
    # For f = 50 x² the margin over ρ is (ρ − 100) g² / (2ρ³), which grows with ρ up to 150.
    surrogate = GradientDescent(Smooth(lambda x: 50 * x @ x, lambda x: 100 * x))
    search = LineSearch(1.0, max_increases=3, carry=False)
    history = minimize(surrogate, [1.0], inverse_step=search, max_iter=1).history
    assert history.inverse_step[0] == 8
    assert history.margin[0] == pytest.approx((8 - 100) * 100**2 / (2 * 8**2))


class CountingMatrix(np.ndarray):
    products = 0

    def __matmul__(self, other):
        CountingMatrix.products += 1
        return np.asarray(self) @ other


@pytest.mark.parametrize("acceleration", ["first", "second"])
def test_extrapolated_points_reuse_predictors(acceleration):
    X, y, _ = regression()
    smooth = least_squares(X, y)
    smooth._matrix, CountingMatrix.products = X.view(CountingMatrix), 0
    minimize(
        GradientDescent(smooth),
        np.zeros(12),
        inverse_step=1e3,
        acceleration=acceleration,
        max_iter=20,
    )
    # An iteration: the new predictor, the gradient at the lookahead, and that for the residual.
    assert CountingMatrix.products <= 1 + 3 * 20


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_ready_surrogates_find_known_solutions(acceleration):
    X, y, _coef = regression(60, 10, noise=0.1)
    smooth, zero = least_squares(X, y), np.zeros(10)
    lasso = Lasso(3 / 60, fit_intercept=False, tol=1e-14).fit(X, y).coef_
    subset = np.pad(np.linalg.lstsq(X[:, :3], y, rcond=None)[0], (0, 7))
    for surrogate, expected in [
        (GradientDescent(smooth), np.linalg.lstsq(X, y, rcond=None)[0]),
        (Thresholding(smooth, Penalty("l1", 3.0)), lasso),
        (LLA(smooth, Penalty("l1", 3.0)), lasso),
        (LLA(smooth, Penalty("mcp", 5.0, scale=60)), subset),
        (QuantileThresholding(smooth, 3), subset),
    ]:
        result = minimize(surrogate, zero, acceleration=acceleration, tol=1e-8)
        assert result.converged
        assert_allclose(result.x, expected, atol=1e-7)
        assert ((result.x == 0) == (expected == 0)).all()


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_dc_finds_the_wells(acceleration):
    # x²/2 − |x| has its minima at ±1.
    surrogate = DC(
        lambda x: x @ x / 2, lambda x: np.abs(x).sum(), np.sign, lambda v, r: v / (1 + r)
    )
    result = minimize(surrogate, [0.2, -3.0], acceleration=acceleration, tol=1e-9)
    assert_allclose(result.x, [1, -1], atol=1e-8)
    if acceleration is None:
        assert_rate(result.history.error, 4.52 - 3.2, result.history.objective)


@pytest.mark.parametrize("acceleration", [None, "second"])
def test_mirror_descent_in_each_geometry(acceleration):
    X, y, _ = regression(40, 5, k=5, correlation=0)
    smooth = least_squares(X, y)
    result = minimize(MirrorDescent(smooth, Entropy()), np.ones(5), acceleration=acceleration)
    assert_allclose(result.x, nnls(X, y)[0], atol=1e-6)
    inside = MirrorDescent(least_squares(X, X @ np.arange(1.0, 6)), Burg())
    assert_allclose(
        minimize(inside, np.ones(5), acceleration=acceleration).x, np.arange(1, 6), 1e-6
    )
    newton = MirrorDescent(smooth, QuadraticForm(X.T @ X))
    assert minimize(newton, np.zeros(5), inverse_step=1.0, acceleration=acceleration).n_iter == 1


def test_coordinate_stuck_at_zero_is_not_certified():
    surrogate = MirrorDescent(least_squares(np.eye(2), np.ones(2)), Entropy())
    result = minimize(surrogate, [0.0, 0.5])
    assert (result.status, result.residual) == ("stalled", 1.0)


def test_papers_itakura_saito_acceleration():
    X, y, _ = make_nonnegative_regression(random_state=0)
    smooth = Smooth(lambda e: np.sum(y / e - np.log(y / e) - 1), lambda e: (e - y) / e**2, X)
    surrogate, x0 = MirrorDescent(smooth, Entropy()), np.random.default_rng(0).uniform(size=1000)
    plain = minimize(surrogate, x0, inverse_step=100.0, max_iter=1000, tol=0)
    search = LineSearch(1.0, max_increases=3, carry=False)
    fast = minimize(surrogate, x0, inverse_step=search, acceleration="second", max_iter=49, tol=0)
    assert plain.n_iter == 1000
    assert fast.history.objective.min() <= plain.objective


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_divergence_has_a_status_and_no_nan(acceleration):
    surrogate = GradientDescent(least_squares(*regression()[:2]))
    result = minimize(surrogate, np.zeros(12), inverse_step=0.01, acceleration=acceleration)
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()
    assert np.isfinite(result.history.tolist()).all()
    assert "line search" in result.message


def test_wrong_gradient_is_never_converged():
    result = minimize(GradientDescent(Smooth(lambda x: x @ x, lambda x: -x)), [1.0, 2.0])
    assert not result.converged


def test_callback_stops_the_loop():
    surrogate = GradientDescent(least_squares(*regression()[:2]))
    result = minimize(surrogate, np.zeros(12), callback=lambda state: state.n_iter == 3)
    assert (result.status, result.n_iter) == ("stopped", 3)


class Parabola(Surrogate):
    def objective(self, point):
        return 3 * point.x @ point.x + 1

    def gap(self, point, at):
        return 3 * np.sum((point.x - at.x) ** 2)

    def step(self, at, anchor, inverse_step):
        return anchor.x - 6 * at.x / inverse_step


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_own_surrogate(acceleration):
    result = minimize(Parabola(), [1.0, -2.0], acceleration=acceleration)
    assert result.converged
    assert_allclose(result.x, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("method", "broken", "message"),
    [
        ("step", lambda s, at, anchor, rho: at.x[:1], "must return an array of shape"),
        ("step", lambda s, at, anchor, rho: None, "must return an array of shape"),
        ("step", lambda s, at, anchor, rho: at.x + 1, "does not minimise"),
        ("step", lambda s, at, anchor, rho: np.multiply(at.x, 0.5, out=at.x), "in place"),
        ("gap", lambda s, point, at: 1.0, "must be zero"),
        ("objective", lambda s, point: point.x, "must return a number"),
        ("objective", lambda s, point: np.nan, "inside its domain"),
    ],
)
def test_broken_contract_is_named(method, broken, message):
    with pytest.raises(ValueError, match=message):
        minimize(type("Broken", (Parabola,), {method: broken})(), [1.0, 2.0])


def test_meaningless_options_are_refused():
    smooth = least_squares(np.eye(2), np.ones(2))
    for call, message in [
        (
            lambda: minimize(MirrorDescent(smooth, Entropy()), [1, 1], acceleration="first"),
            "Euclid",
        ),
        (lambda: minimize(MirrorDescent(smooth, Entropy()), [-1, 1]), "outside the domain"),
        (lambda: minimize(GradientDescent(smooth), [1, 1], strong_convexity=1), "need an accel"),
        (lambda: minimize(GradientDescent(smooth), [1, 1], inverse_step=0), "inverse_step"),
        (lambda: minimize(GradientDescent(smooth), [1, 1, 1]), "matrix has"),
        (lambda: LLA(smooth, Penalty("bridge", 1.0)), "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
