"""ISNonnegRegressor beside L-BFGS-B, and BregmanNMF beside scikit-learn's NMF."""

from __future__ import annotations

import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import kl_div
from sklearn.datasets import load_digits, load_sample_image
from sklearn.decomposition import NMF
from threadpoolctl import threadpool_limits

from skbregman import BregmanNMF, ISNonnegRegressor
from skbregman.datasets import make_nonnegative_regression

from .size import few, shrunk, sized
from .timing import Table, best_of_threads, best_time


class Run(NamedTuple):
    seconds: float
    result: float
    total: float


def lbfgsb(X, y):
    """When L-BFGS-B came within 1e-6 of its best objective, that objective, and when it stopped."""
    trace, start = [], time.perf_counter()
    unit = y.mean() / X.sum(axis=1).mean()

    def objective(x):
        fit = X @ (unit * x)
        trace.append((np.sum(y / fit - np.log(y / fit) - 1), time.perf_counter() - start))
        return trace[-1][0], unit * (X.T @ ((fit - y) / fit**2))

    p, options = X.shape[1], {"ftol": 1e-13, "gtol": 0, "maxiter": 20_000, "maxfun": 10**5}
    minimize(
        objective,
        np.ones(p),
        jac=True,
        method="L-BFGS-B",
        bounds=[(1e-12, None)] * p,
        options=options,
    )
    best = min(value for value, _ in trace)
    close = next(seconds for value, seconds in trace if value <= best * (1 + 1e-6))
    return Run(close, best / len(y), trace[-1][1])


def spectrogram(bins, frames, atoms, rng):
    """A dictionary of harmonic spectra, and noisy frames that each use a few of them."""
    pitch, grid = np.geomspace(8, 60, atoms), np.arange(bins)[:, None]
    offset = np.abs(grid / pitch - np.maximum(np.round(grid / pitch), 1)) * pitch
    dictionary = (np.exp(-(offset**2) / 3) + 1e-3) * np.exp(-grid / rng.uniform(60, 250, atoms))
    levels = rng.exponential(size=(atoms, frames)) * (rng.random((atoms, frames)) < 0.2) + 1e-3
    return dictionary, dictionary @ levels * rng.exponential(size=(bins, frames))


def regression():
    table = Table(
        "itakura_saito",
        "problem",
        "ms",
        "L-BFGS-B ms",
        "speed-up",
        "its whole run ms",
        "excess objective",
    )
    rng = np.random.default_rng(0)
    cases = {
        "paper, 1000 x 1000": make_nonnegative_regression(
            shrunk(1000), shrunk(1000), random_state=0
        )[:2]
    }
    for n, p in ((2000, 50), (5000, 200)):
        X = rng.exponential(size=(n, p)) ** 3
        cases[f"well-conditioned, {n} x {p}"] = X, X @ rng.uniform(size=p) * rng.gamma(10, 0.1, n)
    for name, (X, y) in few(cases.items()):
        runs = []
        for threads in (1, 2) if X.shape[1] < 1000 else (1,):
            with threadpool_limits(threads):
                runs += [lbfgsb(X, y) for _ in range(3 if X.shape[1] < 1000 else 1)]
        theirs = min(runs)
        ours = best_time(lambda X=X, y=y: ISNonnegRegressor().fit(X, y).objective_)
        times = 1e3 * ours.seconds, 1e3 * theirs.seconds, theirs.seconds / ours.seconds
        table.add(name, *times, 1e3 * theirs.total, ours.result / theirs.result - 1)
    X, Y = spectrogram(513, shrunk(2000), 64, rng)
    ours = best_time(lambda: ISNonnegRegressor().fit(X, Y))
    # The loop is timed on every 40th frame, and scaled up.
    with threadpool_limits(1):
        loop = [lbfgsb(X, y) for y in Y.T[::40]]
    ratios = Y[:, ::40] / ours.result.predict(X)[:, ::40]
    excess = np.mean(ratios - np.log(ratios) - 1) / np.mean([run.result for run in loop]) - 1
    seconds = 40 * sum(run.seconds for run in loop)
    table.add(
        "2000 frames, 513 x 64",
        1e3 * ours.seconds,
        1e3 * seconds,
        seconds / ours.seconds,
        4e4 * sum(run.total for run in loop),
        excess,
    )


def nmf_problems():
    rng = np.random.default_rng(0)
    topics = rng.dirichlet(np.full(2000, 0.05), 10) * (1 / np.arange(1, 2001)) ** 0.5
    rates = rng.dirichlet(np.full(10, 0.3), 800) @ (topics / topics.sum(axis=1, keepdims=True))
    return {
        "digits": (load_digits().data, 16, "kullback-leibler"),
        "sparse counts": (
            sparse.csr_matrix(rng.poisson(50 * rates), dtype=float),
            10,
            "kullback-leibler",
        ),
        "spectrogram": (spectrogram(257, 500, 8, rng)[1].T, 8, "itakura-saito"),
        "photograph": (load_sample_image("china.jpg").mean(axis=2), 20, "kullback-leibler"),
    }


def nmf_case(table, name, X, rank, loss, seed):
    rng, size = np.random.default_rng(seed), np.sqrt(X.mean() / rank)
    W, H = (
        size * np.abs(rng.normal(size=(X.shape[0], rank))),
        size * np.abs(rng.normal(size=(rank, X.shape[1]))),
    )

    def fit(**options):
        return BregmanNMF(rank, beta_loss=loss, init="custom", **options).fit(X, W=W, H=H)

    peer = NMF(rank, beta_loss=loss, init="custom", solver="mu", max_iter=sized(1000, 20), tol=0)
    theirs = best_of_threads(lambda: peer.fit_transform(X, W=W.copy(), H=H.copy()), budget=0)
    # scikit-learn's own figure leaves out very small entries, so the loss is computed here.
    dense, fitted = X.toarray() if sparse.issparse(X) else X, theirs.result @ peer.components_
    ratios = dense / np.maximum(fitted, 1e-300)
    target = np.sum(
        kl_div(dense, fitted) if loss == "kullback-leibler" else ratios - np.log(ratios) - 1
    )
    default = best_time(fit, budget=0)
    reached = np.flatnonzero(default.result.history_.objective <= target)
    seconds = (
        best_time(lambda: fit(max_iter=max(reached[0] + 1, 11))).seconds if len(reached) else np.inf
    )
    excess = default.result.objective_ / target - 1
    table.add(
        name,
        seed,
        1e3 * seconds,
        1e3 * theirs.seconds,
        theirs.seconds / seconds,
        1e3 * default.seconds,
        excess,
    )


def factorization(repeats=2):
    warnings.simplefilter("ignore")
    columns = "ms to their loss", "1000 updates ms", "speed-up", "default fit ms", "excess loss"
    table = Table("nmf", "problem", "start", *columns)
    for name, problem in few(nmf_problems().items()):
        for seed in few(range(repeats)):
            nmf_case(table, name, *problem, seed)
