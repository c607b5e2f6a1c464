"""GridSearchCV over `alpha` and `step_size`, beside the same search with the default solver."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skbregman import CappedL1SVC, ISNonnegRegressor, SparseRegressor, TukeyRegressor

from . import panels, problems
from .nonnegative import spectrogram
from .size import few
from .timing import Table

STEP_SIZES = [0.5, 1.0, 2.0]


def corrupted(X, y):
    return X, y + 10 * y.std() * (np.arange(len(y)) % 10 == 0)


def mixture(n, p):
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(n, p))
    return X, X @ (rng.uniform(size=p) * (np.arange(p) < 8)) * rng.gamma(10, 0.1, n)


def cases():
    """A name, an estimator, its data and its alphas."""
    diabetes, cancer = panels.load("diabetes"), panels.load("breast cancer")
    atoms, frames = spectrogram(257, 1, 40, np.random.default_rng(0))
    for p in (50, 500):
        (X, y), name = problems.synthetic(300, p, 0.6, 8), f"300 x {p}"
        yield name, SparseRegressor(), X, y, [0.05, 0.15, 0.5]
        yield name, TukeyRegressor(), *corrupted(X, y), [0.05, 0.15, 0.5]
        yield name, CappedL1SVC(), X, y > 0, [0.02, 0.05, 0.1]
        yield name, ISNonnegRegressor(), *mixture(300, p), [0.0, 0.001, 0.01]
    yield "diabetes", SparseRegressor(), *diabetes, [1, 3, 10]
    yield "diabetes", TukeyRegressor(), *diabetes, [1, 3, 10]
    yield "breast cancer", CappedL1SVC(), *cancer, [0.003, 0.01, 0.03]
    yield "spectrum", ISNonnegRegressor(), atoms, frames[:, 0], [0.0, 0.001, 0.01]


def search(model, X, y, grid):
    """The mean seconds of a fit, and the share of fits that converged."""
    scoring = {"converged": lambda fit, X, y: float(fit.converged_)}
    results = (
        GridSearchCV(clone(model), grid, cv=3, scoring=scoring, refit=False).fit(X, y).cv_results_
    )
    return float(results["mean_fit_time"].mean()), float(results["mean_test_converged"].mean())


def run():
    warnings.simplefilter("ignore")
    columns = "ms a fit", "default solver ms", "ratio", "converged %"
    table = Table("step_sizes", "estimator", "data", *columns)
    for name, model, X, y, alphas in few(cases()):
        default = min(search(model, X, y, {"alpha": alphas})[0] for _ in range(2))
        stepped, share = search(model, X, y, {"alpha": alphas, "step_size": STEP_SIZES})
        times = 1e3 * stepped, 1e3 * default, stepped / default
        table.add(type(model).__name__, name, *times, 100 * share)
