"""The package as a whole: its public names, what its pickles hold, and how it imports."""

import pickle
import pickletools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skbregman
from skbregman import datasets

from .catalog import ALL, each


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


@each(ALL)
def test_pickles_hold_no_private_class_and_no_training_data(case):
    X, y = case.data(n=400, p=20)
    stored = pickle.dumps(case.fit(X, y), protocol=2)
    names = [argument for op, argument, _ in pickletools.genops(stored) if op.name == "GLOBAL"]
    ours = [name for name in names if name.startswith("skbregman")]
    assert ours
    assert not [name for name in ours if "._" in name or " _" in name]
    assert len(stored) < X.nbytes


def test_public_names_resolve():
    for module in (skbregman, *(getattr(skbregman, name) for name in skbregman._MODULES)):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
    with pytest.raises(AttributeError):
        skbregman.Lasso  # noqa: B018


def test_optional_dependencies_stay_unloaded():
    code = """
import sys, numpy as np
from skbregman import *
import skbregman.plotting
X = np.random.default_rng(0).random((30, 3))
PathCV(SparseRegressor(), alphas=3).fit(X, X[:, 0]).predict(X)
print(sorted({"dask", "distributed", "matplotlib"} & set(sys.modules)))
"""
    assert python(code).stdout.strip() == "[]"


def test_unbuilt_checkout_says_how_to_build(tmp_path):
    source = Path(skbregman.__file__).parent
    shutil.copytree(source, tmp_path / "skbregman", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    # An editable install would supply the compiled modules of the real checkout.
    code = """
import sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
import skbregman
"""
    assert "pip install -e ." in python(code, cwd=tmp_path).stderr


def test_generators_follow_the_paper():
    X, y, coef = datasets.make_sparse_regression(20_000, 4, random_state=0)
    assert_allclose(np.cov(X.T)[0], 0.15 ** np.arange(4), atol=0.03)
    assert coef.tolist() == [12, 8, 0, 0]
    assert np.var(y - X @ coef) == pytest.approx(10, rel=0.05)
    X, y, coef = datasets.make_sparse_classification(random_state=0)
    assert X.shape == (400, 800)
    assert 0.9 < np.mean(y == np.sign(X[:, :2] @ [15, 10])) < 1
    X, y, coef = datasets.make_nonnegative_regression(random_state=np.random.RandomState(0))
    assert (X.mean(), coef.mean(), np.var(y - X @ coef)) == pytest.approx((0.5, 2.5, 10), rel=0.15)
