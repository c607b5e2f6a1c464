"""What was written against a release, or stored by one, keeps working."""

import copy
import dataclasses
import json
import pickle
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skbregman
from skbregman import (
    CappedL1SVC,
    CoxRegressor,
    MultiTaskSparseRegressor,
    PathCV,
    SparseClassifier,
    SparseRegressor,
)
from skbregman.diagnostics import Diagnostics, check_fixed_point
from skbregman.engine import Iterate, LineSearch, Result
from skbregman.exceptions import DegenerateFitWarning
from skbregman.model_selection import RegularizationPath
from skbregman.penalties import Penalty

from .catalog import ALL, each
from .frozen import decode
from .stored.write import opened, outputs, public_signatures

STORED = Path(__file__).parent / "stored"
FITS = {
    f"{path.name.removesuffix('.fits.json')}-{name}": case
    for path in sorted(STORED.glob("*.fits.json"))
    for name, case in json.loads(path.read_text(), object_hook=decode).items()
}


def each_file(pattern):
    return pytest.mark.parametrize("path", sorted(STORED.glob(pattern)), ids=lambda p: p.name)


def fit_of(model):
    """The estimator itself, or the fit that a selector started from."""
    return getattr(model, "estimator_", model)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@each_file("*.pickle")
def test_estimators_stored_by_a_release_still_open(path, tmp_path):
    for model, stored, y, expected in pickle.loads(path.read_bytes()):
        X = opened(stored, tmp_path)
        assert_allclose(outputs(model, X), expected, rtol=1e-6, atol=1e-9)
        if not isinstance(model, skbregman.PathStack | skbregman.AdditiveModel):
            assert check_fixed_point(fit_of(model), X, y).status == "converged"
            assert repr(getattr(model, "path_", fit_of(model).diagnostics_))
            assert "has converged" in str(fit_of(model).diagnostics_)
        assert clone(model).get_params().keys() == model.get_params().keys()
        fitted = set(vars(model))
        assert fit_of(model.fit(X, y)).converged_
        assert set(vars(model)) == fitted


@each_file("*.signatures.json")
def test_released_calls_still_bind(path):
    current = public_signatures()
    for name, released in json.loads(path.read_text()).items():
        assert name in current
        if released is None:
            continue
        positional = [argument for argument in released if "POSITIONAL" in argument[1]]
        assert current[name][: len(positional)] == positional, name
        assert not [argument for argument in released if argument not in current[name]], name
        added = [argument for argument in current[name] if argument not in released]
        assert all(kind == "KEYWORD_ONLY" and default for _, kind, default in added), name


def is_convex(model):
    """Whether the objective is convex, so that every release must find the same solution."""
    if isinstance(model, CappedL1SVC):
        return model.alpha == 0 or model.cap == np.inf
    kinds = SparseRegressor, SparseClassifier, CoxRegressor, MultiTaskSparseRegressor
    return isinstance(model, kinds) and (model.alpha == 0 or model.penalty in ("l1", "soft"))


@cache
def refits(name):
    """Each stored fit of a case, with today's."""
    case, pairs = FITS[name], []
    X, y, all_weights = (np.array(case[key]) for key in ("X", "y", "weights"))
    for fit in case["fits"]:
        weights = all_weights if fit["weighted"] else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DegenerateFitWarning)
            model = clone(fit["model"]).fit(X, y, weights)
        assert check_fixed_point(model, X, y, weights).status == "converged", model
        pairs.append((fit, model, (X, y, weights)))
    return pairs


@pytest.mark.parametrize("name", FITS)
def test_released_fits_keep_their_objective_and_if_convex_their_solution(name):
    for fit, model, data in refits(name):
        assert not [name for name in fit["has"] if not hasattr(model, name)]
        if not is_convex(model):
            # It may be another fixed point. The released one must still be one, of the same value.
            model = copy.deepcopy(model).set_params(warm_start=True)
            model.coef_, model.intercept_ = np.array(fit["coef_"]), np.array(fit["intercept_"])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DegenerateFitWarning)
                model.fit(*data)
        assert model.objective_ == pytest.approx(fit["objective_"], rel=1e-7), model
        for key in ("coef_", "intercept_"):
            assert_allclose(getattr(model, key), fit[key], 1e-6, 1e-5, err_msg=repr(model))


def test_nonconvex_fits_end_no_higher_than_the_released_ones():
    pairs = [pair for name in FITS for pair in refits(name) if not is_convex(pair[1])]
    excess = np.array([model.objective_ / fit["objective_"] - 1 for fit, model, _ in pairs])
    assert len(excess) > 300
    assert excess.mean() < 1e-7
    assert np.mean(excess > 0.01) <= 0.02


def test_the_engines_records_of_the_first_release_still_open():
    for module, record in (("_result", Result), ("_result", Iterate), ("_search", LineSearch)):
        assert pickle.loads(f"cskbregman.engine.{module}\n{record.__name__}\n.".encode()) is record


def without(value, *names):
    """What a pickle from before `value` had these attributes would give."""
    for name in names:
        del vars(value)[name]
    return pickle.loads(pickle.dumps(value))


@each(ALL)
def test_a_pickle_from_before_a_parameter_existed_takes_its_default(case):
    X, y = case.data()
    model = case.fit(X, y)
    expected = model.predict(X)
    restored = without(model, "verbose")
    assert restored.get_params()["verbose"] == 0
    assert_allclose(restored.fit(X, y).predict(X), expected)


class Subclass(SparseRegressor):
    def __init__(self, extra=3):
        super().__init__(tol=1e-3)
        self.extra = extra


def test_defaults_never_replace_what_was_stored():
    restored = without(Subclass(), "extra", "max_iter")
    assert (restored.extra, restored.max_iter, restored.tol) == (3, 10_000, 1e-3)
    assert without(PathCV(skbregman.BregmanNMF(), cv=2), "rule").get_params()["cv"] == 2


@pytest.mark.parametrize(
    "record", [Diagnostics, RegularizationPath, Result, Iterate, LineSearch, Penalty]
)
def test_a_record_that_gains_a_field_takes_its_default(record):
    later = dataclasses.make_dataclass("Later", [("added", int, 7)], bases=(record,), frozen=True)
    restored = later.__new__(later)
    restored.__setstate__({"stored": 1})
    assert vars(restored).items() >= {"stored": 1, "added": 7}.items()
