"""BregmanNMF's alpha_W, alpha_H and l1_ratio, against scikit-learn and the formula itself."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import kl_div
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from skbregman import BregmanNMF
from skbregman.diagnostics import check_fixed_point

from .reference import SEEDS

DIVERGENCES = {
    2: lambda X, fit: (X - fit) ** 2 / 2,
    1: kl_div,
    0: lambda X, fit: X / fit - np.log(X / fit) - 1,
}


def matrix(seed=0, missing=0.0):
    rng = np.random.default_rng(seed)
    X = rng.gamma(1, 1, (20, 2)) @ rng.gamma(1, 1, (2, 12)) * rng.gamma(30, 1 / 30, (20, 12)) + 0.1
    return np.where(rng.random(X.shape) < missing, np.nan, X)


def objective(model, X, W, H):
    def net(A):
        return np.sum(model.l1_ratio * A + (1 - model.l1_ratio) * A**2 / 2)

    alpha_H = model.alpha_W if model.alpha_H == "same" else model.alpha_H
    penalty = model.alpha_W * X.shape[1] * net(W) + alpha_H * X.shape[0] * net(H)
    return np.nansum(DIVERGENCES[model.beta_loss](X, W @ H)) + penalty


@given(
    seed=SEEDS,
    beta=st.sampled_from([0, 1, 2]),
    l1_ratio=st.sampled_from([0.0, 0.4, 1.0]),
    alpha_H=st.sampled_from(["same", 0.002]),
    missing=st.sampled_from([0.0, 0.15]),
)
def test_no_nearby_factors_are_better(seed, beta, l1_ratio, alpha_H, missing):
    X, options = matrix(seed, missing), {"alpha_W": 0.02, "alpha_H": alpha_H, "l1_ratio": l1_ratio}
    model = BregmanNMF(2, beta_loss=beta, tol=1e-6, random_state=0, **options)
    W, H = model.fit_transform(X), model.components_
    assert model.objective_ == pytest.approx(objective(model, X, W, H))
    assert model.reconstruction_err_**2 / 2 == pytest.approx(np.nansum(DIVERGENCES[beta](X, W @ H)))
    assert_allclose(model.transform(X), W, atol=1e-6)
    assert check_fixed_point(model, X).status == "converged"
    polished = minimize(
        lambda x: objective(model, X, x[:40].reshape(20, 2), x[40:].reshape(2, 12)),
        np.append(W, H),
        bounds=[(1e-12, None)] * 64,
        options={"maxiter": 5},
    )
    assert polished.fun > model.objective_ * (1 - 1e-7)


@pytest.mark.parametrize(
    ("beta", "solver", "l1_ratio"), [(2, "cd", 0.5), (1, "mu", 1.0), (0, "mu", 1.0)]
)
def test_equals_scikit_learns_fit(beta, solver, l1_ratio):
    X, options = matrix(), {"alpha_W": 0.03, "alpha_H": 0.01, "l1_ratio": l1_ratio}
    ours = BregmanNMF(2, beta_loss=beta, tol=1e-8, random_state=0, **options)
    theirs = NMF(2, beta_loss=beta, solver=solver, init="custom", tol=0, max_iter=3000, **options)
    # Their multiplicative steps cannot leave a zero, so they start from a rough copy of our fit.
    W, rng = ours.fit_transform(X), np.random.default_rng(0)
    start = [A * rng.uniform(0.7, 1.4, A.shape) for A in (W, ours.components_)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        assert_allclose(theirs.fit_transform(X, W=start[0], H=start[1]), W, atol=1e-4)
    assert_allclose(theirs.components_, ours.components_, atol=1e-4)
    assert ours.reconstruction_err_ == pytest.approx(theirs.reconstruction_err_, rel=1e-5)


@pytest.mark.parametrize("beta", [1, 2])
def test_sparse_storage_and_the_papers_steps_give_the_same_fit(beta):
    X = np.round(matrix(missing=0.1))
    model = BregmanNMF(2, beta_loss=beta, alpha_W=0.05, l1_ratio=0.5, random_state=0)
    expected = model.fit(X).objective_
    assert model.fit(sparse.csr_array(X)).objective_ == pytest.approx(expected, rel=1e-6)
    assert model.set_params(solver="mirror").fit(X).objective_ == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_a_great_penalty_leaves_nothing(l1_ratio):
    X = matrix()
    model = BregmanNMF(2, beta_loss=2, alpha_W=100.0, l1_ratio=l1_ratio, random_state=0)
    assert not model.fit_transform(X).any()
    assert model.objective_ == pytest.approx(np.sum(X**2) / 2)


@pytest.mark.parametrize("options", [{"alpha_W": -1}, {"alpha_H": "other"}, {"l1_ratio": 2}])
def test_bad_penalties_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        BregmanNMF(1, **options).fit(matrix())
