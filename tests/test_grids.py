"""How far a search's automatic grid goes, and its search over other parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skbregman import (
    ISNonnegRegressor,
    PathCV,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point

from .catalog import PENALIZED, each
from .reference import regression


def dwarfed(n=200, p=10):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    return X, rng.normal(X[:, :3] @ [2000, 1, 1], 0.1)


@pytest.mark.parametrize("p", [10, 400])
@pytest.mark.parametrize(
    "search",
    [
        PathCV(SparseRegressor()),
        PathCV(SparseRegressor(penalty="l1"), alphas=30),
        PathCV(SparseRegressor(), alphas=30, criterion="ebic"),
        PathCV(SparseRegressor(loss="huber"), alphas=20, cv=2),
    ],
    ids=repr,
)
def test_a_large_effect_does_not_hide_the_others(search, p):
    X, y = dwarfed(p=p)
    assert_allclose(clone(search).fit(X, y).coef_, np.pad([2000, 1, 1], (0, p - 3)), atol=0.06)


def test_a_path_goes_past_them_too_unless_eps_is_given():
    X, y = dwarfed()
    assert regularization_path(SparseRegressor(), X, y).coefs[-1, :3].all()
    assert regularization_path(SparseRegressor(), X, y, eps=1e-3).support_sizes[-1] == 1


def test_a_grid_goes_past_a_flat_stretch():
    rng = np.random.default_rng(0)
    X = np.abs(rng.normal(5, 1, (400, 300)))
    y = rng.normal(X[:, :20].sum(axis=1), 0.1)
    assert (
        PathCV(ISNonnegRegressor(), alphas=40).fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.99
    )


def test_a_grid_that_reaches_the_noise_is_not_extended():
    X, y, _ = regression(200, 10, noise=1.0)
    for model in (SparseRegressor(), SparseRegressor(penalty="l1")):
        alphas = PathCV(model).fit(np.c_[X, X[:, :2]], y).path_.alphas
        assert (alphas[1] / alphas[0]) ** 99 == pytest.approx(1e-3)


@pytest.mark.parametrize("piped", [False, True])
def test_settings_score_as_in_gridsearchcv(piped):
    X, y, _ = regression(80, 5, noise=2.0)
    model, grid, name = SparseRegressor(penalty="l1", tol=1e-10), {"l1_ratio": [1, 0.2]}, "alpha"
    if piped:
        model, name = make_pipeline(PolynomialFeatures(), model), "sparseregressor__alpha"
        grid = {"polynomialfeatures__degree": [2, 1], "sparseregressor__l1_ratio": [1, 0.2]}
    alphas, scoring = [1.0, 0.3, 0.03], "neg_mean_squared_error"
    ours = PathCV(model, alphas=alphas, param_grid=grid).fit(X, y)
    theirs = GridSearchCV(model, {**grid, name: alphas}, scoring=scoring).fit(X, y)
    expected = dict(
        zip(map(repr, theirs.cv_results_["params"]), theirs.cv_results_["mean_test_score"])
    )
    table = pd.DataFrame(ours.grid_results_)
    assert len(table) == len(expected) // 3
    for row in table.itertuples():
        scores = [expected[repr(dict(sorted({**row.params, name: a}.items())))] for a in alphas]
        assert_allclose(row.cv_results["mean_test_score"], scores, rtol=1e-7)
        assert (row.alpha, row.mean_test_score) == (
            alphas[np.argmax(scores)],
            pytest.approx(max(scores)),
        )
    assert {**ours.best_params_, name: ours.alpha_} == theirs.best_params_
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-7)
    assert ours.cv_results_ is table.cv_results[list(table.params).index(ours.best_params_)]


def test_every_setting_has_the_same_folds_even_if_they_are_random():
    X, y, _ = regression()
    search = PathCV(SparseRegressor(), alphas=5, param_grid=[{}, {}], cv=KFold(3, shuffle=True))
    first, second = search.fit(X, y).grid_results_["cv_results"]
    assert_allclose(first["split0_test_score"], second["split0_test_score"])


def test_near_ties_go_to_the_sparser_model():
    X, y, _ = regression()
    grid = {"penalty_weights": [[0] * 12, [1] * 12]}

    def scorer(model, X, y, lead):
        return float(y.mean()) + lead * np.count_nonzero(model.coef_)

    for lead, size in ((1e-4, 3), (1.0, 12)):
        search = PathCV(SparseRegressor(), alphas=[0.4], param_grid=grid)
        search.set_params(scoring=lambda *arguments, lead=lead: scorer(*arguments, lead))
        assert np.count_nonzero(search.fit(X, y).coef_) == size


def test_the_automatic_grid_reaches_a_ridge_in_any_units():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((460, 1)) + 3 * rng.standard_normal((460, 150))
    y = rng.normal(X.mean(axis=1), 0.5)
    search, predictions = PathCV(SparseRegressor(), alphas=15, cv=3, param_grid="auto"), []
    for unit in (1e-5, 1e5):
        predictions.append(search.fit(X[:60], unit * y[:60]).predict(X[60:]) / unit)
    assert_allclose(*predictions, atol=1e-4)
    ridge = RidgeCV(np.geomspace(1, 1e4, 20)).fit(X[:60], y[:60])
    assert search.best_params_["l1_ratio"] < 1
    assert r2_score(y[60:], predictions[0]) > ridge.score(X[60:], y[60:]) - 0.05


def test_the_automatic_grid_keeps_a_sparse_truth_sparse():
    X, y, _ = regression(100, 150, k=5, noise=1.0)
    search = PathCV(SparseRegressor(), alphas=20, cv=3, param_grid="auto").fit(X, y)
    assert search.best_params_["penalty"] == "mcp"
    assert np.count_nonzero(search.coef_) < 10


@each(PENALIZED, lambda case: case.estimator.solver != "thresholding")
@pytest.mark.slow
def test_every_estimator_has_an_automatic_grid(case):
    X, y = case.data(n=60, p=4)
    search = PathCV(case.estimator, alphas=4, cv=2, param_grid="auto").fit(X, y)
    settings = search.grid_results_["params"]
    assert len(set(map(repr, settings))) == len(settings) >= 3
    assert search.best_estimator_.get_params().items() >= search.best_params_.items()
    assert check_fixed_point(search, X, y).status == "converged"


def test_a_grid_with_a_criterion_a_pipeline_or_one_standard_error():
    X, y, _ = regression(80, 20)
    grid = {"penalty": ["l1", "mcp"]}
    search = PathCV(SparseRegressor(), alphas=20, param_grid=grid, criterion="ebic").fit(X, y)
    assert search.best_params_ == {"penalty": "mcp"}
    assert search.grid_results_["ebic"].argmin() == 1
    best = search.set_params(criterion="cv").fit(X, y).alpha_
    assert search.set_params(rule="1se").fit(X, y).alpha_ > best
    piped = PathCV(make_pipeline("passthrough", SparseRegressor()), alphas=5, param_grid="auto")
    assert "sparseregressor__penalty" in piped.fit(X, y).best_params_


@pytest.mark.parametrize(
    ("model", "grid", "message"),
    [
        (SparseRegressor(), "all", "param_grid must be"),
        (SparseRegressor(), [], "param_grid must be"),
        (SparseRegressor(), {"gamma": 3}, "param_grid must be"),
        (SparseRegressor(), {"alpha": [1]}, "Pass alphas="),
        (SparseRegressor(), {"colour": [1]}, "Invalid parameter 'colour'"),
        (SparseRegressor(), {"loss": ["squared_error", "huber"]}, "Pass scoring="),
        (TukeyRegressor(), {"tuning": [3, 5]}, "Pass scoring="),
        (SparseClassifier(), {"class_weight": [None, {0: 3}]}, "Pass scoring="),
    ],
)
def test_bad_grids_are_named(model, grid, message):
    X, y, _ = regression()
    with pytest.raises(ValueError, match=message):
        PathCV(model, param_grid=grid).fit(X, 1 * (y > 0) if is_classifier(model) else y)


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.slow
def test_a_classifiers_grid_ends_once_its_score_has_fallen(n_jobs):
    X, eta, _ = regression(150, 60, noise=3.0)
    model = SparseClassifier(penalty="l1", tol=1e-12)
    search = PathCV(model, alphas=60, n_jobs=n_jobs).fit(X, eta > 0)
    whole = PathCV(model, alphas=search.path_.alphas[0] * np.geomspace(1, 1e-3, 60)).fit(X, eta > 0)
    count = len(search.path_.alphas)
    assert search.path_.stopped_early and count < 45 and len(whole.path_.alphas) == 60
    assert search.best_index_ == whole.best_index_
    for name, values in search.cv_results_.items():
        assert_allclose(values, whole.cv_results_[name][:count], atol=1e-6)


def test_one_misleading_fold_does_not_end_the_grid():
    X, eta, _ = regression(200, 5, noise=4.0)
    rows = np.arange(200)

    def scorer(model, X, y):
        """The first fold's score only falls, and the mean peaks near the end of the grid."""
        return np.log(model.alpha_) if len(y) == 5 else -3 * abs(np.log(model.alpha_ / 1e-3))

    folds = [(rows[5:], rows[:5]), (rows[:100], rows[100:])]
    search = PathCV(SparseClassifier(penalty="l1"), alphas=40, cv=folds, scoring=scorer)
    assert search.fit(X, eta > 0).alpha_ == pytest.approx(1e-3, rel=0.2)
