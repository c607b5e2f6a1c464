"""Simulated studies with sampling weights, repeated measures, factors and rare events."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from skbregman import FDRSelector, SparseRegressor
from skbregman.inference import summary

from .planted import MODELS, outcome, respond


class Study(NamedTuple):
    """`coef` has the true coefficient of each encoded column, and `by_row` the metadata."""

    estimator: object
    X: object
    y: np.ndarray
    coef: np.ndarray
    by_row: dict


def effects(p, count, size):
    return np.append(size * (-1.0) ** np.arange(count), np.zeros(p - count))


def plain(rng, loss, X, coef, extra=0.0, **by_row):
    return Study(MODELS[loss](), X, respond(loss, X @ coef + extra, rng), coef, by_row)


def weighted(loss, n, p, count, size):
    """Lognormal sampling weights of mean one."""

    def study(rng):
        X, weights = rng.standard_normal((n, p)), rng.lognormal(-0.5, 1, n)
        return plain(rng, loss, X, effects(p, count, size), sample_weight=weights)

    return study


def surveyed(rng):
    """Rows are sampled more often where the noise agrees with a useless column."""
    whole = plain(rng, "squared", rng.standard_normal((1500, 100)), coef := effects(100, 3, 0.4))
    chance = np.where((whole.y - whole.X @ coef) * whole.X[:, 9] > 0, 0.3, 0.1)
    rows = rng.random(1500) < chance
    by_row = {"sample_weight": 0.17 / chance[rows]}
    return whole._replace(X=whole.X[rows], y=whole.y[rows], by_row=by_row)


def overdispersed(p, count, loss="poisson", n=300):
    """Negative binomial counts of dispersion one, with lognormal exposures."""

    def study(rng):
        X, coef, offset = rng.standard_normal((n, p)), effects(p, count, 0.6), rng.normal(1, 1, n)
        y = rng.poisson(rng.exponential(np.exp(X @ coef + offset)))
        return Study(SparseRegressor(loss=loss), X, y, coef, {"offset": offset})

    return study


def costs(loss, p):
    """A gamma cost for each row, or for each of its Poisson number of claims."""

    def study(rng):
        X, coef = rng.standard_normal((300, p)), effects(p, 3, 0.45)
        claims = 1 if loss == "gamma" else rng.poisson(np.exp(X @ coef / 2))
        y = rng.gamma(claims, 500 * np.exp(X @ coef / (1 if loss == "gamma" else 2)))
        return Study(SparseRegressor(loss=loss), X, y, coef, {})

    return study


def repeated(loss, subjects, p, count, size, named=True):
    """Three rows for each subject. Most of X and of the noise is the subject's own."""

    def study(rng):
        groups, coef = np.arange(subjects).repeat(3), effects(p, count, size)
        X = rng.normal(0.9 * rng.standard_normal((subjects, p))[groups], 0.44)
        # Each row is drawn from the model, and most repeat the luck of their subject's first.
        seeds = rng.integers(2**32, size=len(groups))
        seeds = np.where(rng.random(len(groups)) < 0.8, seeds[3 * groups], seeds)
        rows = zip((X @ coef)[:, None], map(np.random.default_rng, seeds))
        y = np.concatenate([respond(loss, *row) for row in rows])
        return Study(MODELS[loss](), X, y, coef, {"groups": groups} if named else {})

    return study


def rare(loss, count):
    """Genotypes of frequency 0.002, and events in 3% of the rows that carry no cause."""

    def study(rng):
        X, coef = rng.binomial(2, 0.002, (2000, 500)) * 1.0, np.abs(effects(500, count, 4.5))
        if loss == "logistic":
            return plain(rng, loss, X, coef, -3.5)
        times = rng.exponential(np.exp(3.5 - X @ coef))
        y = np.column_stack([np.minimum(times, 1), times < 1])
        return Study(MODELS[loss](), X, y, coef, {})

    return study


def factors(loss, n, p, size):
    """Factors of three to eight categories, of which the last are rare. Three have effects."""

    def study(rng):
        frame, coef, eta = {}, [], np.zeros(n)
        for j in range(p):
            shares = 0.6 ** np.arange(3 + j % 6)
            codes = np.unique(rng.choice(len(shares), n, p=shares / shares.sum()), False, True)[1]
            values = size * (j < 3) * (np.arange(codes.max() + 1) % 2)
            frame[f"f{j}"], eta = pd.Categorical(codes, ordered=True), eta + values[codes]
            coef.extend(values[1:])
        return Study(
            MODELS[loss](),
            pd.DataFrame(frame),
            respond(loss, eta - eta.mean(), rng),
            np.array(coef),
            {},
        )

    return study


def uneven(rng):
    """The noise grows with a useless column, and nothing tells the selector so."""
    X, coef = rng.standard_normal((300, 100)), effects(100, 3, 0.8)
    return Study(SparseRegressor(), X, rng.normal(X @ coef, np.exp(X[:, 9])), coef, {})


STUDIES = {
    "weights, 300 x 100": weighted("squared", 300, 100, 5, 0.45),
    "weights, 300 x 100, no effects": weighted("squared", 300, 100, 0, 0),
    "weights, 300 x 10": weighted("squared", 300, 10, 3, 0.35),
    "weights, classes, 600 x 100": weighted("logistic", 600, 100, 3, 0.9),
    "weights, survival, 300 x 100": weighted("cox", 300, 100, 3, 0.6),
    "weights that depend on y, 300 x 100": surveyed,
    "overdispersed counts, 300 x 3": overdispersed(3, 2),
    "overdispersed counts, 300 x 100": overdispersed(100, 3),
    "overdispersed counts, no effects": overdispersed(100, 0),
    "the same by the negative binomial": overdispersed(100, 3, "negative_binomial"),
    "gamma costs, 300 x 100": costs("gamma", 100),
    "Tweedie costs, 300 x 100": costs("tweedie", 100),
    "Tweedie costs, 300 x 5": costs("tweedie", 5),
    "20 subjects, 60 x 3": repeated("squared", 20, 3, 1, 1),
    "20 subjects, 60 x 100": repeated("squared", 20, 100, 2, 1.5),
    "20 subjects, no effects": repeated("squared", 20, 100, 0, 0),
    "20 subjects, survival, 60 x 3": repeated("cox", 20, 3, 1, 1),
    "20 subjects, classes, 60 x 100": repeated("logistic", 20, 100, 1, 3),
    "100 subjects, classes, 300 x 100": repeated("logistic", 100, 100, 2, 1.3),
    "rare genotypes, no effects": rare("logistic", 0),
    "rare genotypes, 2,000 x 500": rare("logistic", 3),
    "rare genotypes, survival, no effects": rare("cox", 0),
    "rare genotypes, survival": rare("cox", 3),
    "60 factors, 200 rows": factors("squared", 200, 60, 0.9),
    "60 factors, classes, 400 rows": factors("logistic", 400, 60, 1.5),
    "6 factors, survival, 500 rows": factors("cox", 500, 6, 0.6),
}
# These break an assumption.
FAILING = {
    "20 subjects, without groups": repeated("squared", 20, 100, 2, 1.5, named=False),
    "noise that grows with a column": uneven,
}


def measure(make, seed):
    """The false shares of features and sets, the power, and two coverages: real and null."""
    estimator, X, y, coef, by_row = make(np.random.default_rng([seed, 2]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        selector = FDRSelector(estimator).fit(X, y, **by_row)
        table = summary(selector.estimator_, X, y, features="all", **by_row)
    holds, real = (table.lower <= coef) & (coef <= table.upper), coef != 0
    inputs = real if table.term is None else np.isin(X.columns, table.term[real])
    choices = np.flatnonzero(selector.support_)[:, None], selector.sets_
    parts = selector.support_[inputs], holds[real], holds[~real]
    rates = [outcome(sets, inputs)[0] for sets in choices]
    return rates + [part.mean() if len(part) else np.nan for part in parts]
