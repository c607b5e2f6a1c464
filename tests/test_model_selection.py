import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbregman import (
    CappedL1SVC,
    ISNonnegRegressor,
    PathCV,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    ThresholdingRule,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point
from skbregman.exceptions import DegenerateFitWarning

from .catalog import ALL, PENALIZED, each
from .reference import PENALTIES, firm, regression

LASSO = SparseRegressor(penalty="l1", standardize=False)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(300, 30), (100, 1200)])
def test_lasso_path_matches_scikit_learn(shape, layout):
    X, y, _ = regression(*shape, k=10, correlation=0.6, noise=2.0)
    path = regularization_path(LASSO, layout(X), y, alphas=60, eps=0.03)
    centred = X - X.mean(axis=0), y - y.mean()
    assert path.alphas[0] == pytest.approx(np.abs(centred[0].T @ y).max() / len(y))
    assert_allclose(
        path.coefs,
        lasso_path(*centred, alphas=path.alphas, tol=1e-13, max_iter=10**5)[1].T,
        atol=1e-5,
    )
    errors = y - path.coefs @ X.T - path.intercepts[:, None]
    assert_allclose(path.losses, np.mean(errors**2, axis=1) / 2)
    assert_allclose(path.objectives, path.losses + path.alphas * np.abs(path.coefs).sum(axis=1))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_every_level_of_a_wide_path_is_a_fixed_point(penalty, positive):
    X, y, _ = regression(150, 900, k=12, correlation=0.7, noise=2.0)
    model = SparseRegressor(penalty=penalty, positive=positive, l1_ratio=0.99)
    path = regularization_path(model, X, y, alphas=70, eps=0.04)
    model.fit(X, y)
    for level in zip(path.alphas, path.coefs, path.intercepts, path.residuals, path.locally_convex):
        model.alpha_, model.coef_, model.intercept_ = level[:3]
        again = check_fixed_point(model, X, y)
        assert again.residual == pytest.approx(level[3], abs=1e-10)
        assert (again.status, again.locally_convex) == ("converged", level[4])


@each(PENALIZED)
def test_grid_starts_at_the_null_model_and_levels_are_certified(case):
    X, y = case.data()
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    model = clone(case.estimator).set_params(penalty_weights=[0.5, 0, 2, np.inf, 1, 1, 1, 1])
    path = regularization_path(model, X, y, alphas=6, eps=0.1, sample_weight=weights)
    assert path.converged.all()
    assert not np.delete(path.coefs[0], 1, axis=-1).any()
    assert path.coefs[0][..., 1].any()
    below = model.set_params(alpha=0.97 * path.alphas[0]).fit(X, y, weights)
    assert np.delete(below.coef_, 1, axis=-1).any()


@pytest.mark.parametrize("penalty", [*PENALTIES, ThresholdingRule(firm)], ids=str)
def test_first_level_is_the_lowest_null_one(penalty):
    X, y, _ = regression()
    model = SparseRegressor(penalty=penalty, positive=True, standardize=False, l1_ratio=0.8)
    top = regularization_path(model, X * 0.2, y, alphas=1).alphas[0]
    assert regularization_path(
        model, X * 0.2, y, alphas=[top, 0.999 * top]
    ).support_sizes.tolist() == [0, 1]


@each(
    PENALIZED,
    lambda case: (
        type(case.estimator).__name__ in ("SparseRegressor", "SparseClassifier", "CappedL1SVC")
    ),
)
def test_convex_levels_equal_cold_fits(case):
    X, y = case.data()
    convex = {"cap": np.inf} if isinstance(case.estimator, CappedL1SVC) else {"penalty": "l1"}
    model = clone(case.estimator).set_params(**convex)
    path = regularization_path(model, X, y, alphas=6, eps=0.05)
    for alpha, coef in zip(path.alphas, path.coefs):
        assert_allclose(
            coef, model.set_params(alpha=alpha).fit(X, y).coef_.reshape(coef.shape), atol=1e-6
        )


def test_path_of_many_spectra_without_a_baseline():
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(60, 5))
    path = regularization_path(
        ISNonnegRegressor(penalty="l1"), X, X @ rng.exponential(size=(5, 9)), alphas=5
    )
    assert path.coefs.shape == (5, 9, 5)
    assert path.converged.all()
    assert (np.diff(path.losses) < 0).all()


def test_automatic_grid_stops_at_saturation_and_says_so():
    X, y, _ = regression(30, 200)
    path = regularization_path(LASSO, X, y, eps=1e-6)
    assert path.stopped_early
    assert len(path.alphas) == len(path.coefs) < 100
    assert "saturated" in repr(path)
    assert not regularization_path(
        LASSO, X, y, alphas=path.alphas[0] * np.geomspace(1, 1e-4, 9)
    ).stopped_early


def test_unconverged_levels_warn_once():
    model = SparseRegressor(solver="thresholding", max_iter=2)
    with pytest.warns(ConvergenceWarning, match="of 5 alphas") as caught:
        path = regularization_path(model, *regression()[:2], alphas=5)
    assert len(caught) == 1
    assert_array_equal(path.converged, path.residuals <= 1e-6)


def test_lasso_search_matches_lassocv():
    X, y, _ = regression(100, 40, k=6, noise=2.0)
    ours = PathCV(LASSO, alphas=30).fit(X, y)
    theirs = LassoCV(alphas=ours.path_.alphas, tol=1e-12, max_iter=10**5).fit(X, y)
    assert_allclose(-ours.cv_results_["mean_test_score"], theirs.mse_path_.mean(axis=1), rtol=1e-6)
    assert ours.alpha_ == theirs.alpha_
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.parametrize("piped", [False, True])
def test_folds_see_only_their_training_rows(piped, scoring):
    X, signal, _ = regression(90, 6, noise=4.0)
    X, y = (
        X * np.linspace(1, 9, 90)[:, None],
        np.array(["a", "b", "c"])[np.digitize(signal, [-2, 2])],
    )
    model, name = SparseClassifier(penalty="l1", tol=1e-9), "alpha"
    if piped:
        model, name = (
            make_pipeline(StandardScaler(), model.set_params(standardize=False)),
            "sparseclassifier__alpha",
        )
    ours = PathCV(model, alphas=[0.1, 0.03, 0.01], cv=3, scoring=scoring).fit(X, y)
    theirs = GridSearchCV(model, {name: [0.1, 0.03, 0.01]}, cv=3, scoring="neg_log_loss").fit(X, y)
    expected = theirs.cv_results_["mean_test_score"] * (1 if scoring else 2)
    assert_allclose(ours.cv_results_["mean_test_score"], expected, rtol=1e-6)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)


def test_mcp_halves_the_error_of_lassocv():
    errors = []
    for seed in range(5):
        X, y, coef = regression(100, 200, k=8, noise=1.0, seed=seed)
        fits = PathCV(SparseRegressor()).fit(X, y), LassoCV(max_iter=10**4, tol=1e-3).fit(X, y)
        errors.append([np.sum((fit.coef_ - coef) ** 2) for fit in fits])
    ours, theirs = np.median(errors, axis=0)
    assert ours < theirs / 2


def test_criteria_and_the_one_standard_error_rule():
    from scipy.special import comb

    X, y, _ = regression(80, 30)
    search = PathCV(LASSO, alphas=20, criterion="ebic").fit(X, y)
    path = search.path_
    rss = np.sum((y - path.coefs @ X.T - path.intercepts[:, None]) ** 2, axis=1)
    bic = 80 * np.log(rss / 80) + path.support_sizes * np.log(80)
    assert_allclose(search.cv_results_["ebic"], bic + 2 * np.log(comb(30, path.support_sizes)))
    assert search.set_params(criterion="bic").fit(X, y).best_index_ == np.argmin(bic)
    search = PathCV(LASSO, alphas=20, rule="1se").fit(X, y)
    splits = np.array([search.cv_results_[f"split{k}_test_score"] for k in range(5)])
    best = splits.mean(axis=0).argmax()
    bar = splits[:, best].mean() - splits[:, best].std(ddof=1) / np.sqrt(5)
    assert search.best_index_ == np.argmax(splits.mean(axis=0) >= bar) < best
    assert_allclose(search.coef_, search.path_.coefs[search.best_index_], atol=1e-6)


def test_grid_is_extended_while_the_score_still_rises():
    X, y, coef = regression(noise=1e-5)
    assert_allclose(PathCV(LASSO).fit(X, y).coef_, coef, atol=1e-4)


def test_tukeys_default_score_is_robust():
    X, y, coef = regression(150, 30)
    X[:20], y[:20] = X[:20] + 3, 1e4
    search = PathCV(TukeyRegressor(), alphas=20, cv=KFold(3, shuffle=True, random_state=0)).fit(
        X, y
    )
    assert_allclose(search.coef_, coef, atol=0.2)


def test_groups_and_weights_with_and_without_routing():
    X, y, _ = regression()
    groups, weights = np.arange(60) % 6, np.linspace(0.2, 2, 60)
    search = PathCV(LASSO, alphas=8, cv=GroupKFold(3))
    direct = clone(search).fit(X, y, weights, groups)
    explicit = PathCV(LASSO, alphas=8, cv=list(GroupKFold(3).split(X, y, groups))).fit(
        X, y, weights
    )
    assert_allclose(direct.cv_results_["mean_test_score"], explicit.cv_results_["mean_test_score"])
    with config_context(enable_metadata_routing=True):
        routed = make_pipeline(search).fit(X, y, sample_weight=weights, groups=groups)
        nested = cross_validate(
            search, X, y, cv=GroupKFold(2), params={"groups": groups, "sample_weight": weights}
        )
    assert_allclose(
        routed[-1].cv_results_["mean_test_score"], direct.cv_results_["mean_test_score"]
    )
    assert nested["test_score"].min() > 0.8


def test_nan_score_is_passed_over_with_a_warning():
    def scorer(model, X, y):
        return np.nan if model.alpha_ == 0.01 else -model.alpha_

    with pytest.warns(DegenerateFitWarning, match="not finite at 1 of 3"):
        assert (
            PathCV(LASSO, alphas=[0.01, 1, 0.1], scoring=scorer).fit(*regression()[:2]).alpha_
            == 0.1
        )
    with pytest.raises(ValueError, match="No alpha has a finite score"):
        PathCV(LASSO, alphas=[0.01], scoring=scorer).fit(*regression()[:2])


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (PathCV(QuantileScreener()), "penalised, supervised"),
        (PathCV(LASSO, alphas=0), "alphas"),
        (PathCV(LASSO, alphas=[-1]), "alphas"),
        (PathCV(LASSO, criterion="aic"), "criterion must be"),
        (PathCV(LASSO, criterion="bic", rule="1se"), "no folds"),
        (PathCV(LASSO, scoring=["r2"]), "one name or one scorer"),
    ],
)
def test_bad_options_are_named(search, message):
    with pytest.raises(ValueError, match=message):
        search.fit(*regression()[:2])


@each(ALL)
def test_progress_begins_before_any_work(case, capsys):
    X, y = case.data()
    with pytest.raises(ValueError, match="NaN"):
        clone(case.estimator).set_params(verbose=1).fit(X * np.nan, y)
    assert ": started [" in capsys.readouterr().out


@pytest.mark.parametrize("terminal", [False, True])
def test_progress(capsys, monkeypatch, terminal):
    X, y, _ = regression()
    monkeypatch.setattr("sys.stdout.isatty", lambda: terminal)
    PathCV(LASSO, alphas=5).fit(X, y)
    assert capsys.readouterr().out == ""
    SparseRegressor(verbose=1).fit(X, y)
    regularization_path(SparseRegressor(verbose=1), X, y, alphas=5)
    PathCV(LASSO, alphas=5, verbose=1).fit(X, y)
    out = capsys.readouterr().out
    assert all(text in out for text in ("iteration 1", "alpha 5 of 5", "fold 5 of 5"))
    assert ("\r" in out) == terminal
    assert out.endswith("\n")
