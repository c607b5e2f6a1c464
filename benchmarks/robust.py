"""TukeyRegressor under contamination, and its speed beside statsmodels."""

from __future__ import annotations

import warnings
from functools import cache, partial
from itertools import product

import numpy as np
import statsmodels.api as sm
from sklearn.base import clone
from sklearn.linear_model import HuberRegressor, Lasso

from skbregman import PathCV, SparseRegressor, TukeyRegressor

from . import panels, problems
from .size import few, sized
from .timing import Table, best_of_threads, best_time

KINDS = ("y alone", "scattered", "clustered", "hidden cluster", "flipped sign")
# For each kind, about the largest share of outliers that the fit is meant to withstand.
LIMITS = dict(zip(KINDS, (0.4, 0.4, 0.4, 0.3, 0.2)))
# A draw fails if its error is over this many times the clean fit's, and this share of the null's.
FAILED_RATIO, FAILED_SHARE = 3, 0.2


@cache
def tissue():
    return problems.standardized(problems.real("tissue")[0])


def corrupted(kind, share, seed, n=300, p=1000, k=10, design="simulated"):
    """X, y, the true coefficients, and the number of leading rows that are corrupted."""
    rng = np.random.default_rng(seed)
    if design == "tissue":
        X = rng.permutation(tissue())
        n, p = X.shape
    else:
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
    elif kind == "flipped sign":
        y[:bad] *= -1
    else:
        # Only the features that matter are moved, so the rows look ordinary from afar.
        X[:bad, coef != 0] = 3 * np.sign(coef[coef != 0]) + 0.3 * rng.standard_normal((bad, k))
        y[:bad] = rng.standard_normal(bad)
    return X, y, coef, bad


def rlm(X, y):
    model = sm.RLM(y, sm.add_constant(X), M=sm.robust.norms.TukeyBiweight())
    return model.fit().params[1:]


def errors(kind, share, seed, k, design="simulated"):
    """The squared errors of the clean rows' fit and of ours, and if ours failed or warned."""
    X, y, coef, bad = corrupted(kind, share, seed, k=k, design=design)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = TukeyRegressor().fit(X, y)
    fits = SparseRegressor().fit(X[bad:], y[bad:]), fit
    clean, ours = (np.sum((fit.coef_ - coef) ** 2) for fit in fits)
    return clean, ours, ours > max(FAILED_RATIO * clean, FAILED_SHARE * coef @ coef), bool(caught)


def summary(kind, share, k, repeats, design="simulated"):
    """The median errors, and the shares of draws that fail and that warn."""
    runs = np.array([errors(kind, share, seed, k, design) for seed in few(range(repeats))])
    return *np.median(runs[:, :2], axis=0), *runs[:, 2:].mean(axis=0)


def run(repeats=40):
    columns = "true features", "clean rows", "Tukey", "ratio", "failed", "warned"
    table = Table("robust_error", "X", "outliers", *columns)
    cases = [("none", 0.0), *LIMITS.items()]
    for design, (kind, share), k in few(product(("simulated", "tissue"), cases, (5, 10))):
        clean, ours, *shares = summary(kind, share, k, repeats, design)
        name = f"{kind}, {share:.0%}" if share else kind
        table.add(design, name, k, clean, ours, ours / clean, *(f"{s:.0%}" for s in shares))


def breakdown(repeats=10):
    shares = (0.3, 0.35, 0.45, 0.5, 0.55)
    table = Table("robust_breakdown", "outliers", *(f"{share:.0%}" for share in shares))
    for kind in few(KINDS):
        rates = (summary(kind, share, 10, repeats)[2:] for share in shares)
        table.add(kind, *(f"{failed:.0%} / {warned:.0%}" for failed, warned in rates))


def peer_errors(kind, seed):
    X, y, coef, bad = corrupted(kind, 0.2, seed)
    alpha = SparseRegressor().fit(X[bad:], y[bad:]).alpha_
    # RLM needs more rows than columns, so it is told the true support.
    oracle = np.zeros(len(coef))
    oracle[coef != 0] = rlm(X[:, coef != 0], y)
    fits = [model.fit(X, y).coef_ for model in (TukeyRegressor(), Lasso(alpha), HuberRegressor())]
    return [np.sum((fit - coef) ** 2) for fit in [*fits, oracle]]


def peers(repeats=10):
    warnings.simplefilter("ignore")
    table = Table(
        "robust_peers", "outliers", "Tukey", "Lasso", "HuberRegressor", "RLM, true support"
    )
    for kind in few(KINDS):
        found = [peer_errors(kind, seed) for seed in few(range(repeats))]
        table.add(kind, *np.median(found, axis=0))


def speed():
    table = Table("robust_speed", "fit at 20,000 x 50", "ms", "RLM ms", "speed-up")
    X, y, _, _ = corrupted("y alone", 0.1, 0, sized(20_000, 500), 50)
    theirs = best_of_threads(lambda: rlm(X, y)).seconds
    for alpha in (0.0, "auto"):
        ours = best_time(lambda alpha=alpha: TukeyRegressor(alpha).fit(X, y)).seconds
        table.add(f"alpha={alpha}", 1e3 * ours, 1e3 * theirs, theirs / ours)

    table = Table("robust_cost", "fit", "Tukey, s", "squared loss, s", "ratio")
    wide, ames = corrupted("y alone", 0.2, 0)[:2], panels.load("ames")
    cases = [
        ("default, 300 x 1,000", clone, wide),
        ("default, ames", clone, ames),
        ("PathCV, ames", PathCV, ames),
    ]
    for name, wrap, data in few(cases):
        ours, plain = (
            best_time(partial(wrap(model).fit, *data)).seconds
            for model in (TukeyRegressor(), SparseRegressor())
        )
        table.add(name, ours, plain, ours / plain)
