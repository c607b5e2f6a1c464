"""Store what a release promises, for later ones to keep: ``python -m tests.stored.write``.

Run it with the oldest supported numpy, whose pickles every later one reads. A file that exists is
left as it is.
"""

import inspect
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

import skbregman
from skbregman.exceptions import DegenerateFitWarning
from skbregman.families import NegativeBinomial, Quantile, Tweedie
from skbregman.io import read_plink

from .. import plink
from ..catalog import ALL, SINGLE
from ..frozen import encode
from ..reference import PENALTIES, firm

# What a class inherits from scikit-learn and from Python is not ours to keep.
OURS = "skbregman"
GROUPS = [0, 0, 1, 2, 2, 2, 3, 3]


# Options that add to what a fitted estimator holds, each with the case that it is set on.
OPTIONS = [
    ("mcp", {"bounds": (-1, 1)}),
    ("mcp", {"feature_groups": GROUPS}),
    ("tukey", {"feature_groups": GROUPS}),
    ("screener", {"feature_groups": GROUPS}),
    ("multinomial", {"share_features": True}),
    ("tweedie", {"loss": Tweedie(1.3)}),
    ("negative-binomial", {"loss": NegativeBinomial(0.2)}),
    ("quantile", {"loss": Quantile(0.8)}),
]


def outputs(model, X):
    if hasattr(model, "predict"):
        return model.predict(X)
    return model.scores_ if isinstance(X, pd.DataFrame) else model.transform(X)


def opened(X, folder):
    """The input that a stored X stands for. Frames and files are stored as plain values."""
    if not isinstance(X, dict):
        return X
    if "calls" in X:
        return read_plink(plink.write(folder / "stored.bed", X["calls"]))
    return pd.DataFrame(X).astype({"code": "category", "day": "datetime64[s]"})


def fits_on_frames_and_files(folder):
    rng, regressor = np.random.default_rng(0), skbregman.SparseRegressor(missing="mean")
    size, code, calls = (
        rng.standard_normal(150),
        rng.integers(3, size=150),
        plink.calls(rng, 150, 9),
    )
    y = np.abs(size) + size + size * code + 0.3 * rng.standard_normal(150) + (code == 1)
    frame = {
        "size": np.where(rng.random(150) < 0.05, np.nan, size).tolist(),
        "code": code.tolist(),
        "word": rng.choice(["a", "b", None], 150).tolist(),
        "day": [f"2020-01-{day}" for day in rng.integers(10, 30, 150)],
    }
    models = [
        clone(regressor).set_params(feature_groups="columns", penalty_weights={"day": 0}),
        skbregman.QuantileScreener(2, missing="mean"),
        skbregman.PathCV(regressor, alphas=8),
        skbregman.FDRSelector(regressor, select="sets"),
        skbregman.PathStack(regressor),
        skbregman.PathStack(regressor, sparse=True),
        skbregman.AdditiveModel(skbregman.SparseRegressor()),
    ]
    cases = [(model, frame, y) for model in models]
    cases.append((skbregman.SparseRegressor(), {"calls": calls}, np.nan_to_num(calls[:, 2]) + size))
    return [(model.fit(opened(X, folder), y), X, y) for model, X, y in cases]


def pickled_fits():
    X, y = ALL["mcp"].data(n=40, p=4)
    fits = [
        (skbregman.BregmanNMF(2, random_state=0).fit(X), X, None),
        (skbregman.SparseRegressor(penalty=skbregman.ThresholdingRule(firm)).fit(X, y), X, y),
    ]
    for case in ALL.values():
        X, y = case.data(n=80, p=4)
        fits.append((case.fit(X, y, tol=1e-6), X, y))
    for name, options in OPTIONS:
        X, y = SINGLE[name].data(n=80)
        fits.append((SINGLE[name].fit(X, y, tol=1e-6, **options), X, y))
    X, y = SINGLE["mcp"].data(n=80)
    search = skbregman.PathCV(skbregman.SparseRegressor(), alphas=8, param_grid="auto")
    fits += [(model.fit(X, y), X, y) for model in (search, skbregman.FDRSelector())]
    with tempfile.TemporaryDirectory() as name:
        fits += fits_on_frames_and_files(folder := Path(name))
        results = [(model, X, y, outputs(model, opened(X, folder))) for model, X, y in fits]
    return pickle.dumps(results, protocol=4)


def arguments_of(function):
    """Each argument's name, whether it may be positional, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_signatures():
    """The arguments of every public function, class and method. A property has None."""
    found = {}
    for module in (skbregman, *(getattr(skbregman, name) for name in skbregman._MODULES)):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_warning = inspect.isclass(value) and issubclass(value, Warning)
            found[path] = None if is_warning else arguments_of(value)
            for base in reversed(inspect.getmro(value) if inspect.isclass(value) else ()):
                for key, member in vars(base).items():
                    if key.startswith("_") or not base.__module__.startswith(OURS):
                        continue
                    if isinstance(member, property):
                        found[f"{path}.{key}"] = None
                    elif not key.startswith("set_") and callable(getattr(value, key, None)):
                        found[f"{path}.{key}"] = arguments_of(getattr(value, key))
    return found


def variants(case):
    """A case's estimator at numeric alphas, with each option that shapes its objective."""
    X, y = case.data()
    top = skbregman.regularization_path(case.estimator, X, y, alphas=1).alphas[0]
    changes = [
        {},
        {"alpha": 0.0},
        {"l1_ratio": 0.5},
        {"standardize": False},
        {"fit_intercept": False},
        {"positive": True},
        {"penalty_scale": "spectral"},
        {"class_weight": "balanced"},
        {"penalty_weights": [0.5, 0, 2, np.inf, 1, 1, 1, 1]},
        {"bounds": [-0.4, 0.4]},
        {"feature_groups": GROUPS},
        {"share_features": True},
        {"ridge": 0.01},
        {"rest_weight": 0.5},
        {"ties": "efron"},
    ]
    if case.estimator.solver == "auto":
        changes += [{"penalty": penalty} for penalty in PENALTIES]
    for change in changes:
        if change.keys() <= case.estimator.get_params().keys():
            yield clone(case.estimator).set_params(**{"alpha": float(f"{top / 8:.2g}"), **change})


def numeric_fits():
    """For each case: its data, and the results of fits whose objective the arguments fix."""
    cases, weights = {}, np.arange(120) % 4
    for name, case in SINGLE.items():
        X, y = (np.round(array, 3) for array in case.data())
        models = (
            list(variants(case))
            if hasattr(case.estimator, "alpha")
            else [clone(case.estimator).set_params(n_features_to_select=3)]
        )
        fits = []
        for model, weighted in [*((model, False) for model in models), (clone(models[0]), True)]:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", DegenerateFitWarning)
                model.fit(X, y, weights if weighted else None)
            results = {key: getattr(model, key) for key in ("coef_", "intercept_", "objective_")}
            attributes = sorted(key for key in vars(model) if key.endswith("_"))
            fits.append({"model": model, "weighted": weighted, "has": attributes, **results})
        cases[name] = {"X": X, "y": y, "weights": weights, "fits": fits}
    return cases


def as_json(entries):
    lines = (f"{json.dumps(k)}: {json.dumps(v, default=encode)}" for k, v in entries.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


if __name__ == "__main__":
    for suffix, contents in {
        "pickle": pickled_fits,
        "signatures.json": lambda: as_json(public_signatures()),
        "fits.json": lambda: as_json(numeric_fits()),
    }.items():
        if not (path := Path(__file__).parent / f"{skbregman.__version__}.{suffix}").exists():
            path.write_bytes(contents())
