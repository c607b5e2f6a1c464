import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import kl_div
from sklearn.datasets import load_digits
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from skbregman import BregmanNMF, ISNonnegRegressor
from skbregman.diagnostics import check_fixed_point
from skbregman.exceptions import DegenerateFitWarning

from .reference import SEEDS

SOLVERS = [{}, {"acceleration": None}, {"acceleration": "first"}, {"acceleration": "second"}]
DIVERGENCES = {
    "kullback-leibler": kl_div,
    "itakura-saito": lambda x, fit: x / fit - np.log(x / fit) - 1,
    "frobenius": lambda x, fit: (x - fit) ** 2 / 2,
}


def spectra(frames=None, n=120, p=8, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.exponential(size=(n, p)) ** 2 + 0.01
    coef = rng.uniform(0.5, 2, (p, frames or 1)) * (np.arange(p) % 2 == 0)[:, None]
    y = X @ coef * rng.gamma(20, 0.05, (n, frames or 1)) * np.geomspace(1, 1e-4, frames or 1)
    return X, y if frames else y[:, 0]


def lbfgsb(X, y, prices=0.0):
    def objective(b):
        fit = X @ b
        value = np.mean(DIVERGENCES["itakura-saito"](y, fit)) + np.sum(prices * b)
        return value, X.T @ ((fit - y) / fit**2) / len(y) + prices

    p, options = X.shape[1], {"ftol": 0, "gtol": 1e-12}
    return minimize(
        objective,
        np.ones(p),
        jac=True,
        bounds=[(1e-14, None)] * p,
        options=options,
        method="L-BFGS-B",
    )


@pytest.mark.parametrize("options", SOLVERS, ids=str)
@pytest.mark.parametrize("alpha", [0.0, 0.01])
@pytest.mark.parametrize("baseline", [False, True])
def test_reaches_lbfgsb_with_exact_zeros(options, alpha, baseline):
    X, y = spectra()
    y = y + baseline
    prices = alpha * np.sqrt(np.mean(X**2, axis=0))
    theirs = (
        lbfgsb(np.c_[X, np.ones(120)], y, np.append(prices, 0))
        if baseline
        else lbfgsb(X, y, prices)
    )
    model = ISNonnegRegressor(
        alpha, penalty="l1", fit_intercept=baseline, max_iter=10**5, **options
    )
    model.fit(X, y)
    assert model.objective_ == pytest.approx(theirs.fun, rel=1e-6)
    assert_array_equal(model.coef_ == 0, theirs.x[:8] < 1e-12)
    assert (model.coef_ == 0).any()
    assert check_fixed_point(model, X, y).status == "converged"


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0.01, "penalty": "l1", "l1_ratio": 0.7}], ids=str
)
@pytest.mark.parametrize("frames", [3, 20])
def test_many_responses_equal_separate_fits(frames, options):
    X, Y = spectra(frames)
    weights = np.random.default_rng(0).uniform(0.5, 2, 120)
    model = ISNonnegRegressor(tol=1e-9, **options).fit(sparse.csr_array(X), Y, weights)
    assert model.predict(X).shape == Y.shape
    singles = [ISNonnegRegressor(tol=1e-9, **options).fit(X, y, weights) for y in Y.T]
    for coef, single in zip(model.coef_, singles):
        assert_allclose(coef, single.coef_, atol=1e-6 * single.coef_.max())
    assert model.objective_ == pytest.approx(sum(single.objective_ for single in singles))
    assert check_fixed_point(model, X, Y, weights).status == "converged"


@pytest.mark.parametrize("alpha", [0.0, "auto"])
@pytest.mark.parametrize("frames", [None, 10])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_scale_of_y_only_scales_the_coefficients(factor, frames, alpha):
    X, y = spectra(frames)
    plain, scaled = (ISNonnegRegressor(alpha).fit(X, y * f) for f in (1, factor))
    assert_allclose(scaled.coef_ / factor, plain.coef_, rtol=1e-7)
    assert scaled.objective_ == pytest.approx(plain.objective_)
    assert scaled.n_iter_ == plain.n_iter_


def test_dictionary_much_wider_than_the_spectrum():
    X, y = spectra(n=60, p=1100)
    y = X[:, :3].sum(axis=1) * np.random.default_rng(0).gamma(20, 0.05, 60)
    model = ISNonnegRegressor(0.01, penalty="l1", standardize=False).fit(X, y)
    assert model.objective_ <= lbfgsb(X, y, 0.01).fun * (1 + 1e-6)


def test_mirror_iterates_are_the_papers():
    X, y = spectra()
    beta = np.full(8, 0.7)
    model = ISNonnegRegressor(standardize=False, step_size=0.5, acceleration=None, max_iter=5)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, y, coef_init=beta)
    for rho in model.history_.inverse_step / y.mean() * 120:
        beta = beta * np.exp(-X.T @ ((X @ beta - y) / (X @ beta) ** 2) / rho)
    assert_allclose(model.coef_, beta)


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_zero_that_should_grow_is_seen_and_released(options):
    X, y = spectra()
    best = ISNonnegRegressor().fit(X, y).coef_
    stuck = ISNonnegRegressor(**options).fit(X[:, 1:], y)
    start = np.append(0, stuck.coef_)
    model = ISNonnegRegressor(**options).fit(X, y, coef_init=start)
    assert_allclose(model.coef_, best, atol=1e-3)
    model.coef_ = start
    assert check_fixed_point(model, X, y).residual > 0.01


def test_regression_names_what_is_wrong_with_the_data():
    X, y = spectra()
    with pytest.raises(ValueError, match="Negative values"):
        ISNonnegRegressor().fit(X - 1, y)
    with pytest.raises(ValueError, match=r"y must be positive.*floor"):
        ISNonnegRegressor().fit(X, np.append(0, y[1:]))
    with pytest.warns(DegenerateFitWarning, match="1 all-zero rows"):
        model = ISNonnegRegressor().fit(np.vstack([X, np.zeros(8)]), np.append(y, 1))
    assert_allclose(model.coef_, ISNonnegRegressor().fit(X, y).coef_)


def low_rank(n=40, p=25, rank=3, seed=0):
    rng = np.random.default_rng(seed)
    return rng.exponential(size=(n, rank)) ** 2 @ rng.exponential(size=(rank, p)) ** 2 + 0.0


@pytest.mark.parametrize("options", SOLVERS, ids=str)
@pytest.mark.parametrize("loss", DIVERGENCES)
@pytest.mark.slow
def test_factorisation_is_as_good_as_scikit_learns(loss, options):
    rng = np.random.default_rng(0)
    X = (low_rank() + 1) * rng.gamma(30, 1 / 30, (40, 25))
    W, H = rng.uniform(1, 3, (40, 3)), rng.uniform(1, 3, (3, 25))
    theirs = NMF(3, beta_loss=loss, solver="mu", init="custom", max_iter=1000, tol=0)
    theirs = DIVERGENCES[loss](
        X, theirs.fit_transform(X, W=W.copy(), H=H.copy()) @ theirs.components_
    ).sum()
    model = BregmanNMF(3, beta_loss=loss, init="custom", **options)
    if options:
        model.set_params(tol=2e-2)
    codes = model.fit_transform(X, W=W, H=H)
    assert model.objective_ == pytest.approx(
        DIVERGENCES[loss](X, model.inverse_transform(codes)).sum()
    )
    assert model.objective_ <= theirs * (1.05 if options else 1 + 1e-6)
    assert_allclose(model.transform(X), codes, atol=1e-10)
    assert check_fixed_point(model, X).status == "converged"


def test_digits_end_below_a_thousand_multiplicative_updates():
    X, rng = load_digits().data[:400], np.random.default_rng(0)
    start = {"W": rng.uniform(0.1, 1, (400, 8)), "H": rng.uniform(0.1, 1, (8, 64))}
    ours = BregmanNMF(8, init="custom").fit(X, **start)
    theirs = NMF(8, beta_loss=1, solver="mu", init="custom", max_iter=1000, tol=0).fit(X, **start)
    assert ours.reconstruction_err_ <= theirs.reconstruction_err_


@pytest.mark.parametrize("loss", DIVERGENCES)
def test_masked_entries_are_recovered(loss):
    X = low_rank(60, 40) + 1
    hidden = np.random.default_rng(0).random(X.shape) < 0.25
    model = BregmanNMF(4, beta_loss=loss, tol=1e-7, random_state=0)
    assert_allclose(
        model.inverse_transform(model.fit_transform(np.where(hidden, np.nan, X))), X, rtol=1e-2
    )


@pytest.mark.parametrize("loss", ["kullback-leibler", "frobenius"])
@pytest.mark.parametrize("missing", [False, True])
def test_sparse_factorisation_equals_dense(loss, missing):
    X = np.random.default_rng(0).poisson(low_rank() / 5).astype(float)
    X[3, 4] = X[7, 0] = np.nan if missing else 2
    start = {
        "W": np.linspace(1, 2, 80).reshape(40, 2),
        "H": np.cos(np.arange(50)).reshape(2, 25) + 2,
    }
    fits = [BregmanNMF(beta_loss=loss, init="custom", tol=1e-7) for _ in range(2)]
    dense, stored = (
        f.inverse_transform(f.fit_transform(M, **start))
        for f, M in zip(fits, (X, sparse.coo_array(X)))
    )
    assert_allclose(stored, dense, atol=1e-3)
    assert fits[1].objective_ == pytest.approx(fits[0].objective_)


@pytest.mark.parametrize("options", [{}, {"solver": "mirror", "tol": 1e-3}], ids=str)
def test_zeros_in_the_data_and_in_the_start(options):
    rng = np.random.default_rng(0)
    X = rng.poisson(low_rank()).astype(float)
    X[5] = X[:, 2] = 0
    W, H = (rng.random(shape) * (rng.random(shape) < 0.5) for shape in ((40, 3), (3, 25)))
    model = BregmanNMF(init="custom", **options)
    codes = model.fit_transform(X, W=W, H=H)
    assert model.objective_ == pytest.approx(
        BregmanNMF(3, random_state=0).fit(X).objective_, rel=0.01
    )
    assert (codes[W == 0] > 0).any()
    assert not codes[5].any()
    assert not model.components_[:, 2].any()
    assert_allclose(model.transform(X), codes)
    assert np.isfinite(model.transform(X + 1)).all()


@given(SEEDS)
def test_factorisation_never_rises_and_ignores_the_scale(seed):
    X = np.random.default_rng(seed).poisson(low_rank(15, 10, 2, seed) + 1).astype(float)
    plain, scaled = (BregmanNMF(2, tol=1e-6, random_state=0).fit(X * f) for f in (1, 1e-12))
    assert plain.history_.decrease.min() > -1e-9 * plain.objective_
    assert scaled.objective_ * 1e12 == pytest.approx(plain.objective_, rel=1e-6)


def test_rank_beyond_one_group_of_components():
    X = low_rank(50, 40, 30)
    with pytest.warns(ConvergenceWarning):
        model = BregmanNMF(30, max_iter=100, tol=1e-12, random_state=0).fit(X)
    assert model.objective_ < 1e-3 * kl_div(X, np.outer(X.sum(1), X.sum(0)) / X.sum()).sum()


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, -1, "Negative values"),
        ({}, np.inf, "infinity"),
        ({"beta_loss": "itakura-saito"}, 0, "must be positive.*floor"),
        ({"beta_loss": 1.5}, 1, "beta_loss must be"),
        ({"init": "custom"}, 1, "Pass both W and H"),
        ({"init": "nndsvd", "n_components": 30}, 1, "use 'random'"),
    ],
)
def test_factorisation_names_what_is_wrong(options, change, message):
    X = low_rank()
    X[0, 0] = change
    with pytest.raises(ValueError, match=message):
        BregmanNMF(**options).fit(X)


@pytest.mark.parametrize("strength", [0.1, 1, 10])
@pytest.mark.parametrize("seed", [1, 4])
def test_frames_of_a_great_dynamic_range_settle_at_once_under_mcp(seed, strength):
    rng = np.random.default_rng(seed)
    atoms = np.exp(np.cumsum(rng.normal(-0.15, 0.8, (80, 12)), axis=0) + rng.normal(0, 2, (80, 1)))
    frames = atoms @ rng.lognormal(0, 3, (12, 10)) * rng.exponential(size=(80, 10))
    model = ISNonnegRegressor(strength / np.median(frames.mean(axis=0)), max_iter=3)
    assert check_fixed_point(model.fit(atoms, frames), atoms, frames).status == "converged"
