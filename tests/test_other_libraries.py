"""The package inside other libraries, and on other platforms."""

import ast
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.utils import estimator_html_repr

from skbregman import BregmanNMF, ISNonnegRegressor, PathCV, SparseClassifier, SparseRegressor
from skbregman._util.memory import group_limit

from .catalog import ALL, each
from .reference import regression
from .test_layout import TREES


def reloaded(model):
    stored = skops.io.dumps(model)
    return skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))


@each(ALL)
def test_skops(case):
    X, y = case.data(n=80)
    model = case.fit(X, y)
    loaded = reloaded(model)
    assert_array_equal(loaded.predict(X), model.predict(X))
    before, after = (getattr(m, "best_estimator_", m).history_ for m in (model, loaded))
    assert_array_equal(after.objective, before.objective)
    assert_array_equal(after["objective"], before["objective"])
    assert after[-1].residual == before[-1].residual
    assert str(loaded.diagnostics_) == str(model.diagnostics_)


def test_a_stored_factorisation_keeps_its_records():
    model = BregmanNMF(2, random_state=0).fit(np.random.default_rng(0).random((9, 5)))
    for loaded in (reloaded(model), pickle.loads(pickle.dumps(model))):
        assert_array_equal(loaded.components_, model.components_)
        assert isinstance(loaded.history_, np.recarray)
    assert isinstance(model.history_, np.recarray)


@pytest.mark.parametrize("model", [SparseRegressor(), PathCV(SparseRegressor(), criterion="ebic")])
def test_the_manuals_threshold_selects_the_nonzero_features(model):
    X, y, _ = regression(100, 8)
    selector = SelectFromModel(model, threshold=1e-300)
    assert selector.fit(X * [1e8, *[1] * 7], y).get_support(indices=True).tolist() == [0, 1, 2]
    assert not selector.fit(X, np.ones(100)).get_support().any()


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("model", [ISNonnegRegressor(), BregmanNMF(1)])
def test_text_columns_are_named_where_they_cannot_be_factors(library, model):
    table = {"size": np.arange(9.0), "town": list("abcabcabc"), "kind": ["x", None, "y"] * 3}
    with pytest.raises(ValueError, match=r"columns \['town', 'kind'\].*OneHotEncoder"):
        clone(model).fit(library(table), np.arange(1.0, 10))


def test_text_is_named_in_arrays_and_in_rows_to_predict():
    frame = pd.DataFrame({"size": [1.0, 2, 3], "town": [1.0, 0, 1]})
    model = SparseRegressor().fit(frame, [1, 2, 3])
    with pytest.raises(ValueError, match=r"columns \['town'\]"):
        model.predict(frame.assign(town=pd.Categorical(list("aba"))))
    with pytest.raises(ValueError, match=r"columns \[1\]"):
        model.fit([[1, "a"], [2, "b"]], [1, 2])


def test_names_are_not_markup_in_html():
    X, y, _ = regression(60, 3)
    frame = pd.DataFrame(X, columns=["<b>bold", "price_$10_to_$20", "_hidden"])
    labels = np.where(y + 3 * np.sin(np.arange(60)) > 0, "<i>yes", "no")
    page = estimator_html_repr(SparseClassifier(class_weight={"<i>yes": 2}).fit(frame, labels))
    assert "<b>bold" not in page
    assert "<i>yes" not in page


def test_index_arrays_name_their_type():
    calls = [n for tree in TREES.values() for n in ast.walk(tree) if isinstance(n, ast.Call)]
    ranges = [call for call in calls if ast.unparse(call.func) == "np.arange"]
    assert len(ranges) > 10
    assert all("dtype" in [keyword.arg for keyword in call.keywords] for call in ranges)
    assert not [c for c in calls if ast.unparse(c).endswith(("astype(int)", "dtype=int)"))]


@pytest.mark.slow
@each(ALL)
def test_default_integers_of_32_bits(case, monkeypatch):
    """As with numpy 1 on Windows, where an array of integers is not an array of indices."""

    def narrow(function):
        def wrapped(*arguments, **options):
            result = function(*arguments, **options)
            inferred = "dtype" not in options and not any(hasattr(a, "dtype") for a in arguments)
            ours = sys._getframe(1).f_globals["__name__"].startswith("skbregman")
            return (
                result.astype(np.int32)
                if ours and inferred and result.dtype == np.int64
                else result
            )

        return wrapped

    X, y = case.data(n=80)
    expected = case.fit(X, y).coef_
    for name in ("arange", "full", "array", "cumsum"):
        monkeypatch.setattr(np, name, narrow(getattr(np, name)))
    assert_array_equal(case.fit(X, y).coef_, expected)
    np.testing.assert_allclose(case.fit(sparse.csr_array(X), y).coef_, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "max"}, np.inf),
        ("0::/a/b", {"a/memory.max": 500, "a/b/memory.max": "max", "c/memory.max": 1}, 500),
        ("0::/a/b", {"a/memory.max": 500, "a/b/memory.max": 300}, 300),
        ("3:cpu:/c\n4:memory:/a", {"memory/a/memory.limit_in_bytes": 700}, 700),
        ("4:memory:/hidden/by/the/container", {"memory/memory.limit_in_bytes": 900}, 900),
    ],
)
def test_memory_limits_of_control_groups(groups, files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert group_limit(tmp_path) == expected
