"""Default fits on tables that are awkward in everyday ways, in every combination.

Only the first column bears on y, and strongly. A fit passes if it converges, keeps that column, and
keeps few others. Each new estimator, loss or option that has a default gets an entry here.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone

from skbregman import (
    AdditiveModel,
    CappedL1SVC,
    CoxRegressor,
    MultiTaskSparseRegressor,
    PathStack,
    QuantileScreener,
    SigmoidRegressor,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
)
from skbregman.families import Quantile

SHAPES = (300, 24), (150, 400)
MOST_STRAYS = 5
MOST_FAILURES = 0.01

# --- Each kind of columns gives a table of a shape, to go beside the one that matters. ---


def single_precision_twins(rng, n, p):
    X = rng.standard_normal((n, p))
    X[:, -6:] = X[:, -12:-6].astype(np.float32)
    return X


def rounded_sums(rng, n, p):
    X = rng.standard_normal((n, p))
    X[:, -4:] = X[:, -16:-4].reshape(n, 3, 4).sum(axis=1)
    return X.astype(np.float32)


def polynomial(rng, n, p):
    return np.c_[rng.standard_normal((n, p - 12)), np.vander(rng.uniform(20, 40, n), 13)[:, :-1]]


def rare_flags(rng, n, p):
    return np.c_[rng.standard_normal((n, 5)), rng.binomial(1, 0.015, (n, p - 5))]


def one_hot(rng, n, p):
    levels = np.floor((p - 4) ** rng.random(n)).astype(int) - 1
    return np.c_[rng.standard_normal((n, 5)), levels[:, None] == np.arange(p - 5)]


COLUMNS = {
    "normal": lambda rng, n, p: rng.standard_normal((n, p)),
    "twins": single_precision_twins,
    "sums": rounded_sums,
    "polynomial": polynomial,
    "flags": rare_flags,
    "one-hot": one_hot,
    "lognormal": lambda rng, n, p: rng.lognormal(0, 1.5, (n, p)),
    "words": lambda rng, n, p: rng.poisson(3 / np.arange(1, p + 1), (n, p)),
}

# --- Each response is drawn from the column that matters. ---


def linear(rng, x):
    return rng.normal(2 * x)


def overdispersed(rng, x):
    return rng.negative_binomial(4, 4 / (4 + np.exp(2 + x)))


def censored(rng, x):
    times = rng.exponential([np.exp(-1.5 * x), np.full(len(x), 0.7)])
    return np.c_[times.min(axis=0), times.argmin(axis=0) == 0]


MODELS = {
    "squared": (SparseRegressor(), linear),
    "fanning noise": (SparseRegressor(), lambda rng, x: rng.normal(2 * x, np.exp(x / 2))),
    "lasso": (SparseRegressor(penalty="l1"), linear),
    "huber": (SparseRegressor(loss="huber"), linear),
    "median": (SparseRegressor(loss="quantile"), linear),
    "upper quantile": (SparseRegressor(loss=Quantile(0.8)), linear),
    "tukey": (TukeyRegressor(), linear),
    "screener": (QuantileScreener(), linear),
    "sigmoid": (SigmoidRegressor("auto"), lambda rng, x: rng.normal(expit(2 * x), 0.15)),
    "tasks": (MultiTaskSparseRegressor(), lambda rng, x: linear(rng, np.c_[x, -x])),
    "logistic": (SparseClassifier(), lambda rng, x: rng.logistic(3 * x) > 0),
    "rare class": (SparseClassifier(), lambda rng, x: rng.logistic(4 * x) > 4.5),
    "three classes": (SparseClassifier(), lambda rng, x: np.digitize(rng.logistic(3 * x), [-2, 2])),
    "svc": (CappedL1SVC(), lambda rng, x: rng.logistic(3 * x) > 0),
    "poisson": (SparseRegressor(loss="poisson"), overdispersed),
    "negative binomial": (SparseRegressor(loss="negative_binomial"), overdispersed),
    "gamma": (SparseRegressor(loss="gamma"), lambda rng, x: rng.lognormal(5 + x, 0.6)),
    "tweedie": (
        SparseRegressor(loss="tweedie"),
        lambda rng, x: rng.gamma(2 * rng.poisson(np.exp(x - 0.5)), 100),
    ),
    "cox": (CoxRegressor(), censored),
}

# --- Each option gives parameters of the estimator, and perhaps weights or a choice of rows. ---

OPTIONS = {
    "plain": lambda rng, n, p: {},
    "free": lambda rng, n, p: {"penalty_weights": np.r_[1, np.zeros(5), np.ones(p - 6)]},
    "groups": lambda rng, n, p: {"feature_groups": np.r_[-1, np.arange(p - 1) // 3]},
    "survey": lambda rng, n, p: {"weights": rng.lognormal(-0.25, 0.7, n)},
    "counts": lambda rng, n, p: {"weights": rng.integers(1, 4, n)},
    "bootstrap": lambda rng, n, p: {"rows": rng.choice(n, n)},
    "raw": lambda rng, n, p: {"standardize": False},
}
# Without standardising, a penalty is meant to favour the columns in large units.
LEFT_OUT = {("polynomial", "raw"), ("lognormal", "raw")}


def failure(seed, columns, model, option, shape):
    """What is wrong with one fit. It is None if the model lacks the option."""
    rng, (n, p), (estimator, respond) = np.random.default_rng(seed), shape, MODELS[model]
    X = np.c_[rng.standard_normal(n), COLUMNS[columns](rng, n, p - 1)]
    y, parameters = respond(rng, X[:, 0]), OPTIONS[option](rng, n, p)
    rows, weights = parameters.pop("rows", slice(None)), parameters.pop("weights", None)
    if (columns, option) in LEFT_OUT or not parameters.keys() <= estimator.get_params().keys():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = clone(estimator).set_params(**parameters).fit(X[rows], y[rows], weights)
    kept = np.atleast_2d(fit.coef_).any(axis=0) & (parameters.get("penalty_weights", 1) != 0)
    if not kept[0]:
        return "lost the effect"
    if len(set(parameters.get("feature_groups", np.arange(p))[kept])) > 1 + MOST_STRAYS:
        return "kept noise"
    return "" if fit.converged_ else "did not converge"


@pytest.mark.parametrize("stride", [5, pytest.param(1, marks=pytest.mark.slow)])
def test_at_most_one_default_fit_in_a_hundred_fails(stride):
    cells = list(enumerate(product(COLUMNS, MODELS, OPTIONS, SHAPES)))[::stride]
    results = {cell: failure(seed, *cell) for seed, cell in cells}
    fits = [result for result in results.values() if result is not None]
    failures = {cell: result for cell, result in results.items() if result}
    assert len(fits) > 0.9 * len(cells)
    assert len(failures) <= MOST_FAILURES * len(fits), failures


def failure_on_a_frame(seed, model, options, weighted):
    """The same for a raw frame, with gaps, rare categories, and a copy of a factor."""
    rng, n, (estimator, respond) = np.random.default_rng(seed), 300, MODELS[model]
    frame = pd.DataFrame(rng.standard_normal((n, 8))).add_prefix("x")
    y, weights = respond(rng, frame["x0"].to_numpy()), rng.integers(1, 4, n) if weighted else None
    for name, size in {"few": 3, "some": 12, "many": 80}.items():
        frame[name] = [f"c{k}" for k in np.floor((size + 1) ** rng.random(n))]
    frame = frame.mask((rng.random(frame.shape) < 0.1) & (frame.columns != "x0"))
    frame["again"] = frame["some"]
    if not options.keys() <= estimator.get_params().keys():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = clone(estimator).set_params(missing="mean", **options).fit(frame, y, weights)
    kept = fit.coef_names_[np.atleast_2d(fit.coef_).any(axis=0)]
    if "x0" not in kept:
        return "lost the effect"
    kept = [name for name in kept if name.split("[")[0] not in options.get("penalty_weights", ())]
    whole = "feature_groups" in options or hasattr(fit, "get_support")
    if len({name.split("[")[0] if whole else name for name in kept}) > 1 + MOST_STRAYS:
        return "kept noise"
    return "" if fit.converged_ else "did not converge"


def test_the_same_on_raw_frames():
    options = {}, {"feature_groups": "columns"}, {"penalty_weights": {"few": 0, "x1": 0}}
    cells = list(enumerate(product(MODELS, options, [False, True])))
    results = {repr(cell): failure_on_a_frame(seed, *cell) for seed, cell in cells}
    failures = {cell: result for cell, result in results.items() if result}
    assert len(failures) <= MOST_FAILURES * len(cells), failures


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for name in MODELS if name != "screener"])
def test_a_stack_follows_the_column_that_matters(model):
    """A stack aims to predict, so it may keep any columns. Its scores must track the first."""
    (estimator, respond), place = MODELS[model], list(MODELS).index(model)
    for k, columns in enumerate(COLUMNS):
        rng, (n, p) = np.random.default_rng([place, k]), SHAPES[(place + k) % 4 == 0]
        X = np.c_[rng.standard_normal(n), COLUMNS[columns](rng, n, p - 1)]
        weights = rng.integers(1, 4, n) if k % 2 else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stack = PathStack(estimator, sparse=k % 3 == 0).fit(X, respond(rng, X[:, 0]), weights)
        scores = X @ np.atleast_2d(stack.coef_)[-1]
        assert stack.converged_, columns
        assert abs(np.corrcoef(scores, X[:, 0])[0, 1]) > 0.8, columns


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for name in MODELS if name != "screener"])
def test_an_additive_model_keeps_the_column_that_matters_and_few_others(model):
    (estimator, respond), place, crowded = MODELS[model], list(MODELS).index(model), []
    for k, columns in enumerate(COLUMNS):
        rng, (n, p) = np.random.default_rng([place, k]), SHAPES[(place + k) % 4 == 0]
        X = np.c_[rng.standard_normal(n), COLUMNS[columns](rng, n, p - 1)]
        weights = [None, rng.integers(1, 4, n), rng.lognormal(-0.25, 0.7, n)][k % 3]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = AdditiveModel(estimator).fit(X, respond(rng, X[:, 0]), weights)
        assert fit.converged_, columns
        assert fit.terms_[fit.term_importances_.argmax()] == "x0", columns
        crowded += [columns] * (len(fit.terms_) > 1 + MOST_STRAYS)
    assert not crowded
