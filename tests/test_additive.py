"""AdditiveModel and its display, on effects whose shapes are known."""

import pickle
import pickletools
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning, DataConversionWarning, NotFittedError
from sklearn.linear_model import LassoCV
from sklearn.model_selection import LeaveOneGroupOut, PredefinedSplit
from sklearn.pipeline import make_pipeline

from skbregman import (
    AdditiveModel,
    CappedL1SVC,
    CoxRegressor,
    ISNonnegRegressor,
    MultiTaskSparseRegressor,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
)
from skbregman.additive._elimination import Refit
from skbregman.plotting import ShapeDisplay

from .reference import SEEDS
from .test_frames import MODELS, clinic, times

MODEL = AdditiveModel(SparseRegressor())


def additive(estimator=None, **options):
    return clone(MODEL).set_params(estimator=estimator or MODEL.estimator, **options)


def curves(n, seed=0, p=8):
    """A wave, a line and a pair, beside columns of noise."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, p))
    mean = np.sin(2 * X[:, 0]) + X[:, 1] / 2 + X[:, 2] * X[:, 3] / 2
    return X, rng.normal(mean, 0.3), mean


def pairs_of(model):
    return [term for term in model.terms_ if isinstance(term, tuple)]


def term(model, X, name):
    return model.predict_terms(X)[:, model.terms_.index(name)]


@pytest.fixture(scope="module")
def fitted():
    return additive().fit(*curves(1000)[:2])


def test_it_finds_each_shape_and_beats_boosting(fitted):
    X, _, mean = curves(3000, seed=1)
    boosted = HistGradientBoostingRegressor(random_state=0).fit(*curves(1000)[:2])
    assert fitted.converged_
    assert pairs_of(fitted) == [("x2", "x3")]
    assert np.std(term(fitted, X, "x0") - np.sin(2 * X[:, 0])) < 0.06
    assert np.std(term(fitted, X, "x1") - X[:, 1] / 2) < 0.04
    assert np.std(term(fitted, X, ("x2", "x3")) - X[:, 2] * X[:, 3] / 2) < 0.08
    assert np.std(fitted.predict(X) - mean) < 0.5 * np.std(boosted.predict(X) - mean)


def test_the_terms_are_centred_and_add_up_and_their_importance_is_their_spread(fitted):
    X = curves(1000)[0]
    values = fitted.predict_terms(X)
    assert_allclose(fitted.intercept_ + values.sum(axis=1), fitted.predict(X))
    assert_allclose(values.mean(axis=0), 0, atol=1e-10)
    assert_allclose(values.std(axis=0), fitted.term_importances_)
    assert fitted.intercept_ == pytest.approx(curves(1000)[1].mean())


def test_beyond_the_training_range_each_term_keeps_its_last_value(fitted):
    X, far = curves(1000)[0], 1e12 * np.sign(curves(50, seed=2)[0])
    assert_allclose(fitted.predict(far), fitted.predict(far.clip(X.min(axis=0), X.max(axis=0))))


def test_a_pickle_has_no_rows_and_no_private_class(fitted):
    stored, X = pickle.dumps(fitted, protocol=2), curves(1000)[0]
    names = [argument for op, argument, _ in pickletools.genops(stored) if op.name == "GLOBAL"]
    assert not [n for n in names if n.startswith("skbregman") and ("._" in n or " _" in n)]
    assert len(stored) < X.nbytes / 2
    assert_array_equal(pickle.loads(stored).predict(X), fitted.predict(X))


@pytest.mark.parametrize("coef", [[1, -1, 0.5] + [0] * 17, [0.12, -0.12] * 15])
def test_a_linear_truth_gets_the_lassos_error_no_pair_and_little_noise(coef):
    ratios, strays = [], []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((3400, len(coef))) + 0.5 * rng.standard_normal((3400, 1))
        y = rng.normal(X @ coef)
        ours, lasso = (model.fit(X[:400], y[:400]) for model in (additive(), LassoCV()))
        errors = [np.mean((m.predict(X[400:]) - y[400:]) ** 2) for m in (ours, lasso)]
        ratios.append(errors[0] / errors[1])
        assert not pairs_of(ours)
        strays.append(sum(coef[int(name[1:])] == 0 for name in ours.terms_))
    assert np.mean(ratios) < 1.05
    assert np.mean(strays) <= 1.5


def test_pure_noise_seldom_gets_a_term_and_a_model_without_any_predicts_the_mean():
    tables = np.random.default_rng(0).standard_normal((10, 200, 11))
    fits = [additive().fit(table[:, 1:], table[:, 0]) for table in tables]
    empty = [(fit, table) for fit, table in zip(fits, tables) if not fit.terms_]
    assert len(empty) >= 8
    for fit, table in empty:
        assert fit.predict_terms(table[:, 1:]).shape == (200, 0)
        assert_allclose(fit.predict(table[:, 1:]), table[:, 0].mean())


def test_a_pair_whose_columns_do_nothing_alone_and_the_ways_to_limit_pairs():
    X, y, _ = curves(600)
    y = y + 2 * ((X[:, 4] > 0) ^ (X[:, 5] > 0))
    found = {
        "auto": {("x2", "x3"), ("x4", "x5")},
        1: {("x4", "x5")},
        0: set(),
        ((3, "x2"),): {("x2", "x3")},
    }
    for interactions, expected in found.items():
        assert set(pairs_of(additive(interactions=interactions).fit(X, y))) == expected


@pytest.mark.parametrize("estimator", [SparseRegressor(), SparseClassifier(), CappedL1SVC()])
@settings(max_examples=2)
@given(seed=SEEDS)
def test_a_monotone_effect_is_monotone_everywhere_whatever_the_data_says(estimator, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (300, 3))
    y = X[:, 0] * (1 + X[:, 2]) + np.sin(3 * X[:, 0]) - X[:, 1] * (1 + X[:, 0])
    y = rng.normal(y, 0.3) if estimator._target == "vector" else rng.normal(y, 0.3) > 0
    X[rng.random(X.shape) < 0.05] = np.nan
    model = additive(estimator, monotonic_cst=[1, -1, 0], interactions=[(0, 1), (0, 2)], cv=3)
    model.fit(X, y)
    assert pairs_of(model)
    for column, sign in enumerate([1, -1]):
        rows = np.repeat(np.r_[X[:20], rng.uniform(-3, 3, (20, 3))], 100, axis=0)
        rows[:, column] = np.tile(np.linspace(-3, 3, 100), 40)
        moves = sign * np.diff(model.predict_terms(rows).sum(axis=1).reshape(40, 100))
        assert moves.min() > -1e-12
        assert moves.sum() > 10


@pytest.mark.parametrize(("model", "draw"), MODELS, ids=lambda m: getattr(m, "__name__", repr(m)))
def test_every_loss_on_a_raw_frame_with_weights_and_grouped_folds(model, draw):
    (frame, eta), rng = clinic(500), np.random.default_rng(1)
    eta = eta + 2 * (np.abs(frame["dose"].fillna(0).to_numpy() - 3) < 1) - 1
    y, weights = draw(eta, rng), rng.integers(0, 3, 500)
    fit = additive(model, cv=LeaveOneGroupOut()).fit(frame, y, weights, np.arange(500) // 8 % 4)
    single = clone(model).set_params(missing="mean").fit(frame, y, weights)
    assert fit.converged_
    assert {"age", "dose"} <= set(fit.terms_)
    assert np.shape(fit.intercept_) == np.shape(single.intercept_)
    assert fit.score(frame, y) > single.score(frame, y) + 0.01
    assert hasattr(fit, "predict_proba") == hasattr(single, "predict_proba")
    if hasattr(fit, "classes_"):
        scores = fit.intercept_ + fit.predict_terms(frame).sum(axis=1)
        assert_allclose(fit.decision_function(frame), scores, atol=1e-9)


def test_gaps_and_categories_get_effects_of_their_own():
    rng, n = np.random.default_rng(0), 900
    x, site, grade = rng.uniform(0, 1, n), rng.choice(4, n), rng.integers(-1, 3, n)
    gap = rng.random(n) < 0.2
    mean = np.where(gap, -2, x) + np.take([0, 1, -1, 2], site) + np.take([0, 1, 1, -1], grade)
    frame = pd.DataFrame({"x": np.where(gap, np.nan, x), "same": 1.0, "empty": np.nan})
    frame["site"] = np.array(["a", "b", "c", None])[site]
    frame["grade"] = pd.Categorical.from_codes(grade, ["low", "mid", "high"], ordered=True)
    model = additive(monotonic_cst={"grade": 1}).fit(frame, rng.normal(mean, 0.2))
    assert model.terms_ == ["x", "site", "grade"]
    assert np.abs(model.predict(frame) - mean).max() < 0.15
    assert_allclose(model.predict(pl.from_pandas(frame)), model.predict(frame))
    with pytest.warns(DataConversionWarning, match="did not see"):
        assert np.isfinite(model.predict(frame.assign(site="new"))).all()


def test_integer_weights_are_repeated_rows_and_storage_and_threads_change_nothing():
    X, y, _ = curves(300)
    copies, folds = np.random.default_rng(0).integers(0, 3, 300), np.arange(300) % 3
    options = {"interactions": 0, "cv": PredefinedSplit(folds)}
    weighted = additive(n_jobs=1, **options).fit(X, y, copies)
    threaded = additive(n_jobs=2, **options).fit(sparse.csr_array(X), y, copies)
    repeated = additive(interactions=0, cv=PredefinedSplit(folds.repeat(copies)))
    repeated.fit(X.repeat(copies, axis=0), y.repeat(copies))
    assert_array_equal(threaded.predict(X), weighted.predict(X))
    assert_allclose(repeated.predict(X), weighted.predict(X), atol=1e-4)


def test_an_offset_is_the_logarithm_of_an_exposure():
    rng = np.random.default_rng(0)
    X, offset = rng.uniform(-2, 2, (1000, 3)), rng.normal(2, 1, 1000)
    model = additive(SparseRegressor(loss="poisson"))
    model.fit(X, rng.poisson(np.exp(np.cos(2 * X[:, 0]) + offset)), offset=offset)
    assert np.abs(np.log(model.predict(X)) - np.cos(2 * X[:, 0])).mean() < 0.05
    assert_allclose(model.predict(X, offset=offset), model.predict(X) * np.exp(offset))


def test_survival_curves_by_stratum():
    rng = np.random.default_rng(0)
    X, wards = rng.uniform(-2, 2, (500, 4)), np.arange(500) % 2
    y = times(X[:, 0] ** 2 + 2 * wards, rng)
    model = additive(CoxRegressor()).fit(X, y, strata=wards)
    risks = np.exp(model.predict(X))
    # This fit is told which column matters, and that its effect is smooth.
    hinges = np.abs(X[:, :1] - np.linspace(-2, 2, 8)[:-1])
    told = CoxRegressor(alpha=0).fit(hinges, y, strata=wards).predict(hinges)
    assert model.terms_ == ["x0"]
    assert np.std(np.log(risks) - X[:, 0] ** 2) < 1.5 * np.std(told - X[:, 0] ** 2)
    for ward in (0, 1):
        own = wards == ward
        events = y[own & (y[:, 1] == 1) & (y[:, 0] <= 0.1), 0]
        breslow = sum(1 / risks[own & (y[:, 0] >= time)].sum() for time in events)
        curve = model.predict_survival(X[:1], [0.1], strata=[ward])
        assert_allclose(curve, np.exp(-breslow * risks[0]))


def test_tukeys_loss_finds_the_curves_through_outliers():
    X, y, mean = curves(800)
    y[::6] += 30
    assert np.std(additive(TukeyRegressor()).fit(X, y).predict(X) - mean) < 0.2


def test_penalty_weights_leave_a_column_out_or_keep_it_in():
    X, y, _ = curves(400)
    model = additive(SparseRegressor(penalty_weights={"c0": np.inf, "c7": 0}), interactions=0)
    terms = model.fit(pd.DataFrame(X).add_prefix("c"), y).terms_
    assert ("c0" in terms, "c1" in terms, "c7" in terms) == (False, True, True)


@settings(max_examples=5)
@given(seed=SEEDS)
def test_walds_statistic_is_the_rise_in_the_squared_error_without_a_term(seed):
    rng = np.random.default_rng(seed)
    Z, y, x = rng.standard_normal((30, 6)), rng.standard_normal(30), rng.standard_normal(6)
    refit = Refit(Z.T @ Z, Z.T @ (Z @ x - y), x, np.array([0, 0, 1, 1, 1, 2]), 2.0)
    errors = [np.linalg.lstsq(Z[:, first:], y, rcond=None)[1][0] for first in (0, 2, 5)]
    assert refit.statistic(0) == (pytest.approx((errors[1] - errors[0]) / 2, abs=1e-5), 2)
    refit.drop(0)
    assert refit.statistic(1) == (pytest.approx((errors[2] - errors[1]) / 2, abs=1e-5), 3)


@pytest.mark.slow
def test_no_matrix_of_the_functions_is_made():
    X, y, _ = curves(30_000, p=20)
    tracemalloc.start()
    additive().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The steps of one curve alone would take thirteen times X, in each of six fits.
    assert peak < 40 * X.nbytes


def test_it_shows_progress_and_says_when_fits_fall_short(capsys):
    with pytest.warns(ConvergenceWarning, match="fits along the paths"):
        model = additive(SparseRegressor(step_size=1.0, max_iter=2), verbose=2).fit(*curves(99)[:2])
    assert not model.converged_
    assert "AdditiveModel: lines, alpha" in capsys.readouterr().out


def test_parameters_that_it_cannot_use_are_named():
    with pytest.warns(UserWarning, match="estimator's penalty, standardize"):
        additive(SparseRegressor(penalty="scad", standardize=False)).fit(*curves(50)[:2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": QuantileScreener()}, "which has an alpha"),
        ({"estimator": make_pipeline(SparseRegressor())}, "Pipeline goes around"),
        ({"estimator": ISNonnegRegressor()}, "loss='gamma'"),
        ({"estimator": SparseRegressor(positive=True)}, "monotonic_cst"),
        ({"estimator": SparseRegressor(bounds=(-1, 1))}, "monotonic_cst"),
        ({"estimator": SparseRegressor(fit_intercept=False)}, "fit_intercept=True"),
        ({"estimator": SparseRegressor(loss="cubic")}, "loss"),
        ({"estimator": SparseRegressor(penalty="lasso")}, "penalty"),
        ({"estimator": SparseRegressor(penalty_weights=[1, 2])}, "penalty_weights"),
        *[
            ({"interactions": bad}, "interactions must be")
            for bad in ("all", -1, 0.5, ["ab"], None)
        ],
        ({"interactions": [("age", "weight")]}, "names 'weight'"),
        ({"interactions": [(0, 5)]}, "names 5"),
        ({"interactions": [("age", 0)]}, "'age' with itself"),
        *[({"monotonic_cst": bad}, "1, -1 or 0") for bad in (1, [1], {"age": 2}, {"age": "up"})],
        ({"monotonic_cst": {"weight": 1}}, "names 'weight'"),
        ({"monotonic_cst": {"site": 1}}, "'site', whose categories have no order"),
        ({"monotonic_cst": {"age": 1}, "estimator": SparseClassifier()}, "has 3 scores"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"cv": 1}, "n_splits"),
    ],
)
def test_bad_arguments_are_named(options, message):
    model, frame = additive(**options), clinic(30)[0]
    with pytest.raises(ValueError, match=message):
        model.fit(frame, np.arange(30) % 3)
    with pytest.raises(NotFittedError):
        model.predict_terms(frame)


def test_bad_data_is_named(fitted):
    frame, y = clinic(30)
    with pytest.raises(ValueError, match=r"infinity \(column 'age'\)"):
        additive().fit(frame.assign(age=np.inf), y)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        additive().fit(frame, y[1:])
    with pytest.raises(ValueError, match="needs X in memory"):
        additive().fit(da.ones((30, 2)), y)
    with pytest.raises(ValueError, match="expecting 8 features"):
        fitted.predict(np.ones((2, 3)))


# --- The display ---


def axes(count):
    return np.ravel(Figure().subplots(1, count))


def test_the_display_draws_the_terms_own_values(fitted):
    X = curves(1000)[0]
    display = ShapeDisplay.from_estimator(fitted, X, terms=["x0", ("x3", "x2")], ax=axes(2))
    curve, pair = display.axes_
    x, effect = curve.get_lines()[-1].get_data()
    assert_allclose(effect, term(fitted, np.tile(x, (8, 1)).T, "x0"))
    assert len(curve.patches) == 30
    assert (pair.get_xlabel(), pair.get_ylabel()) == ("x2", "x3")
    corners = pair.collections[0].get_array().reshape(80, 80)[[0, 0, -1], [0, -1, -1]]
    assert_allclose(corners, [2, -2, 2], atol=0.3)
    largest = ShapeDisplay.from_estimator(make_pipeline(fitted), X, terms=3, ax=axes(3))
    assert set(largest.terms) == {"x0", "x1", ("x2", "x3")}


def test_the_display_of_factors_dates_gaps_and_several_outputs():
    frame, eta = clinic(600)
    late = (frame["seen"] > "2021").to_numpy()
    y = (
        eta
        + 3 * frame["dose"].isna().to_numpy()
        + late * (1 + 2 * (frame["site"] == "a").to_numpy())
    )
    model = additive(MultiTaskSparseRegressor(), interactions=[("site", "seen")])
    model.fit(frame, np.random.default_rng(0).normal([y, -y], 0.5).T)
    terms = ["site", "dose", "seen", ("site", "seen")]
    display = ShapeDisplay.from_estimator(model, frame, terms=terms, output=1, ax=axes(4))
    display.figure_.draw_without_rendering()
    site, dose, seen, _ = display.axes_
    assert [label.get_text() for label in site.get_xticklabels()] == ["b", "a", "c", "missing"]
    assert dose.get_lines()[-1].get_ydata()[0] == pytest.approx(-2.4, abs=0.3)
    assert "2021" in [label.get_text() for label in seen.get_xticklabels()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["y"]}, "terms has"),
        ({"terms": 0}, "terms, unless"),
        ({"terms": []}, "no term"),
        ({"output": 1}, "output must be below 1"),
        ({"terms": 2, "ax": axes(1)}, "each of the 2 terms"),
    ],
)
def test_bad_arguments_of_the_display_are_named(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        ShapeDisplay.from_estimator(fitted, curves(20)[0], **options)
