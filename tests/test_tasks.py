"""Features that several responses, or several classes, share."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax
from sklearn.linear_model import MultiTaskElasticNet
from sklearn.model_selection import GridSearchCV

from skbregman import (
    MultiTaskSparseRegressor,
    PathCV,
    SparseClassifier,
    SparseRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point
from skbregman.engine._path import coordinate

from .reference import SEEDS, group_lasso, regression

RAW_LASSO = {"penalty": "l1", "standardize": False, "tol": 1e-9}


def tasks(n=60, p=12, count=3, seed=0, correlation=0.5):
    rng = np.random.default_rng(seed)
    X = regression(n, p, correlation=correlation, seed=seed)[0]
    X = np.maximum(X, 0) * rng.uniform(0.5, 2, p)
    coef = rng.choice([-2.0, 2.0], (3, count))
    return X, X[:, :3] @ coef + rng.standard_normal((n, count)) + 10 * np.arange(count)


@pytest.fixture(params=["gram", "columns"])
def working_set(request, monkeypatch):
    """Run a test with each form that a working set takes as it grows."""
    if request.param == "columns":
        monkeypatch.setattr(coordinate, "Path", partial(coordinate.Path, allows_gram=False))


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(60, 12, 3), (30, 150, 5), (40, 9, 1)])
def test_l1_is_the_multi_task_elastic_net(shape, store, working_set):
    X, Y = tasks(*shape)
    weights = np.random.default_rng(0).integers(0, 3, len(X))
    for ratio in (1.0, 0.5):
        model = MultiTaskSparseRegressor(0.1, l1_ratio=ratio, **RAW_LASSO).fit(store(X), Y, weights)
        peer = MultiTaskElasticNet(0.1, l1_ratio=ratio, tol=1e-14, max_iter=10**6)
        peer.fit(X.repeat(weights, axis=0), Y.repeat(weights, axis=0))
        assert_allclose(model.coef_, peer.coef_, atol=1e-6)
        assert_allclose(model.intercept_, peer.intercept_, atol=1e-5)
        assert model.predict(X).shape == Y.shape


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["log_loss", "squared_hinge"])
@pytest.mark.parametrize("size", [1, 3])
def test_classes_that_share_features_match_proximal_steps(size, loss, store, working_set):
    X, Y = tasks(80, 12, 4)
    y, labels = (Y - Y.mean(axis=0)).argmax(axis=1), np.arange(12) // size
    own = np.eye(4)[y]

    def gradient(eta):
        if loss == "log_loss":
            return softmax(eta, axis=1) - own
        return 2 * (1 - 2 * own) * np.maximum(1 - (2 * own - 1) * eta, 0)

    levels = np.full(12 // size, 0.05 * np.sqrt(size))
    coef, intercept = group_lasso(X, gradient, labels, levels, 4, steps=1500)
    options = {"share_features": True, "feature_groups": labels, "loss": loss, **RAW_LASSO}
    model = SparseClassifier(0.05, **options).fit(store(X), y)
    assert_allclose(model.coef_, coef.T, atol=1e-5)
    assert_allclose(model.intercept_, intercept, atol=1e-5)


def test_shared_classes_on_dask_equal_those_in_memory():
    X, Y = tasks(90, 6)
    y, model = (Y - Y.mean(axis=0)).argmax(axis=1), SparseClassifier(0.1, penalty="l1")
    expected = model.set_params(share_features=True, tol=1e-8).fit(X, y).coef_
    assert_allclose(model.fit(da.from_array(X, (50, 6)), y).coef_, expected, atol=1e-6)


@settings(max_examples=3)
@given(seed=SEEDS)
def test_rotating_the_tasks_rotates_the_default_fit(seed):
    X, Y = tasks(80, 100, 4, seed)
    rotation = 1e3 * np.linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0]
    plain, turned = (MultiTaskSparseRegressor(tol=1e-9).fit(X, y) for y in (Y, Y @ rotation))
    assert plain.coef_[:, :3].all() and check_fixed_point(plain, X, Y).status == "converged"
    assert_allclose(turned.coef_, rotation.T @ plain.coef_, atol=1e-3)


def test_copies_of_one_task_bring_no_new_information():
    X, y, _ = regression(p=10)
    single = SparseRegressor().fit(X, y)
    copies = MultiTaskSparseRegressor().fit(X, np.tile(y[:, None], 9))
    assert copies.alpha_ == pytest.approx(3 * single.alpha_)
    assert_allclose(copies.coef_, np.tile(single.coef_, (9, 1)), atol=1e-6)


@pytest.mark.parametrize("common", [0.0, 1.0, 4.0])
def test_noise_is_kept_out_however_the_tasks_are_correlated(common):
    kept = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, Y = rng.standard_normal((100, 300)), rng.standard_normal((100, 8))
        model = MultiTaskSparseRegressor().fit(X, Y + common * rng.standard_normal((100, 1)))
        kept.append(model.coef_.any(axis=0).sum())
    assert np.mean(kept) <= 0.5


def test_a_path_holds_the_single_fits():
    X, Y = tasks(40, 80)
    model = MultiTaskSparseRegressor(penalty="l1", tol=1e-9)
    path = regularization_path(model, X, Y, alphas=30)
    assert path.coefs.shape == (30, 3, 80) and path.converged.all() and not path.coefs[0].any()
    for level in (1, 17, 29):
        model.set_params(alpha=path.alphas[level]).fit(X, Y)
        assert_allclose(path.coefs[level], model.coef_, atol=1e-6)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("scoring", [None, "r2"])
def test_a_search_equals_a_grid_search(scoring, count):
    X, Y = tasks(count=count)
    model, alphas = MultiTaskSparseRegressor(penalty="l1", tol=1e-9), [0.5, 0.1]
    search = PathCV(model, alphas=alphas, cv=3, scoring=scoring).fit(X, Y)
    grid = GridSearchCV(model, {"alpha": alphas}, cv=3, scoring=scoring or "neg_mean_squared_error")
    expected = grid.fit(X, Y).cv_results_["mean_test_score"] * (1 if scoring else count)
    assert_allclose(search.cv_results_["mean_test_score"], expected, rtol=1e-6)
    assert_allclose(search.predict(X), grid.predict(X), atol=1e-6)


def test_bad_input_is_refused():
    X, Y = tasks()
    with pytest.raises(ValueError, match=r"a column for each task.*use SparseRegressor"):
        MultiTaskSparseRegressor().fit(X, Y[:, 0])
    with pytest.raises(ValueError, match=r"X\.compute\(\)"):
        MultiTaskSparseRegressor().fit(da.from_array(X), Y)
    with pytest.raises(ValueError, match="as many columns"):
        check_fixed_point(MultiTaskSparseRegressor().fit(X, Y), X, Y[:, :2])
    with pytest.raises(ValueError, match="share_features must be True or False"):
        SparseClassifier(share_features="yes").fit(X, Y.argmin(axis=1) + np.arange(60) % 3)
    with pytest.raises(ValueError, match="cannot be combined"):
        SparseClassifier(share_features=True, positive=True).fit(X, np.arange(60) % 3)
