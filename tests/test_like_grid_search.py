"""On a convex penalty and a fixed grid, PathCV must give the scores of GridSearchCV."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.metrics import get_scorer, log_loss, make_scorer, mean_squared_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler, OneHotEncoder, StandardScaler
from sklearn.utils.metadata_routing import get_routing_for_object

from skbregman import PathCV, SparseClassifier, SparseRegressor
from skbregman.exceptions import DegenerateFitWarning

from .reference import regression

ALPHAS = [0.2, 0.05, 0.01]
X, y, _ = regression(90, 6, noise=2.0)
X = X * [1, 5, 0.2, 1, 1, 3]
FRAME = pd.DataFrame(X, columns=list("abcdef"), index=np.arange(90)[::-1])
WEIGHTS, GROUPS = np.random.default_rng(0).uniform(0.1, 3, 90), np.arange(90) % 7


def lasso(kind=SparseRegressor):
    # Without its own scaling, the fit shows what the steps before it did.
    return kind(penalty="l1", standardize=False, tol=1e-11)


def pipeline(*steps, final=None):
    return Pipeline([*((f"s{k}", step) for k, step in enumerate(steps)), ("m", final or lasso())])


def assert_like_grid_search(estimator, X, y, metadata=None, n_jobs=None, routing=None, **options):
    """`routing` overrides the configuration for PathCV alone."""
    options = {"cv": 3, "scoring": "neg_mean_squared_error"} | options
    name = "m__alpha" if isinstance(estimator, Pipeline) else "alpha"
    search = PathCV(estimator, alphas=ALPHAS, n_jobs=n_jobs, **options)
    with config_context(enable_metadata_routing=routing):
        search.fit(X, y, **(metadata or {}))
    grid = GridSearchCV(estimator, {name: ALPHAS}, error_score="raise", **options)
    grid.fit(X, y, **(metadata or {}))
    for key in (key for key in grid.cv_results_ if key.endswith("score") and "rank" not in key):
        assert_allclose(search.cv_results_[key], grid.cv_results_[key], rtol=1e-6, atol=1e-7)
    assert search.alpha_ == grid.best_params_[name]
    assert_allclose(search.predict(X), grid.predict(X), rtol=1e-6, atol=1e-7)
    return search


class Halver(BaseEstimator):
    """A step with no `fit_transform`, whose result depends on the order of its rows."""

    def fit(self, X, y=None):
        self.first_ = 1 + np.abs(np.asarray(X)[0])
        return self

    def transform(self, X):
        return X / self.first_


class BySign:
    """A splitter that reads the frame."""

    def split(self, X, y=None, groups=None):
        for side in (X["d"] > 0, X["d"] <= 0):
            yield np.flatnonzero(side), np.flatnonzero(~side)

    def get_n_splits(self, X=None, y=None, groups=None):
        return 2


def by_column(estimator, X, y):
    return -np.mean(X["a"].abs() * (y - estimator.predict(X)) ** 2)


SPLITTERS = [
    3,
    KFold(3, shuffle=True, random_state=0),
    ShuffleSplit(2, random_state=0),
    TimeSeriesSplit(2),
    GroupKFold(3),
    PredefinedSplit(np.arange(90) % 3 - 1),
    [(np.r_[:50, :20], np.r_[89:40:-1])],
]


@given(
    steps=st.sampled_from([None, [], [StandardScaler()], [Halver(), "passthrough"]]),
    data=st.sampled_from([X, FRAME, X.tolist()]),
    cv=st.sampled_from(SPLITTERS),
    labels=st.booleans(),
    scorer=st.integers(0, 1),
    weighted=st.booleans(),
    routing=st.booleans(),
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_any_combination(steps, data, cv, labels, scorer, weighted, routing):
    final, target = (lasso(SparseClassifier), 1 * (y > 0)) if labels else (lasso(), y)
    scoring = (["neg_log_loss", "roc_auc"] if labels else ["r2", "neg_mean_absolute_error"])[scorer]
    metadata = {"groups": GROUPS} if isinstance(cv, GroupKFold) else {}
    # Without routing, GridSearchCV cannot send one set of weights to every step and to the scorer.
    with config_context(enable_metadata_routing=routing or weighted):
        estimator = final if steps is None else clone(pipeline(*steps, final=final))
        if weighted:
            metadata["sample_weight"] = WEIGHTS
            scoring = get_scorer(scoring).set_score_request(sample_weight=True)
            for step in [estimator] if steps is None else estimator:
                if hasattr(step, "set_fit_request"):
                    step.set_fit_request(sample_weight=True)
        assert_like_grid_search(
            estimator, data, target, metadata, routing=routing, cv=cv, scoring=scoring
        )


def test_weights_without_routing_reach_the_fit_and_the_score():
    search = PathCV(lasso(), alphas=ALPHAS, cv=3, scoring="neg_mean_squared_error")
    scores = clone(search).fit(X, y, WEIGHTS).cv_results_["mean_test_score"]
    assert_allclose(
        search.set_params(scoring=None).fit(X, y, WEIGHTS).cv_results_["mean_test_score"], scores
    )
    with config_context(enable_metadata_routing=True):
        asking = lasso().set_fit_request(sample_weight=True)
        scorer = get_scorer("neg_mean_squared_error").set_score_request(sample_weight=True)
        routed = assert_like_grid_search(asking, X, y, {"sample_weight": WEIGHTS}, scoring=scorer)
    assert_allclose(routed.cv_results_["mean_test_score"], scores)


@pytest.mark.parametrize("declines", ["step", "final", "scorer", "nobody"])
def test_requests_are_followed_inside_nested_steps(declines):
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=declines != "step")
        nested = make_column_transformer((clone(scaler), ["a", "b"]), remainder="passthrough")
        final = lasso().set_fit_request(sample_weight=declines != "final")
        scorer = make_scorer(mean_squared_error, greater_is_better=False)
        scorer.set_score_request(sample_weight=declines != "scorer")
        for step in (scaler, nested):
            estimator, metadata = pipeline(step, final=final), {"sample_weight": WEIGHTS}
            search = assert_like_grid_search(estimator, FRAME, y, metadata, scoring=scorer)
        residuals, spread = y - search.predict(FRAME), y - np.average(y, weights=WEIGHTS)
        expected = 1 - WEIGHTS @ residuals**2 / (WEIGHTS @ spread**2)
        assert search.score(FRAME, y, WEIGHTS) == pytest.approx(expected)


@pytest.mark.parametrize("scoring", [by_column, "neg_max_error"])
def test_a_scorer_that_takes_no_weights(scoring):
    with pytest.warns(UserWarning, match="does not take sample_weight") as caught:
        search = PathCV(lasso(), alphas=ALPHAS, cv=3, scoring=scoring).fit(FRAME, y, WEIGHTS)
    assert len(caught) == 1
    grid = GridSearchCV(pipeline(), {"m__alpha": ALPHAS}, cv=3, scoring=scoring)
    grid.fit(FRAME, y, m__sample_weight=WEIGHTS)
    assert_allclose(search.cv_results_["mean_test_score"], grid.cv_results_["mean_test_score"])


def test_splitters_and_scorers_get_the_frame_and_the_whole_pipeline():
    assert_like_grid_search(lasso(), FRAME, y, cv=BySign(), scoring=by_column)
    words = FRAME.assign(word=np.array(list("xyz"))[GROUPS % 3])
    encoder = make_column_transformer((OneHotEncoder(), ["word"]), remainder="passthrough")
    series = pd.Series(y, index=FRAME.index)
    assert_like_grid_search(pipeline(encoder), words, series, cv=BySign(), scoring=by_column)


@pytest.mark.parametrize("layout", [sparse.coo_matrix, sparse.coo_array, sparse.dia_matrix])
def test_sparse_layouts_that_cannot_be_indexed(layout):
    assert_like_grid_search(pipeline(MaxAbsScaler()), layout(X), y)


def first_two(frame):
    assert get_config()["transform_output"] == "pandas"
    return frame[["a", "b"]]


@pytest.mark.slow
def test_the_configuration_reaches_other_processes():
    estimator = pipeline(StandardScaler(), FunctionTransformer(first_two))
    with config_context(transform_output="pandas"):
        assert_like_grid_search(estimator, FRAME, y, n_jobs=2)


def test_tall_folds_with_other_weights_in_the_score():
    X, y, _ = regression(2400, 6, noise=3.0)
    weights = np.random.default_rng(0).exponential(size=2400)
    with config_context(enable_metadata_routing=True):
        declining = lasso().set_score_request(sample_weight=False)
        search = PathCV(declining, alphas=ALPHAS, cv=3).fit(X, y, weights)
        assert search.score(X, y, weights) == search.score(X, y)
    grid = GridSearchCV(pipeline(), {"m__alpha": ALPHAS}, cv=3, scoring="neg_mean_squared_error")
    grid.fit(X, y, m__sample_weight=weights)
    assert_allclose(search.cv_results_["mean_test_score"], grid.cv_results_["mean_test_score"])


@pytest.mark.parametrize("rare", [1, 2])
def test_a_class_that_some_folds_lack(rare):
    labels = np.where(np.arange(90) < rare, 2, y > 0)
    with pytest.warns(DegenerateFitWarning, match="too few rows to be in every fold") as caught:
        search = PathCV(lasso(SparseClassifier), alphas=ALPHAS, scoring="neg_log_loss").fit(
            X, labels
        )
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        splits = list(StratifiedKFold().split(X, labels))
    for k, (train, test) in enumerate(splits):
        model = lasso(SparseClassifier).set_params(alpha=ALPHAS[1]).fit(X[train], labels[train])
        test = test[np.isin(labels[test], model.classes_)]
        expected = -log_loss(labels[test], model.predict_proba(X[test]), labels=model.classes_)
        assert search.cv_results_[f"split{k}_test_score"][1] == pytest.approx(expected, rel=1e-6)


def test_rows_of_weight_zero_take_no_part_in_the_default_score():
    counts, weights = np.round(np.exp(y / 4)), 1.0 * (np.arange(90) % 10 > 0)
    search = PathCV(SparseRegressor(loss="poisson"), alphas=ALPHAS, cv=PredefinedSplit(GROUPS % 2))
    expected = search.fit(X, counts, weights).cv_results_["mean_test_score"]
    search.fit(np.where(weights[:, None], X, 1e9), np.where(weights, counts, -1), weights)
    assert_allclose(search.cv_results_["mean_test_score"], expected)


def test_folds_without_a_score_are_left_out():
    labels = 1 * (np.arange(90) % 45 == 0)
    with pytest.warns(DegenerateFitWarning, match="3 are left out") as caught:
        search = PathCV(lasso(SparseClassifier), alphas=ALPHAS, scoring="roc_auc").fit(X, labels)
    assert len(caught) == 1
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    with pytest.raises(ValueError, match="each trains on only one class"):
        PathCV(lasso(SparseClassifier), cv=KFold(2)).fit(X, np.arange(90) // 45)


def test_weights_are_requested_as_scikit_learns_estimators_request_them():
    with config_context(enable_metadata_routing=True):
        for method in ("fit", "score"):
            ours, theirs = (
                get_routing_for_object(model).consumes(method, ["sample_weight"])
                for model in (lasso(), Ridge())
            )
            assert ours == theirs
