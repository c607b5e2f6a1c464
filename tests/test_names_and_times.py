"""Options that are given by name, labels of rows, dates and durations, and routed metadata."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbregman import CoxRegressor, PathCV, QuantileScreener, SparseClassifier, SparseRegressor

from .test_frames import LASSO, OWNERS, by_hand, clinic, times

RNG = np.random.default_rng(0)
TRIAL = pd.DataFrame(RNG.standard_normal((100, 3)), columns=["age", "dose", "bmi"])
Y = RNG.normal(TRIAL @ [3.0, -2, 1])
TIME, EVENT = np.ceil(100 * RNG.exponential(np.exp(-TRIAL["age"]))), RNG.random(100) < 0.8


@pytest.mark.parametrize("form", [dict, pd.Series])
@pytest.mark.parametrize(
    ("model", "option", "named", "positional"),
    [
        (LASSO, "penalty_weights", {"bmi": np.inf, "age": 1, "dose": 9}, [1, 9, np.inf]),
        (LASSO, "penalty_weights", {"dose": 0}, [1, 0, 1]),
        (LASSO, "feature_groups", {"bmi": "a", "dose": "b", "age": "b"}, [0, 0, 1]),
        (LASSO, "feature_groups", {"bmi": "age", "dose": "age"}, [0, 1, 1]),
        (QuantileScreener(1), "keep", {"bmi": True, "age": False, "dose": False}, [2]),
    ],
)
def test_an_option_by_name_equals_that_by_position(model, option, named, positional, form):
    ours, theirs = (clone(model).set_params(**{option: v}) for v in (form(named), positional))
    assert_array_equal(ours.fit(TRIAL, Y).coef_, theirs.fit(TRIAL, Y).coef_)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_each_side_of_the_bounds_by_name(form):
    bounds = form({"dose": -1}), form({"bmi": 0.5, "age": 2, "dose": 0})
    assert clone(LASSO).set_params(bounds=bounds).fit(TRIAL, Y).coef_.tolist() == [2, -1, 0.5]


@pytest.mark.parametrize("index", [[2, 1, 0], list("abc")])
def test_a_series_without_names_is_read_by_position(index):
    model = clone(LASSO).set_params(penalty_weights=pd.Series([np.inf, 1, 1], index))
    assert (model.fit(TRIAL, Y).coef_ == 0).tolist() == [True, False, False]


@pytest.mark.parametrize(
    "weights",
    [
        {"grade": 0, "site": 30},
        lambda name: {"grade": 0, "site": 30}.get(name, 1),
        [1, 0, 1, 30, 1],
        np.array([1, 0, 1, 30, 1])[OWNERS],
        {"grade[II]": 0, "grade[III]": 0, "site": 30},
    ],
)
def test_the_option_of_a_factor_holds_for_all_its_categories(weights):
    frame, eta = clinic()
    theirs = clone(LASSO).set_params(penalty_weights=[1, 0, 0, 1, 30, 30, 30, 1])
    ours = clone(LASSO).set_params(penalty_weights=weights)
    assert_allclose(ours.fit(frame, eta).coef_, theirs.fit(by_hand(frame), eta).coef_, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SparseRegressor(penalty_weights={"Age": 0}), r"penalty_weights names \['Age'\].*'age'"),
        (SparseRegressor(penalty_weights=pd.Series(1, ["age", "dose", "bm"])), r"names \['bm'\]"),
        (SparseRegressor(penalty_weights=pd.Series(1, ["age", "age", "bmi"])), "twice"),
        (SparseRegressor(bounds=({"x": 0}, None)), r"bounds names \['x'\]"),
        (SparseRegressor(bounds=({"bmi": 1}, None)), "those of feature 'bmi'"),
        (PathCV(SparseRegressor(feature_groups={"x": 0})), r"feature_groups names \['x'\]"),
        (QuantileScreener(keep={"age": "yes"}), "True or False"),
        (SparseRegressor(missing="median"), "missing must be 'error' or 'mean'"),
    ],
)
def test_bad_options_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(TRIAL, Y)


@pytest.mark.parametrize(
    "weights", [{"age": 0, "ward_rare": 0}, lambda name: name not in ("age", "ward_rare")]
)
def test_names_survive_a_fold_that_lacks_a_category(weights):
    frame = TRIAL.assign(ward=["rare", *"abc" * 33])
    encoder = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
    columns = make_column_transformer(
        (encoder, ["ward"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(columns, SparseRegressor(penalty_weights=weights))
    search = PathCV(pipeline.set_output(transform="pandas"), alphas=[50.0]).fit(frame, Y)
    assert search.coef_names_[search.coef_ != 0].tolist() == ["ward_rare", "age"]


def test_a_search_takes_names_from_steps_that_give_an_array():
    frame = pd.DataFrame({"ward": list("ab") * 50})
    search = PathCV(make_pipeline(OneHotEncoder(), SparseRegressor()), alphas=3).fit(frame, Y)
    assert (
        search.coef_names_.tolist() == search.path_.feature_names.tolist() == ["ward_a", "ward_b"]
    )


@pytest.mark.parametrize("model", [LASSO, PathCV(LASSO, alphas=3)], ids=["fit", "search"])
def test_rows_in_another_order_are_paired_by_position_with_one_warning(model):
    shuffled = TRIAL.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="X and y have the same index in a different") as caught:
        fit = clone(model).fit(shuffled, pd.Series(Y))
    assert len(caught) == 1
    assert_array_equal(fit.coef_, clone(model).fit(shuffled, Y).coef_)
    with pytest.warns(UserWarning, match="X and y"):
        fit.score(shuffled, pd.Series(Y))
    fit.fit(shuffled, pd.Series(Y, index=np.arange(100) + 1))


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_response_of_durations_is_in_days(unit):
    y = pd.Series(pd.to_timedelta(TIME, "D")).astype(f"timedelta64[{unit}]")
    ours, theirs = clone(LASSO).fit(TRIAL, y), clone(LASSO).fit(TRIAL, TIME)
    assert_allclose(ours.coef_, theirs.coef_)
    assert ours.score(TRIAL, y) == pytest.approx(theirs.score(TRIAL, TIME))
    with pytest.raises(ValueError, match="y contains NaN"):
        ours.fit(TRIAL, y.mask(y.index == 4))


def records(frame):
    return frame.to_records(index=False)


@pytest.mark.parametrize("form", [pd.DataFrame, records, pa.table, pl.DataFrame])
def test_survival_times_in_any_units(form):
    durations = pd.DataFrame({"time": pd.to_timedelta(TIME, "D"), "event": EVENT})
    plain, asked = CoxRegressor(0).fit(TRIAL, np.c_[TIME, EVENT]), pd.to_timedelta([30, 365], "D")
    model = PathCV(CoxRegressor(), alphas=[0.0]).fit(TRIAL, form(durations))
    for when in (asked, asked.to_numpy("timedelta64[h]"), list(asked), [30, 365]):
        expected = plain.predict_survival(TRIAL, [30, 365])
        assert_allclose(model.predict_survival(TRIAL, when), expected, atol=1e-4)
    with pytest.raises(ValueError, match="times are durations, but the fit had numbers"):
        plain.predict_survival(TRIAL, asked)

    start = 18_000 + np.arange(100) % 30
    dates = {
        "start": start.astype("datetime64[D]").astype("datetime64[ms]"),
        "stop": (start + TIME).astype(int).astype("datetime64[D]").astype("datetime64[us]"),
    }
    model = CoxRegressor(0).fit(TRIAL, form(pd.DataFrame(dates | {"event": EVENT})))
    assert_allclose(
        model.coef_, CoxRegressor(0).fit(TRIAL, np.c_[start, start + TIME, EVENT]).coef_
    )
    with pytest.raises(ValueError, match="times are numbers, but the fit had dates"):
        model.predict_survival(TRIAL, [30])
    with pytest.raises(ValueError, match="of one kind"):
        model.fit(TRIAL, form(pd.DataFrame(dates | {"start": 0.0, "event": EVENT})))


def test_an_earlier_releases_fit_takes_times_as_they_are_stored():
    model = CoxRegressor().fit(TRIAL, np.c_[TIME, EVENT])
    expected = model.predict_survival(TRIAL, [30])
    del model._time_kind
    found = pickle.loads(pickle.dumps(model)).predict_survival(TRIAL, np.array([30], "m8[s]"))
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b"] * 49 + ["a", np.nan],
        pa.chunked_array([["a", "b", "a", None] * 25]).dictionary_encode(),
    ],
    ids=["list", "arrow"],
)
def test_missing_labels_are_refused_by_name(labels):
    with pytest.raises(ValueError, match="strata contains NaN"):
        CoxRegressor().fit(TRIAL, np.c_[TIME, EVENT], strata=labels)
    with pytest.raises(ValueError, match="y contains NaN"):
        SparseClassifier().fit(TRIAL, labels)
    with pytest.raises(ValueError, match="groups contains NaN"):
        PathCV(LASSO).fit(TRIAL, Y, groups=labels)


@pytest.mark.parametrize("name", ["index", "patient"])
def test_labels_of_the_rows_are_not_taken_for_starts(name):
    y = pd.DataFrame({"time": TIME + 100, "event": EVENT}).rename_axis(name)
    for form in (y.to_records(), y.reset_index()):
        with pytest.raises(ValueError, match=f"'{name}' of y looks like the labels of the rows"):
            CoxRegressor().fit(TRIAL, form)
    assert CoxRegressor().fit(TRIAL, y.rename_axis("entry").to_records()).coef_[0] > 0


def test_text_in_an_arrow_table_to_predict_is_named():
    model = SparseRegressor().fit(pa.table(TRIAL), Y)
    with pytest.raises(ValueError, match=r"columns \['dose'\]"):
        model.predict(pa.table(TRIAL.assign(dose="high")))


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def mean_error(y, predicted, offset):
    return np.mean((y - predicted - offset) ** 2)


@pytest.mark.usefixtures("routing")
def test_an_earlier_step_and_a_scorer_get_the_offset_that_they_request():
    offset, alphas = 3 * TRIAL["age"].to_numpy(), [1.0, 0.1]
    screener = QuantileScreener(1).set_fit_request(offset=True)
    pipeline = make_pipeline(screener, clone(LASSO).set_fit_request(offset=False))
    scorer = make_scorer(mean_error, greater_is_better=False).set_score_request(offset=True)
    options = {"cv": KFold(3), "scoring": scorer}
    ours = PathCV(pipeline, alphas=alphas, **options).fit(TRIAL, Y, offset=offset)
    theirs = GridSearchCV(pipeline, {"sparseregressor__alpha": alphas}, **options)
    theirs.fit(TRIAL, Y, offset=offset)
    assert ours.coef_names_.tolist() == ["dose"]
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])


@pytest.mark.usefixtures("routing")
def test_an_alias_is_followed_and_an_offset_that_nothing_takes_is_refused():
    y, wards = np.c_[TIME, EVENT], np.arange(100) % 3
    model = CoxRegressor().set_fit_request(strata="groups")
    assert PathCV(model, alphas=3).fit(TRIAL, y, groups=wards).best_estimator_.strata_.size == 3
    with pytest.raises(TypeError, match=r"\['offset'\], which no step or scorer requests"):
        PathCV(SparseRegressor().set_fit_request(offset="exposure")).fit(TRIAL, Y, offset=Y)


def test_cox_scores_a_shuffled_dask_frame_in_step():
    frame, eta = clinic(2000)
    frame = frame[["age"]].assign(key=np.arange(2000) % 50)
    frame[["time", "event"]] = times(2 * eta, np.random.default_rng(0))
    model = CoxRegressor().fit(frame[["age"]], frame[["time", "event"]])
    lazy = dd.from_pandas(frame, 8).shuffle("key", shuffle_method="disk")
    expected = model.score(frame[["age"]], frame[["time", "event"]])
    with pytest.raises(ValueError, match="do not share one run"):
        model.score(lazy[["age"]], frame[["time", "event"]])
    lazy = lazy.persist()
    assert model.score(lazy[["age"]], lazy[["time", "event"]]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="need X in memory"):
        clone(LASSO).fit(lazy[["age"]], lazy["time"])
