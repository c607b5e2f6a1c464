"""QuantileScreener beside abess, orthogonal matching pursuit and SelectKBest."""

from __future__ import annotations

from itertools import product

import abess
import numpy as np
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression, OrthogonalMatchingPursuit

from skbregman import QuantileScreener

from . import problems
from .size import few
from .timing import Table, best_of_threads, best_time, geometric_mean

SHAPES = ((200, 2_000, 15), (500, 5_000, 30), (1_000, 10_000, 50))


def measure(n, p, k, correlation, seed):
    rng = np.random.default_rng(seed)
    X = problems.correlated_columns(n, p, correlation, rng)
    y, coef = problems.response(X, k, rng)
    ours = best_time(lambda: QuantileScreener(k).fit(X, y).support_, 0.3)
    theirs = best_of_threads(
        lambda: abess.LinearRegression(support_size=k).fit(X, y).coef_ != 0, budget=0.1
    )
    supports = [
        ours.result,
        theirs.result,
        OrthogonalMatchingPursuit(n_nonzero_coefs=k).fit(X, y).coef_ != 0,
        SelectKBest(f_regression, k=k).fit(X, y).get_support(),
    ]
    rss = [1 - LinearRegression().fit(X[:, s], y).score(X[:, s], y) for s in supports[:2]]
    found = [np.mean(support[coef != 0]) for support in supports]
    return rss[0] / rss[1], 1e3 * ours.seconds, 1e3 * theirs.seconds, *found


def run(repeats=3):
    columns = "RSS / abess", "ms", "abess ms", "found", "abess found", "OMP found", "KBest found"
    table = Table("screening", "n x p, q", "correlation", *columns)
    for (n, p, k), correlation in few(product(SHAPES, (0.5, 0.7, 0.9))):
        runs = np.array([measure(n, p, k, correlation, seed) for seed in few(range(repeats))])
        means = [*map(geometric_mean, runs.T[:3]), *runs[:, 3:].mean(axis=0)]
        table.add(f"{n} x {p}, {k}", correlation, *means)
