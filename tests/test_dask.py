"""Fits on a cluster of two worker processes that these tests start on 127.0.0.1."""

import os
import signal
import tracemalloc
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.core import get_dependencies
from distributed import get_worker
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skbregman import (
    BregmanNMF,
    CappedL1SVC,
    ISNonnegRegressor,
    PathCV,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import check_fixed_point

from .catalog import SINGLE, assert_same_fit
from .cluster import local_client
from .reference import regression

X, y, _ = regression(300, 20)


@pytest.fixture(scope="module", autouse=True)
def client():
    with local_client() as client:
        yield client


def chunked(array, rows=160):
    return da.from_array(array, chunks=(rows, -1)[: array.ndim])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["mcp", "poisson", "screener", "multinomial", "sigmoid", "logistic", "scad-lla"]
)
def test_equals_the_fit_in_memory(name):
    case = SINGLE[name]
    X, y = case.data(n=240)
    X, weights = X + 1e6 * (np.arange(8) == 1), np.arange(240) % 4
    lazy, eager = case.fit(chunked(X), chunked(y), chunked(weights)), case.fit(X, y, weights)
    assert_same_fit(lazy, eager)
    assert lazy.fixed_point_residual_ == pytest.approx(eager.fixed_point_residual_, abs=1e-9)
    assert lazy.diagnostics_.locally_convex == eager.diagnostics_.locally_convex
    assert check_fixed_point(lazy, chunked(X), y, weights).status == "converged"
    for method in ("predict", "predict_proba", "decision_function", "transform"):
        if hasattr(lazy, method):
            result = getattr(lazy, method)(chunked(X))
            assert isinstance(result, da.Array)
            assert_allclose(result.compute(), getattr(eager, method)(X), rtol=1e-6, atol=1e-6)


def test_frames_unknown_sizes_and_column_chunks():
    expected = SparseRegressor(0.1).fit(X, y)
    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("x").assign(y=y), npartitions=3)
    features = frame.drop(columns="y")
    model = SparseRegressor(0.1).fit(features, frame["y"])
    assert_same_fit(model, expected)
    assert model.feature_names_in_[3] == "x3"
    assert_allclose(model.predict(features).compute(), expected.predict(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(features[features.columns[::-1]])
    assert_same_fit(SparseRegressor(0.1).fit(da.from_array(X, chunks=(100, 7)), y), expected)
    # The filter leaves the first chunk empty.
    kept = np.arange(300) > 170
    filtered = chunked(X.astype(np.float32))[chunked(kept)]
    assert_same_fit(
        SparseRegressor(0.1).fit(filtered, y[kept]),
        SparseRegressor(0.1).fit(X[kept], y[kept]),
        1e-5,
    )
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        SparseRegressor().fit(da.from_array(X, chunks=(160, 7))[chunked(kept)], y[kept])


def test_words_as_labels_and_a_lazy_frame_to_transform():
    labels = np.where(y + 3 * np.sin(np.arange(300)) > 0, "up", "down")
    model = SparseClassifier(0.05, penalty="l1").fit(X, labels)
    assert_array_equal(model.predict(chunked(X)).compute(), model.predict(X))
    frame = pd.DataFrame(X).add_prefix("x")
    screener = QuantileScreener(3).fit(frame, y)
    assert_array_equal(screener.transform(dd.from_pandas(frame, npartitions=2)).compute(), X[:, :3])


def test_path_and_search():
    lazy, eager = (
        regularization_path(SparseRegressor(), M, y, alphas=20, eps=0.05) for M in (chunked(X), X)
    )
    assert_allclose(lazy.coefs, eager.coefs, atol=1e-6)
    lazy, eager = (PathCV(SparseRegressor(), alphas=6, cv=2).fit(M, y) for M in (chunked(X), X))
    assert_allclose(lazy.cv_results_["mean_test_score"], eager.cv_results_["mean_test_score"])
    assert_same_fit(lazy, eager)


def test_searches_under_the_joblib_backend():
    for search in (
        GridSearchCV(SparseRegressor(), {"alpha": [0.1, 1]}, cv=2),
        PathCV(SparseRegressor(), alphas=6),
    ):
        with joblib.parallel_config(backend="dask"):
            spread = clone(search).set_params(n_jobs=2).fit(X, y)
        assert_allclose(
            spread.cv_results_["mean_test_score"], search.fit(X, y).cv_results_["mean_test_score"]
        )


def test_client_holds_a_small_share_of_x():
    big = da.random.default_rng(0).standard_normal((20_000, 400), chunks=(10_000, -1)).persist()
    response = (3 * big[:, 5] - 2 * big[:, 77] + da.sin(big[:, 9] * 100)).compute()
    tracemalloc.start()
    model = SparseRegressor(0.1).fit(big, response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(model.coef_).tolist() == [5, 77]
    assert peak < 0.1 * big.nbytes


def test_the_default_fit_makes_few_passes():
    passes = []

    def counting(*arguments, **options):
        passes.append(1)
        return dask.get(*arguments, **options)

    X, y, _ = regression(900, 300, k=10)
    with dask.config.set(scheduler=counting), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Running on a single-machine scheduler")
        lazy = SparseRegressor().fit(chunked(X, 300), y)
    assert 0 < len(passes) <= 10
    assert_same_fit(lazy, SparseRegressor().fit(X, y))


def test_nan_in_one_chunk_is_named():
    spoiled = X.copy()
    spoiled[250, 4] = np.nan
    with pytest.raises(ValueError, match=r"X contains NaN \(column 4\)"):
        SparseRegressor().fit(chunked(spoiled), y)
    with pytest.raises(ValueError, match="X contains NaN"):
        SparseRegressor().fit(X, y).predict(chunked(spoiled)).compute()


@pytest.mark.parametrize(
    "model",
    [
        TukeyRegressor(),
        SparseRegressor(loss="huber"),
        CappedL1SVC(),
        ISNonnegRegressor(),
        BregmanNMF(),
    ],
    ids=repr,
)
def test_estimators_that_need_rows_refuse(model):
    with pytest.raises(ValueError, match=r"cannot fit on a Dask collection. Call X.compute\(\)"):
        model.fit(chunked(np.abs(X)), (y > 0) + 1)


def test_losing_a_worker_mid_fit(client, tmp_path):
    def load(block, reads=str(tmp_path / "reads")):
        """Read a chunk. The worker that makes the seventh read ends its own process."""
        get_worker()
        with open(reads, "a") as log:
            log.write(".")
        if os.path.getsize(reads) >= 7 and not os.path.exists(reads + ".killed"):
            open(reads + ".killed", "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    parts = [
        da.from_delayed(dask.delayed(load)(block), block.shape, float) for block in np.split(X, 3)
    ]
    model = SparseRegressor(0.1).fit(da.concatenate(parts), y)
    assert (tmp_path / "reads.killed").exists()
    assert_same_fit(model, SparseRegressor(0.1).fit(X, y))
    client.wait_for_workers(2)


def test_a_chunk_waits_for_no_queued_task_of_its_own():
    """A cluster queues the tasks that depend on nothing, and would read all the chunks first."""
    rng, extra = np.random.default_rng(0), []
    X = rng.standard_normal((400, 5))

    def counting(graph, keys, **options):
        tasks = dict(graph.__dask_graph__())
        extra.append(sum(not get_dependencies(tasks, key) for key in tasks) - 40)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=counting):
        SparseRegressor(0.1).fit(da.from_array(X, (10, 5)), X[:, 0])
    assert max(extra) < 10
