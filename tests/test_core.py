"""What the compiled path and its threads promise: few Python calls, little memory, one result."""

import _thread
import signal
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit, logsumexp
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_info, threadpool_limits

from skbregman import PathCV, SparseClassifier, SparseRegressor, TukeyRegressor, regularization_path
from skbregman._numerics.ranking import largest
from skbregman.estimators._shared import trials
from skbregman.families import find_family

from .own_losses import Cauchy
from .reference import SEEDS, regression

LASSO = SparseRegressor(penalty="l1")


def python_calls(function):
    count = 0

    def tally(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    sys.setprofile(tally)
    try:
        function()
    finally:
        sys.setprofile(None)
    return count


def blas_limits():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("skbregman")]


@pytest.mark.parametrize("penalty", ["l1", "mcp"])
@pytest.mark.parametrize("classes", [0, 2, 3])
def test_python_calls_do_not_grow_with_the_alphas(classes, penalty):
    X, y, _ = regression(150, 40, noise=2.0)
    model = (SparseClassifier if classes else SparseRegressor)(penalty=penalty)
    y = np.digitize(y, [-1, 1][: classes - 1]) if classes else y
    few, many = (PathCV(model, alphas=count, n_jobs=1).fit(X, y) for count in (50, 1000))
    assert len(many.path_.alphas) > 10 * len(few.path_.alphas)
    assert python_calls(lambda: many.fit(X, y)) < 1.2 * python_calls(lambda: few.fit(X, y))


def test_a_wide_search_allocates_under_half_of_x():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1000, 50_000))
    y = rng.normal(X[:, :10].sum(axis=1))
    tracemalloc.start()
    search = PathCV(LASSO).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert search.coef_[:10].all()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("model", [LASSO, SparseClassifier()], ids=repr)
def test_threads_change_no_digit(model, store):
    X, y, _ = regression(120, 600, noise=2.0)
    X, y = store(X * (X > 0)), y > 0 if hasattr(model, "predict_proba") else y
    one, several = (PathCV(model, n_jobs=count).fit(X, y) for count in (1, 3))
    for name, values in one.cv_results_.items():
        assert_array_equal(several.cv_results_[name], values)
    assert_array_equal(several.coef_, one.coef_)


class Watched(Cauchy):
    """A loss that notes the threads in which it runs, and can send Ctrl-C from one."""

    seen, interrupts = set(), False

    def gradient(self, y, eta):
        name = threading.current_thread().name
        if Watched.interrupts and name.startswith("skbregman"):
            Watched.interrupts = False
            _thread.interrupt_main()
        Watched.seen.add(name)
        return super().gradient(y, eta)


@pytest.mark.parametrize(
    ("columns", "limit", "n_jobs", "threaded"),
    [(200, 2, None, True), (200, 1, None, False), (200, 1, 2, True), (10, 2, 2, False)],
)
def test_threads_follow_the_limit_of_blas(columns, limit, n_jobs, threaded):
    X, y, _ = regression(100, columns)
    Watched.seen.clear()
    with threadpool_limits(limit):
        before = blas_limits()
        if before and min(before) < limit:
            pytest.skip("BLAS cannot have two threads here.")
        PathCV(SparseRegressor(loss=Watched()), alphas=5, n_jobs=n_jobs).fit(X, y)
        assert blas_limits() == before
    assert any(name.startswith("skbregman") for name in Watched.seen) == threaded
    assert not workers()


@pytest.fixture
def ctrl_c():
    """A process that was started in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_ends_a_search_and_its_threads(ctrl_c):
    X, y, _ = regression(100, 400)
    search, before = PathCV(SparseRegressor(loss=Watched()), n_jobs=2), blas_limits()
    Watched.interrupts = True
    with pytest.raises(KeyboardInterrupt):
        search.fit(X, y)
    for thread in workers():
        thread.join(60)
    assert not workers() and blas_limits() == before and not hasattr(search, "coef_")


def test_transformers_and_scorers_stay_on_the_callers_thread():
    X, y, _ = regression(100, 400)
    seen = set()

    def note(X):
        seen.add(threading.current_thread())
        return X

    def scorer(model, X, y):
        return model.score(note(X), y)

    pipeline = make_pipeline(FunctionTransformer(note), LASSO)
    PathCV(pipeline, alphas=5, scoring=scorer, n_jobs=2).fit(X, y)
    assert seen == {threading.current_thread()}


def test_settings_that_differ_in_the_penalty_share_one_robust_start(monkeypatch):
    X, y, _ = regression(80, 6)
    original, starts = trials.robust_start, []
    monkeypatch.setattr(trials, "robust_start", lambda *a: starts.append(a) or original(*a))
    search = PathCV(TukeyRegressor(), alphas=10, param_grid="auto", cv=3).fit(X, y)
    assert len(starts) == 4 and len(search.grid_results_["params"]) == 6
    for parameters, results in zip(*map(search.grid_results_.get, ("params", "cv_results"))):
        alone = PathCV(TukeyRegressor(**parameters), alphas=10, cv=3).fit(X, y).cv_results_
        assert_allclose(results["mean_test_score"], alone["mean_test_score"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("alphas", [[0.3], np.geomspace(3, 0.3, 30)], ids=["one", "many"])
def test_a_huber_path_finds_the_rare_dummy_that_the_fit_does(alphas, seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.arange(200) < 4, rng.standard_normal((200, 8))]
    y, model = rng.normal(50 * X[:, 0] + X[:, 1]), SparseRegressor(0.3, loss="huber")
    path, fit = regularization_path(model, X, y, alphas=alphas), clone(model).fit(X, y)
    assert path.coefs[-1, 0] == pytest.approx(50, abs=2)
    assert path.objectives[-1] == pytest.approx(fit.objective_)


@settings(max_examples=10)
@given(seed=SEEDS, classes=st.sampled_from([0, 2, 4]), grouped=st.booleans())
def test_every_fit_inside_a_batch_is_optimal_on_all_the_columns(seed, classes, grouped):
    X, y, _ = regression(60, 1500, k=8, correlation=0.5, noise=1.0, seed=seed)
    X, labels = (X - X.mean(axis=0)) / X.std(axis=0), np.arange(1500) // (3 if grouped else 1)
    if classes:
        y = y.argsort().argsort() * classes // len(y)
    kind = SparseClassifier if classes else SparseRegressor
    model = kind(penalty="l1", standardize=False, feature_groups=labels if grouped else None)
    path = regularization_path(model, X, y, alphas=40, eps=0.1)
    for alpha, coef, intercept in zip(path.alphas, path.coefs, path.intercepts):
        eta = X @ np.atleast_2d(coef).T + intercept
        if classes > 2:
            errors = np.exp(eta - logsumexp(eta, axis=1, keepdims=True)) - np.eye(classes)[y]
        else:
            errors = (expit(eta) if classes else eta) - y[:, None]
        pulls = np.sqrt([np.bincount(labels, row**2) for row in errors.T @ X / len(y)])
        assert pulls.max() <= (alpha + 2e-6 * path.alphas[0]) * np.sqrt(3 if grouped else 1)


@given(st.lists(st.integers(-5, 5), max_size=30), st.integers(-1, 35))
def test_a_ranking_is_a_stable_sort(scores, count):
    expected = sorted(range(len(scores)), key=lambda k: -scores[k])[: max(count, 0)]
    assert largest(np.array(scores, dtype=float), count).tolist() == expected


@given(st.lists(st.floats(-700, 700), min_size=1, max_size=40))
def test_the_compiled_exponential_and_logarithm_keep_every_digit(values):
    eta, logistic = np.array(values), find_family("log_loss")
    assert_allclose(logistic.value(1.0, eta), np.logaddexp(0, -eta), rtol=2e-15)
    assert_allclose(logistic.gradient(1.0, eta), -expit(-eta), rtol=2e-15)
    assert_allclose(find_family("poisson").curvature(1.0, eta), np.exp(eta), rtol=2e-15)
