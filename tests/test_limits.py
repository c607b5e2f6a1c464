"""Absurd sizes are refused by name, and large ones cost no more than they must."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import LeaveOneOut, ShuffleSplit

from skbregman import (
    BregmanNMF,
    CappedL1SVC,
    PathCV,
    PathStack,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
    regularization_path,
)
from skbregman.diagnostics import Diagnostics, check_fixed_point

TALL = np.random.default_rng(0).standard_normal((30_000, 3))


def test_requests_beyond_memory_fail_and_say_why():
    y = np.arange(3.0)
    vast = sparse.csr_array((np.ones(3), [0, 5, 2**40], [0, 1, 2, 3]), shape=(3, 2**41))
    wide = sparse.csr_array((np.ones(3), [0, 5, 9], [0, 1, 2, 3]), shape=(3, 10**6))
    for request in (
        lambda: SparseRegressor().fit(vast, y),
        lambda: BregmanNMF().fit(wide),
        lambda: regularization_path(SparseRegressor(), wide, y, alphas=10**5),
    ):
        with pytest.raises(MemoryError, match=r"needs about .* GiB"):
            request()


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_ulimit_counts_as_a_limit():
    code = """
import resource, numpy as np
from skbregman import SparseClassifier
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, resource.RLIM_INFINITY))
SparseClassifier().fit(np.eye(12_000, 3), np.arange(12_000) // 2)
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MemoryError: A fit of 6,000 classes" in finished.stderr
    assert "can have 4.0 GiB" in finished.stderr


@pytest.mark.parametrize(
    ("model", "rows", "message"),
    [
        (SparseClassifier(), 10_000, "10,000 classes in 10,000 rows"),
        (CappedL1SVC(), 10_000, "identifiers"),
        (PathCV(SparseRegressor(), cv=ShuffleSplit(10**9)), 50, "cv has .* at most 100,000"),
        (PathCV(SparseRegressor(), cv=LeaveOneOut()), 30_000, "cv has .* at most 3,333"),
        (PathStack(SparseRegressor(), cv=LeaveOneOut()), 30_000, "cv has at least 30,000"),
        (PathCV(SparseRegressor(), alphas=10**9), 50, "alphas must be .* at most 100,000"),
        (BregmanNMF(2900), 4, "n_components=2900"),
        (TukeyRegressor(scale=1e300), 50, "scale and tuning"),
    ],
)
def test_absurd_sizes_are_refused_by_name(model, rows, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.abs(TALL[:rows]), np.arange(rows))


@pytest.mark.parametrize("standardize", [True, False])
def test_a_group_far_wider_than_the_rows_is_measured_by_its_rows(standardize):
    rng, (n, k) = np.random.default_rng(0), (30, 3000)
    X, y = rng.standard_normal((n, k)), rng.standard_normal(n)
    model = SparseRegressor(0.1, penalty="l1", feature_groups=[0] * k, standardize=standardize)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * k * k / 2
    assert check_fixed_point(model, X, y).status == "converged"
    if standardize:
        # The group spans every centred y, which is then thresholded as one vector.
        kept = 1 - 0.1 * np.sqrt(n - 1) / y.std()
        assert_allclose(model.predict(X), y.mean() + kept * (y - y.mean()), atol=1e-6)
    else:
        pull = (X - X.mean(axis=0)).T @ (y - model.predict(X)) / n
        direction = model.coef_ / np.linalg.norm(model.coef_)
        assert_allclose(pull, 0.1 * np.sqrt(k) * direction, atol=1e-5)


def test_a_stored_fit_holds_little_beside_its_coefficients():
    rng, shape = np.random.default_rng(0), (400, 100_000)
    rows, columns = rng.integers(400, size=20_000), rng.zipf(1.2, 20_000) % shape[1]
    X = sparse.csr_array((np.ones(20_000), (rows, columns)), shape)
    y = X @ (np.arange(shape[1]) < 4) + rng.standard_normal(400) > 15
    model = SparseClassifier().fit(X, y)
    assert len(pickle.dumps(model)) < 1.05 * model.coef_.nbytes
    search = PathCV(SparseClassifier(), alphas=20).fit(X, y)
    coefs = search.path_.coefs
    stored = pickle.dumps(search)
    assert isinstance(coefs, np.ndarray)
    assert len(stored) < 1.05 * search.coef_.nbytes + 16 * np.count_nonzero(coefs)
    assert_array_equal(pickle.loads(stored).path_.coefs, coefs)
    assert check_fixed_point(pickle.loads(stored), X, y).status == "converged"


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.sampled_from([0.0, 1.0, 1.0, 1.0, 1.0, 2.5, np.inf]), max_size=30))
def test_any_steps_come_back_from_a_pickle(steps):
    record = Diagnostics("converged", np.array(steps), 0.0, 0.0, 0, True)
    assert_array_equal(
        pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(record)))).inverse_step, steps
    )
