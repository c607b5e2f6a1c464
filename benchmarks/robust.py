"""TukeyRegressor under contamination, and its speed beside statsmodels."""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import HuberRegressor, Lasso

from skbregman import SparseRegressor, TukeyRegressor

from . import problems
from .timing import Table, best_of_threads, best_time

KINDS = ("y alone", "scattered", "clustered", "hidden cluster")


def corrupted(kind, share, seed, n=300, p=1000, k=10):
    """X, y, the true coefficients, and the number of leading rows that are corrupted."""
    rng = np.random.default_rng(seed)
    X = problems.correlated_columns(n, p, 0.5, rng)
    y, coef = problems.response(X, k, rng)
    bad = int(share * n)
    if kind == "y alone":
        y[:bad] += rng.normal(20, 5, bad)
    elif kind == "scattered":
        X[:bad] = 5 * rng.standard_normal((bad, p))
        y[:bad] = 20 * rng.standard_normal(bad)
    elif kind == "clustered":
        X[:bad] = 5 + 0.1 * rng.standard_normal((bad, p))
        y[:bad] = X[:bad] @ coef - 30 + 0.1 * rng.standard_normal(bad)
    else:
        # Only the features that matter are moved, so the rows look ordinary from afar.
        X[:bad, coef != 0] = 3 * np.sign(coef[coef != 0]) + 0.3 * rng.standard_normal((bad, k))
        y[:bad] = rng.standard_normal(bad)
    return X, y, coef, bad


def rlm(X, y):
    model = sm.RLM(y, sm.add_constant(X), M=sm.robust.norms.TukeyBiweight())
    return model.fit().params[1:]


def errors(kind, share, seed, peers, k=10):
    X, y, coef, bad = corrupted(kind, share, seed, k=k)
    clean = SparseRegressor().fit(X[bad:], y[bad:])
    fits = [clean.coef_, TukeyRegressor().fit(X, y).coef_]
    if peers:
        # RLM needs more rows than columns, so it is told the true support.
        oracle = np.zeros(len(coef))
        oracle[coef != 0] = rlm(X[:, coef != 0], y)
        fits += [Lasso(clean.alpha_).fit(X, y).coef_, HuberRegressor().fit(X, y).coef_, oracle]
    return [np.sum((fit - coef) ** 2) for fit in fits]


def run(repeats=20):
    warnings.simplefilter("ignore")
    columns = "clean rows", "Tukey", "ratio", "Lasso", "HuberRegressor", "RLM, true support"
    table = Table("robust_error", "outliers", "share", "true features", *columns)
    for (kind, share), k in product([("none", 0.0), *product(KINDS, [0.2])], (5, 10)):
        runs = [errors(kind, share, seed, True, k) for seed in range(repeats)]
        clean, ours, *peers = np.median(runs, axis=0)
        table.add(kind, f"{share:.0%}", k, clean, ours, ours / clean, *peers)

    shares = (0.25, 0.3, 0.35, 0.4)
    table = Table("robust_breakdown", "outliers", *(f"{share:.0%}" for share in shares))
    for kind in KINDS:
        medians = [np.median([errors(kind, q, s, False) for s in range(7)], 0) for q in shares]
        table.add(kind, *(ours / clean for clean, ours in medians))


def speed():
    table = Table("robust_speed", "fit at 20,000 x 50", "ms", "RLM ms", "speed-up")
    X, y, _, _ = corrupted("y alone", 0.1, 0, 20_000, 50)
    theirs = best_of_threads(lambda: rlm(X, y)).seconds
    for alpha in (0.0, "auto"):
        ours = best_time(lambda alpha=alpha: TukeyRegressor(alpha).fit(X, y)).seconds
        table.add(f"alpha={alpha}", 1e3 * ours, 1e3 * theirs, theirs / ours)
