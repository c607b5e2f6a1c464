"""AdditiveModel beside gradient boosting and interpret's explainable boosting machine (EBM)."""

from __future__ import annotations

import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from skbregman import AdditiveModel, PathCV, SparseClassifier, SparseRegressor

from . import panels
from .size import few, shrunk, sized
from .stack import held_out_loss
from .timing import Table, geometric_mean

GROUPS = {"main panel": panels.FRAMES, "set aside": panels.MORE_FRAMES}


def measure(model, X, X_test, y, y_test):
    """Its held-out loss, and the seconds of its fit."""
    start = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - start
    return held_out_loss(model, X_test, y_test), seconds


def count_pairs(model):
    return sum(isinstance(term, tuple) for term in model.terms_)


def beside_boosting():
    warnings.simplefilter("ignore")
    columns = "lasso", "additive", "its columns", "its pairs", "its seconds"
    table = Table("additive", "data", *columns)
    for label, names in GROUPS.items():
        for name in few(names):
            runs = []
            for split in panels.splits(name):
                classes = panels.has_classes(split[2])
                kind = SparseClassifier if classes else SparseRegressor
                trees = HistGradientBoostingClassifier if classes else HistGradientBoostingRegressor
                boosted = trees(max_iter=1000, early_stopping=True, random_state=0)
                lasso, ours = PathCV(kind(penalty="l1", missing="mean")), AdditiveModel(kind())
                losses, seconds = np.transpose([measure(m, *split) for m in (boosted, lasso, ours)])
                pairs = count_pairs(ours)
                runs.append([*losses, len(ours.terms_) - pairs, pairs, seconds[-1]])
            boosted, lasso, ours, *rest = np.mean(runs, axis=0)
            table.add(name, lasso / boosted, ours / boosted, *rest)
        means = [geometric_mean(table.column(column)[-len(names) :]) for column in columns[:2]]
        table.add(f"**{label}**", *means, "", "", "")


def beside_ebm():
    """On one split, since EBM takes minutes at its defaults."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    warnings.simplefilter("ignore")
    table = Table("additive_ebm", "data", "loss over EBM's", "seconds", "EBM seconds", "speed-up")
    options = sized({}, {"outer_bags": 1, "max_rounds": 10, "interactions": 0})
    for name in few(panels.FRAMES):
        (split,) = panels.splits(name, 1)
        models = AdditiveModel(SparseRegressor()), ExplainableBoostingRegressor(**options)
        if panels.has_classes(split[2]):
            models = AdditiveModel(SparseClassifier()), ExplainableBoostingClassifier(**options)
        (loss, seconds), (its_loss, its_seconds) = (measure(model, *split) for model in models)
        table.add(name, loss / its_loss, seconds, its_seconds, its_seconds / seconds)
    loss, speed = (geometric_mean(table.column(c)) for c in ("loss over EBM's", "speed-up"))
    table.add("**geometric mean**", loss, "", "", speed)


# Rows, columns, the effects of the first few, the columns' correlation, and the kind of response.
LINEAR = {
    "200 x 10, four effects": (200, 10, [1, -1] * 2, 0.0, "normal"),
    "500 x 30, correlated": (500, 30, [0.5, -0.5] * 4, 0.7, "normal"),
    "500 x 50, all weak": (500, 50, [0.1, -0.1] * 25, 0.0, "normal"),
    "500 x 10, R² of 0.98": (500, 10, [3, -3, 3, -3, 3], 0.0, "normal"),
    "150 x 400": (150, 400, [1, -1, 1], 0.0, "normal"),
    "1,000 x 15, uneven noise": (1000, 15, [1, -1] * 2, 0.0, "uneven"),
    "1,000 x 15, two classes": (1000, 15, [1, -1] * 2, 0.0, "classes"),
}
RESPONSES = {
    "normal": lambda eta, X, rng: rng.normal(eta),
    "uneven": lambda eta, X, rng: rng.normal(eta, np.exp(X[:, 0] / 2)),
    "classes": lambda eta, X, rng: rng.logistic(eta) > 0,
}


def linear_truth(draws=30):
    columns = "loss over the lasso's", "draws with a pair", "noise columns", "of them kept"
    table = Table("additive_linear", "case", *columns)
    for name, (n, p, coef, correlation, response) in few(LINEAR.items()):
        kind, runs = SparseClassifier if response == "classes" else SparseRegressor, []
        for seed in few(range(1000, 1000 + draws)):
            rng = np.random.default_rng(seed)
            X = rng.normal(
                rng.normal(0, correlation**0.5, (n + 4000, 1)),
                (1 - correlation) ** 0.5,
                (n + 4000, p),
            )
            y = RESPONSES[response](X[:, : len(coef)] @ coef, X, rng)
            ours, lasso = AdditiveModel(kind()), PathCV(kind(penalty="l1"))
            losses = [measure(model, X[:n], X[n:], y[:n], y[n:])[0] for model in (ours, lasso)]
            noise = {f"x{j}" for j in range(len(coef), p)}.intersection(ours.terms_)
            runs.append([losses[0] / losses[1], count_pairs(ours) > 0, len(noise)])
        ratio, paired, kept = np.mean(runs, axis=0)
        table.add(name, ratio, round(paired * draws), p - len(coef), kept)


def _large_fit(n, p):
    """Twenty columns have curves, and five pairs of them have products."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    eta = (
        np.sin(X[:, :20] * np.linspace(1, 3, 20)).sum(axis=1) / 2
        + (X[:, :5] * X[:, 5:10]).sum(axis=1) / 2
    )
    model, y = AdditiveModel(SparseRegressor()), rng.normal(eta)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = measure(model, X, X[:100], y, y[:100])[1]
    kibibytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    pairs = count_pairs(model)
    return len(model.terms_) - pairs, pairs, seconds, kibibytes * 1024 / 1e6


def large(n=100_000, p=50):
    """In a process of its own, whose peak memory owes nothing to earlier benchmarks."""
    table = Table("additive_large", "X", "columns", "pairs", "seconds", "peak MB")
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        table.add(f"{n:,} x {p}", *process.submit(_large_fit, shrunk(n), p).result())
