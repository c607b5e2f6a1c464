"""Intervals, and the marginal false discovery rate."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbregman import CoxRegressor, PathCV, SparseRegressor, regularization_path
from skbregman.exceptions import DegenerateFitWarning
from skbregman.inference import marginal_fdr, summary

from .planted import MODELS, planted, uncovered

slow = pytest.mark.slow


def by_statsmodels(loss, X, y, **options):
    """The estimates, standard errors, 90% intervals and p-values of the features."""
    if loss == "cox":
        fit = sm.PHReg(y[:, 0], X, y[:, 1], ties="efron", **options).fit()
    else:
        kind = {"squared": sm.OLS, "logistic": sm.Logit, "poisson": sm.Poisson}[loss]
        fit = kind(y, sm.add_constant(X), **options).fit(disp=0)
    return np.column_stack([fit.params, fit.bse, fit.conf_int(0.1), fit.pvalues])[-X.shape[1] :]


def numbers(table):
    return table.to_frame().iloc[:, 2:].to_numpy()


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("loss", MODELS)
def test_unpenalised_fits_match_statsmodels(loss, standardize):
    X, y, _ = planted(loss, p=5, k=2, size=3)
    X = X * [1, 10, 0.1, 1, 1] + 1
    table = summary(MODELS[loss](0.0, standardize=standardize).fit(X, y), X, y, level=0.9)
    assert table.method == "maximum likelihood"
    assert_allclose(numbers(table), by_statsmodels(loss, X, y), rtol=1e-5)


def test_offsets_and_strata_match_statsmodels_and_must_be_given():
    offset, strata = np.linspace(-1, 1, 120), np.arange(120) % 2
    for loss, more in [("poisson", {"offset": offset}), ("cox", {"strata": strata})]:
        X, y, _ = planted(loss, p=3, k=1)
        y = np.random.default_rng(0).poisson(np.exp(offset + X[:, 0])) if "offset" in more else y
        model = MODELS[loss](0.0).fit(X, y, **more)
        table = summary(model, X, y, level=0.9, **more)
        assert_allclose(numbers(table), by_statsmodels(loss, X, y, **more), rtol=1e-5)
        with pytest.raises(ValueError, match=f"pass {next(iter(more))}="):
            summary(model, X, y)


@pytest.mark.parametrize("loss", ["squared", "logistic", "cox"])
def test_with_many_rows_a_penalised_fit_gets_the_ordinary_intervals(loss):
    X, y, _ = planted(loss, n=600, p=6, k=2)
    model = MODELS[loss](penalty="l1").fit(X, y)
    table = summary(model, X, y, level=0.9, features="all")
    assert_allclose(numbers(table), by_statsmodels(loss, X, y), rtol=1e-5)
    assert_array_equal(table.coef, model.coef_.ravel())


@pytest.mark.parametrize(
    ("loss", "options"),
    [
        ("squared", {"n": 80, "p": 100, "r": 0.8}),
        pytest.param("squared", {"k": 15, "size": 2.5}, marks=slow),
        *(pytest.param(loss, {"n": 200, "size": 5}, marks=slow) for loss in list(MODELS)[1:]),
    ],
    ids=str,
)
def test_intervals_cover(loss, options):
    holds, real, found = [], [], []
    for seed in range(40):
        X, y, coef = planted(loss, seed, **options)
        table = summary(MODELS[loss]().fit(X, y), X, y, features="all")
        holds.append((table.lower <= coef) & (coef <= table.upper))
        real.append(coef != 0)
        found.append(np.mean(table.p_value[coef != 0] < 0.05))
    holds, real = np.array(holds), np.array(real)
    assert table.method == "model average"
    assert 0.92 <= holds[~real].mean() <= 0.985
    if "k" in options:
        assert holds.mean() >= 0.92
    else:
        assert holds[real].mean() >= 0.92
        assert np.mean(found) > 0.8


def test_columns_outside_the_pool_get_intervals():
    X, y, coef = planted(p=1600, size=10)
    table = summary(SparseRegressor().fit(X, y), X, y, features="all")
    assert 0.92 <= np.mean((table.lower <= coef) & (coef <= table.upper)) <= 0.98
    assert np.median(table.standard_error) == pytest.approx(120**-0.5, rel=0.25)


def test_selected_rows_are_those_of_the_whole_table_in_the_users_units():
    X, y, _ = planted()
    model = SparseRegressor().fit(X, y)
    before, used = pickle.dumps(model), model.coef_ != 0
    whole = numbers(summary(model, X, y, features="all"))
    assert_array_equal(numbers(summary(model, X, y)), whole[used])
    assert pickle.dumps(model) == before
    X, y = sparse.csc_matrix(X * 100), y / 10
    scaled = summary(model.fit(X, y), X, y)
    assert_allclose(numbers(scaled) * [1e3, 1e3, 1e3, 1e3, 1], whole[used], rtol=1e-3)


@pytest.mark.parametrize("p", [5, 40])
def test_weights_count_as_copies(p):
    X, y, _ = planted(p=p, k=2)
    copies, model = np.random.default_rng(0).integers(0, 3, 120), SparseRegressor(0.2)
    repeated = X.repeat(copies, 0), y.repeat(copies)
    expected = numbers(summary(model.fit(*repeated), *repeated))
    assert_allclose(numbers(summary(model.fit(X, y, copies), X, y, copies)), expected, rtol=1e-3)


def test_what_the_data_cannot_tell_has_no_ends():
    X, y, _ = planted(p=5, k=1)
    X[:, 1], X[:, 4] = 7, X[:, 3]
    with pytest.warns(DegenerateFitWarning, match="depend on each other"):
        table = summary(SparseRegressor(0.0).fit(X, y), X, y, features="all")
    assert np.isinf(table.standard_error).tolist() == [False, True, False, True, True]
    assert table.p_value[[1, 3, 4]].tolist() == [1, 1, 1]
    ax = table.plot(ax=Figure().subplots()).ax_
    spans = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert np.all(spans == ax.get_xlim(), axis=1).sum() == 3


def test_a_column_that_only_one_class_has_reaches_further_on_that_side():
    X, y, _ = planted("logistic", p=60, k=1)
    X[:, 0] = 0
    X[np.flatnonzero(y)[:3], 0] = 1
    table = summary(MODELS["logistic"]().fit(X, y), X, y, features="all")
    assert table.upper[0] - table.estimate[0] > 3 * (table.estimate[0] - table.lower[0])
    assert_allclose(np.median((table.upper - table.lower) / table.standard_error), 3.92, 0.05)
    assert_array_equal(table.p_value < 0.05, (table.lower > 0) | (table.upper < 0))


def test_overdispersed_counts_warn_or_widen():
    X, y, _ = planted("poisson", n=400, p=4, k=1)
    plain = summary(MODELS["poisson"](0.0).fit(X, y), X, y)
    with pytest.warns(DegenerateFitWarning, match="too small"):
        summary(MODELS["poisson"](0.0).fit(X, 9 * y), X, 9 * y, errors="model")
    model = MODELS["poisson"]().fit(X, 9 * y)
    for errors in ("auto", "model"):
        wide = summary(model, X, 9 * y, features="all", errors=errors)
        assert_allclose(wide.standard_error, plain.standard_error, rtol=0.15)


def test_separable_classes_warn():
    X = planted(p=2, k=0)[0]
    with pytest.warns(Warning):
        model = MODELS["logistic"](0.0).fit(X, X[:, 0] > 0)
    with pytest.warns(DegenerateFitWarning, match="no finite maximum"):
        summary(model, X, X[:, 0] > 0)


def test_a_search_in_a_pipeline_keeps_the_names():
    X, y, coef = planted(p=8, k=2, size=15)
    frame = pd.DataFrame(X, columns=[f"<{name}>" for name in "abcdefgh"])
    search = PathCV(SparseRegressor(), alphas=10, rule="1se")
    table = summary(make_pipeline(StandardScaler(), search).fit(frame, y), frame, y)
    assert table.feature.tolist() == frame.columns[coef != 0].tolist()
    assert_allclose(table.estimate, by_statsmodels("squared", X / X.std(0), y)[coef != 0, 0])
    assert table.feature[0] in repr(table)
    assert "having been selected" in repr(table)
    assert f"&lt;{table.feature[0][1]}&gt;" in table._repr_html_()
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_a_fit_that_selected_nothing_says_so():
    X, y, _ = planted(k=0)
    table = summary(SparseRegressor(10.0).fit(X, y), X, y)
    assert len(table.to_frame()) == 0
    assert "selected no feature" in repr(table)
    assert not table.plot(ax=Figure().subplots()).ax_.get_yticklabels()


def test_the_display_names_each_interval():
    X, y, _ = planted(p=6, k=3)
    frame = pd.DataFrame(X, columns=list("abcdef"))
    table = summary(SparseRegressor().fit(frame, y), frame, y, features="all")
    ax = table.plot(ax=Figure().subplots(), max_features=4).ax_
    ax.figure.draw_without_rendering()
    shown = table.to_frame().nsmallest(4, "p_value").sort_values("estimate")
    assert [label.get_text() for label in ax.get_yticklabels()] == shown["feature"].tolist()
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], shown[["lower", "upper"]])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", uncovered(), ids=repr)
def test_other_estimators_are_refused(estimator):
    X, y = np.random.default_rng(0).random((30, 3)), np.arange(30) % 3 + 1
    estimator.fit(X, y)
    for function in (summary, marginal_fdr):
        with pytest.raises(ValueError, match="Inference covers"):
            function(estimator, X, y)


def test_bad_input():
    X, y, _ = planted(n=20, p=30)
    model = SparseRegressor().fit(X, y)
    with pytest.raises(NotFittedError):
        summary(CoxRegressor(), X, y)
    with pytest.raises(ValueError, match="level"):
        summary(model, X, y, level=95)
    with pytest.raises(ValueError, match="features must"):
        summary(model, X, y, features=[0])
    with pytest.raises(ValueError, match="29 features"):
        summary(model, X[:, 1:], y)
    with pytest.raises(ValueError, match="Use a penalty"):
        summary(SparseRegressor(0.0).fit(X, y), X, y)


def test_marginal_fdr_follows_its_formula():
    X, y, _ = planted()
    weights = np.linspace(0.8, 1.3, 150)
    model = SparseRegressor(0.2, penalty="l1", penalty_weights=weights).fit(X, y)
    selected = np.count_nonzero(model.coef_)
    noise = np.sqrt(np.sum((y - model.predict(X)) ** 2) / (120 - selected - 1))
    expected = 2 * stats.norm.cdf(-np.sqrt(120) * 0.2 * weights / noise).sum() / selected
    assert 0.05 < expected < 0.95
    assert marginal_fdr(model, X, y) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("loss", MODELS)
def test_marginal_fdr_counts_the_chance_selections(loss):
    alpha = {"squared": 0.15, "logistic": 0.06, "poisson": 0.15, "cox": 0.11}[loss]
    expected = found = 0
    for seed in range(40):
        X, y, coef = planted(loss, seed, n=200, r=0, size=5)
        model = MODELS[loss](alpha, penalty="l1").fit(X, y)
        expected += marginal_fdr(model, X, y) * np.count_nonzero(model.coef_)
        found += np.count_nonzero(model.coef_.ravel()[coef == 0])
    assert found > 80
    assert expected == pytest.approx(found, rel=0.35)


@pytest.mark.parametrize("shape", [{}, {"n": 6000, "p": 20}], ids=["wide", "tall"])
@pytest.mark.parametrize("loss", MODELS)
def test_a_path_has_the_marginal_fdr_of_each_fit(loss, shape):
    X, y, _ = planted(loss, **shape)
    path = regularization_path(MODELS[loss](penalty="l1"), X, y, alphas=12)
    fits = [MODELS[loss](alpha, penalty="l1").fit(X, y) for alpha in path.alphas[1:6]]
    assert_allclose(path.marginal_fdr[1:6], [marginal_fdr(f, X, y) for f in fits], 1e-3, 1e-6)
    assert path.marginal_fdr[0] == 0
    assert path.marginal_fdr[-1] > 0.5


def test_other_paths_have_no_marginal_fdr():
    X, y, _ = planted(p=10)
    assert regularization_path(SparseRegressor(loss="huber"), X, y, alphas=3).marginal_fdr is None
