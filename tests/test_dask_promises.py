"""What Dask does not promise: the order of rows, and the shapes and columns that it declares."""

from contextlib import nullcontext

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skbregman import PathCV, QuantileScreener, SparseClassifier, SparseRegressor, TukeyRegressor
from skbregman.diagnostics import check_fixed_point

from .catalog import assert_same_fit
from .cluster import local_client
from .reference import regression

X, y, _ = regression(240, 4, k=2)
NAMES = list("abcd")
TABLE = pd.DataFrame(X, columns=NAMES).assign(
    y=y, w=1.0 + np.arange(240) % 3, key=np.arange(240) % 17, time=np.arange(240) * 7 % 240
)
EXPECTED = SparseRegressor(0.05).fit(X, y)
WEIGHTED = SparseRegressor(0.05).fit(X, y, TABLE.w)
REMEDY = r"frame = frame\.persist\(\)"


@pytest.fixture(
    scope="module",
    autouse=True,
    params=["no client", pytest.param("cluster", marks=pytest.mark.slow)],
)
def scheduler(request):
    with local_client() if request.param == "cluster" else nullcontext():
        yield


def fit(*data):
    return SparseRegressor(0.05).fit(*data)


def chunked(array):
    return da.from_array(array, chunks=(80, -1)[: array.ndim], asarray=False)


def reordered(how):
    frame = dd.from_pandas(TABLE, npartitions=4)
    if how == "shuffle":
        return frame.shuffle("key")
    other = dd.from_pandas(pd.DataFrame({"key": np.arange(17), "z": 1.0}), npartitions=4)
    return frame.merge(other, on="key", broadcast=False)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["merge", "shuffle"])
def test_reordered_rows_give_the_right_fit_or_the_remedy(how):
    frame = reordered(how)
    for features, response in [
        (frame[NAMES], frame.y),
        (frame[NAMES].persist(), frame.y),
        (frame[NAMES], frame.y.persist()),
        (frame[NAMES], frame.y.compute()),
        (frame[NAMES].compute(), frame.y),
        (frame[NAMES].to_dask_array(), frame.y.to_dask_array()),
    ]:
        try:
            model = fit(features, response)
        except ValueError as error:
            assert "frame = frame.persist()" in str(error)
        else:
            assert_same_fit(model, EXPECTED)
    frame = frame.persist()
    assert_same_fit(fit(frame[NAMES], frame.y, frame.w), WEIGHTED)


def test_a_shuffle_that_only_one_side_runs_is_always_refused():
    frame = reordered("merge")
    for data in [
        (frame[NAMES].persist(), frame.y),
        (frame[NAMES], y),
        (frame[NAMES], frame.y, TABLE.w),
    ]:
        with pytest.raises(ValueError, match=REMEDY):
            fit(*data)


def test_a_sorted_frame_needs_no_remedy():
    frame = dd.from_pandas(TABLE, npartitions=3).set_index("time")
    assert_same_fit(fit(frame[NAMES], frame.y, frame.w), WEIGHTED)


@pytest.mark.parametrize("offset", [0, 1e8])
@pytest.mark.parametrize("change", ["order", "two rows", "length"])
def test_chunks_that_change_between_passes_are_refused(change, offset, tmp_path):
    def load(block, seen=tmp_path / "seen"):
        if not seen.exists():
            seen.touch()
            return block
        rows = {
            "order": np.r_[119:-1:-1],
            "two rows": np.r_[:50, 51, 50, 52:120],
            "length": np.r_[:99],
        }
        return block[rows[change]]

    first = da.from_delayed(dask.delayed(load)(X[:120] + offset), (np.nan, 4), float)
    lazy = da.concatenate([first, da.from_array(X[120:] + offset)], allow_unknown_chunksizes=True)
    with pytest.raises(ValueError, match=f"changed from one pass to the next.*{REMEDY}"):
        fit(lazy, y)


@pytest.mark.parametrize(
    "change",
    [
        lambda block: np.hstack([block, block]),
        lambda block: np.vstack([block, block]),
        lambda block: block[:, :1],
        lambda block: block[:5],
        lambda block: block[:, 0],
    ],
)
def test_false_shapes_are_refused(change):
    for chunks in [(80, 4), (80, 2)]:
        lazy = da.from_array(X, chunks).map_blocks(change, meta=np.empty((0, 0)))
        for use in (lambda M: fit(M, y), lambda M: EXPECTED.predict(M).compute()):
            with pytest.raises(ValueError, match=r"A chunk of X has the shape.*chunks="):
                use(lazy)


def with_partition(middle):
    parts = [TABLE[NAMES][:80], middle, TABLE[NAMES][160:]]
    return dd.from_map(lambda k: parts[k], range(3), meta=parts[0][:0], enforce_metadata=False)


def test_columns_are_aligned_by_name_or_refused():
    middle = TABLE[NAMES][80:160]
    swapped = with_partition(middle[NAMES[::-1]])
    assert_same_fit(model := fit(swapped, y), EXPECTED)
    assert_allclose(model.predict(swapped).compute(), EXPECTED.predict(X))
    for other, message in [
        (middle.rename(columns={"b": "e"}), r"differ in \['b', 'e'\]"),
        (middle.assign(c="word"), r"columns \['c'\] do not.*encode"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(with_partition(other), y)


def test_masks_are_refused():
    lazy = da.ma.masked_equal(chunked(X), X[100, 2])
    with pytest.raises(ValueError, match="X has masked entries"):
        fit(lazy, y)
    with pytest.raises(ValueError, match="X has masked entries"):
        EXPECTED.predict(lazy).compute()
    with pytest.raises(ValueError, match="y has masked entries"):
        SparseClassifier().fit(chunked(X), da.ma.masked_equal(chunked(np.arange(240) % 3), 2))
    with pytest.raises(ValueError, match="sample_weight has masked entries"):
        fit(chunked(X), y, da.ma.masked_equal(chunked(TABLE.w.to_numpy()), 2))
    assert_same_fit(fit(da.ma.masked_equal(chunked(X), -9999), y), EXPECTED)


@pytest.mark.parametrize(
    "model", [SparseRegressor(0.05), QuantileScreener(2), SparseClassifier(0.05)], ids=repr
)
def test_score_on_a_frame(model):
    table = TABLE.assign(y=y > 0) if isinstance(model, SparseClassifier) else TABLE
    frame = dd.from_pandas(table, npartitions=3)
    model.fit(table[NAMES], table.y)
    assert model.score(frame[NAMES], frame.y, frame.w) == pytest.approx(
        model.score(table[NAMES], table.y, table.w)
    )
    assert check_fixed_point(model, frame[NAMES], frame.y).status == "converged"


@pytest.mark.filterwarnings("error:X has feature names")
def test_searches_on_a_persisted_frame():
    frame = dd.from_pandas(TABLE, npartitions=2).persist()
    search = PathCV(SparseRegressor(), alphas=[0.5, 0.1], cv=GroupKFold(2), scoring="r2")
    eager = search.fit(TABLE[NAMES], y, TABLE.w, TABLE.key).cv_results_["mean_test_score"]
    search.set_params(n_jobs=2).fit(frame[NAMES], frame.y, frame.w, frame.key)
    assert_allclose(search.cv_results_["mean_test_score"], eager)
    assert search.score(frame[NAMES], frame.y) == pytest.approx(search.score(TABLE[NAMES], y))
    with pytest.raises(ValueError, match="Transform X first"):
        PathCV(make_pipeline(StandardScaler(), SparseRegressor())).fit(frame[NAMES], frame.y)


@pytest.mark.filterwarnings("ignore:The `numpy.may_share_memory`")
@pytest.mark.parametrize("step", [StandardScaler(), FunctionTransformer(abs), QuantileScreener(3)])
def test_a_search_of_a_pipeline_on_an_array(step):
    search = PathCV(make_pipeline(step, SparseRegressor()), alphas=[0.5, 0.1], cv=2)
    eager = search.fit(X, y).cv_results_["mean_test_score"]
    assert_allclose(search.fit(chunked(X), y).cv_results_["mean_test_score"], eager)


def test_labelled_arrays():
    assert_same_fit(fit(xarray.DataArray(X), xarray.DataArray(y)), EXPECTED)
    assert_allclose(EXPECTED.predict(xarray.DataArray(X)), EXPECTED.predict(X))
    assert_same_fit(TukeyRegressor().fit(xarray.DataArray(X), y), TukeyRegressor().fit(X, y))
    lazy = xarray.DataArray(chunked(X))
    assert_same_fit(fit(lazy, xarray.DataArray(chunked(y))), EXPECTED)
    assert_allclose(EXPECTED.predict(lazy).compute(), EXPECTED.predict(X))
