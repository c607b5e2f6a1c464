"""to_sklearn predicts the same, without skbregman and in onnxruntime."""

import pickle
import subprocess
import sys

import numpy as np
import onnxruntime
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbregman import (
    AdditiveModel,
    BregmanNMF,
    CappedL1SVC,
    CoxRegressor,
    FDRSelector,
    ISNonnegRegressor,
    MultiTaskSparseRegressor,
    PathCV,
    PathStack,
    QuantileScreener,
    SigmoidRegressor,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
)
from skbregman.export import to_sklearn
from skbregman.families import Family
from skbregman.io import read_plink

from . import catalog, plink
from .catalog import ALL, each

METHODS = "predict", "predict_proba", "decision_function"


def assert_same(model, X):
    exported = to_sklearn(model)
    assert b"skbregman" not in pickle.dumps(exported)
    for name in (name for name in METHODS if hasattr(model, name)):
        found, expected = getattr(exported, name)(X), getattr(model, name)(X)
        if expected.dtype.kind == "f":
            assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
        else:
            assert_array_equal(found, expected)
    return exported


def assert_same_in_onnx(model, X):
    """Numbers go in as float32, and text as strings, in which a gap is "nan"."""
    to_onnx = pytest.importorskip("skl2onnx", exc_type=ImportError).to_onnx
    exported, feeds = to_sklearn(model), {}
    if isinstance(X, np.ndarray):
        sample = feeds["X"] = X.astype(np.float32)
    else:
        for name, column in X.items():
            values = np.asarray(column)[:, None]
            is_text = values.dtype == object
            feeds[name] = values.astype(str).astype(object) if is_text else np.float32(values)
        sample = pd.DataFrame({name: values[:, 0] for name, values in feeds.items()})
        sample = sample.astype({name: object for name in feeds if feeds[name].dtype == object})
    options = {"zipmap": False} if is_classifier(model) else None
    graph = to_onnx(exported, sample[:1], options=options).SerializeToString()
    outputs = onnxruntime.InferenceSession(graph).run(None, feeds)
    expected = model.predict(X)
    if not is_classifier(model):
        assert_allclose(outputs[0].reshape(expected.shape), expected, rtol=1e-4, atol=1e-4)
        return
    assert_array_equal(outputs[0], expected)
    if hasattr(model, "predict_proba"):
        assert_allclose(outputs[1], model.predict_proba(X), atol=1e-4)


# skl2onnx may lag behind scikit-learn, so its checks are cases of their own, which can be skipped.
each_runtime = pytest.mark.parametrize("check", [assert_same, assert_same_in_onnx])


@each_runtime
@each(ALL)
def test_every_estimator_on_arrays(case, check):
    model, X = case.fit(*case.data()), case.data(seed=1)[0]
    before = pickle.dumps(model)
    assert_same(model, sparse.csr_array(X))
    check(model, X)
    assert pickle.dumps(model) == before


def table(seed, n=300):
    """A frame with each kind of column and of gap, and a linear predictor that uses them all."""
    rng = np.random.default_rng(seed)
    codes, x = rng.integers(3, size=(5, n)), rng.standard_normal(n)
    X = pd.DataFrame(
        {
            "soil": np.array(["clay", "sand", "silt"])[codes[0]],
            "dose": np.where(rng.random(n) < 0.1, np.nan, x + 3),
            "farm": np.array(["north", None, None], dtype=object)[codes[1]],
            "stage": pd.Categorical(np.array([10, 2, np.nan])[codes[2]]),
            "year": pd.Categorical(2020 + codes[3], ordered=True),
            "zip": np.array(["01", "02", "7"])[codes[4]],
            "same": "one",
            "age": rng.integers(20, 60, n),
        }
    )
    return X, x + np.sin(2.0 * codes + np.arange(5)[:, None]).sum(axis=0)


def named_classes(signal, rng):
    return np.array(["low", "mid", "top"])[catalog.three_classes(signal, rng)]


MEAN, LOW = {"missing": "mean"}, {"alpha": 1e-3, "missing": "mean"}
ON_FRAMES = [
    (SparseRegressor(**LOW), catalog.linear),
    (SparseRegressor(loss="poisson", **LOW), catalog.counts),
    (SigmoidRegressor(**MEAN), catalog.proportions),
    (TukeyRegressor(0.0, **MEAN), catalog.linear),
    (CoxRegressor(**LOW), catalog.survival),
    (MultiTaskSparseRegressor(**LOW), catalog.tasks),
    (SparseClassifier(**LOW), named_classes),
    (CappedL1SVC(0.01, **MEAN), catalog.two_classes),
    (QuantileScreener(5, **MEAN), catalog.linear),
    (PathCV(SparseClassifier(**MEAN), alphas=9), catalog.two_classes),
    (PathStack(SparseRegressor(loss="gamma", **MEAN)), catalog.costs),
    (PathStack(SparseClassifier(**MEAN), sparse=True), named_classes),
]


@each_runtime
@pytest.mark.parametrize(("model", "response"), ON_FRAMES)
def test_frames_with_factors_and_gaps(model, response, check):
    (X, signal), new = table(0), table(1)[0]
    model = clone(model).fit(X, response(signal, np.random.default_rng(0)))
    assert np.count_nonzero(model.coef_) > 4
    check(model, new)


def test_other_frames_another_order_and_an_unseen_category():
    (X, y), new = table(0), table(1)[0]
    model = SparseRegressor(**LOW).fit(X, y)
    exported, expected = to_sklearn(model), model.predict(new)
    assert_allclose(exported.predict(new[X.columns[::-1]]), expected)
    plain = pl.from_pandas(new.astype({"stage": float, "year": int}))
    assert_allclose(exported.predict(plain), expected)
    new["soil"], new["year"] = "peat", 1999
    with pytest.warns(UserWarning, match="did not see"):
        expected = model.predict(new)
    with pytest.warns(UserWarning, match="unknown categories"):
        assert_allclose(exported.predict(new), expected)


LABELS = st.sampled_from(["a", "b", "7", "", None]), st.sampled_from([0, 1, -5, 2.5, None])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.one_of(*(st.lists(labels, min_size=12, max_size=12) for labels in LABELS)), st.booleans())
def test_any_factor(labels, named):
    X = pd.DataFrame({"factor": pd.Categorical(labels), "x": np.sin(np.arange(12))})
    X = X if named else X.set_axis([0, 1], axis=1)
    assert_same(SparseRegressor(0.01, l1_ratio=0).fit(X, np.cos(np.arange(12) ** 2)), X)


@each_runtime
def test_gaps_in_arrays_many_spectra_and_an_offset(check):
    X, y = ALL["poisson"].data()
    assert_same(ISNonnegRegressor(fit_intercept=True).fit(X, np.c_[y + 1, y + 2]), X)
    assert_same(SparseRegressor(loss="poisson").fit(X, y, offset=X[:, 0]), X)
    X[::7, 1] = np.nan
    model = SparseRegressor(**LOW).fit(X, y)
    assert_same(model, sparse.csc_array(X))
    check(model, X)
    frame = pd.DataFrame(X).add_prefix("x")
    exported = assert_same(model.fit(frame, y), frame)
    with pytest.raises(ValueError, match="same order"):
        exported.predict(frame[frame.columns[::-1]])


@pytest.mark.filterwarnings("error")
def test_pipelines_selectors_and_searches():
    X, y = ALL["mcp"].data()
    for model in (
        PathCV(make_pipeline(StandardScaler(), SparseRegressor()), alphas=5),
        GridSearchCV(make_pipeline(QuantileScreener(), Ridge()), {"ridge__alpha": [1, 9]}),
        make_pipeline(FDRSelector(), StandardScaler(), PathCV(TukeyRegressor(), alphas=4)),
    ):
        frame = pd.DataFrame(X).add_prefix("x")
        assert_same(clone(model).fit(frame, y), frame)
        assert_same(model.fit(X, y), X)
    X, y = table(0)
    assert_same(make_pipeline(QuantileScreener(4, **MEAN), SparseRegressor(**LOW)).fit(X, y), X)


def test_a_server_needs_no_skbregman(tmp_path):
    X, signal = table(0)
    model = PathCV(SparseClassifier(**MEAN), alphas=5).fit(X, signal > 0)
    (tmp_path / "model").write_bytes(pickle.dumps((to_sklearn(model), X, model.predict_proba(X))))
    script = (
        "import pickle, sys; sys.modules['skbregman'] = None\n"
        "model, X, expected = pickle.load(open('model', 'rb'))\n"
        "print(abs(model.predict_proba(X) - expected).max())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) < 1e-12


class Squares(Family):
    def __init__(self, link=np.exp):
        self.link = link

    def value(self, y, eta):
        return (y - eta) ** 2 / 2

    def gradient(self, y, eta):
        return eta - y

    def curvature(self, y, eta):
        return np.ones(eta.shape)

    def mean(self, eta):
        return self.link(eta)


def test_what_has_no_equal_is_refused_by_name(tmp_path):
    X, y = ALL["mcp"].data()
    assert_same(SparseRegressor(loss=Squares()).fit(X, y), X)
    dated = pd.DataFrame({"day": pd.to_datetime(1e4 * X[:, 0], unit="h"), "x": X[:, 1]})
    calls = plink.calls(np.random.default_rng(0), len(y), 5)
    for model, inputs, name in [
        (SparseRegressor(loss=Squares(np.square)), X, "the mean of Squares"),
        (AdditiveModel(SparseRegressor()), X, "AdditiveModel"),
        (BregmanNMF(2), X, "BregmanNMF"),
        (make_pipeline(BregmanNMF(2), Ridge()), X, "BregmanNMF"),
        (make_pipeline(SelectFromModel(SparseRegressor()), Ridge()), X, "inside a SelectFromModel"),
        (SparseRegressor(), dated, "dates or durations in.*day"),
        (SparseRegressor(), read_plink(plink.write(tmp_path / "x.bed", calls)), "genotypes"),
    ]:
        with pytest.raises(ValueError, match=f"no equal of .*{name}"):
            to_sklearn(model.fit(inputs, y))
    assert_same(SparseRegressor(penalty_weights={"day": np.inf}).fit(dated, y), dated)
    with pytest.raises(NotFittedError):
        to_sklearn(SparseRegressor())
