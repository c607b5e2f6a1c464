"""Paths of 100 alphas beside their peers, and PathCV beside LassoCV."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from itertools import product

import celer
import numpy as np
import skglm
from scipy import sparse
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbregman import PathCV, SparseRegressor, regularization_path

from . import optimality, problems
from .external import external_peers
from .size import few
from .timing import (
    ACCURACY,
    TOLERANCES,
    Peer,
    Table,
    best_of_threads,
    best_time,
    fastest,
    near,
    race,
)


def peer_paths(X, y, alphas, penalty):
    """Each peer, as a function from its tolerance to a row of coefficients for each level."""
    kind, options = (
        (skglm.Lasso, {}) if penalty == "l1" else (skglm.MCPRegression, {"gamma": optimality.GAMMA})
    )

    def by_skglm(tol):
        return kind(tol=tol, fit_intercept=False, max_iter=1000, **options).path(X, y, alphas)[1].T

    peers = {"skglm": Peer(by_skglm, near(ACCURACY * alphas[0]))}
    if penalty == "l1":
        peers = {
            "scikit-learn": Peer(
                lambda tol: (
                    lasso_path(X, y, alphas=alphas, tol=tol, max_iter=10**6, copy_X=False)[1].T
                )
            ),
            "celer": Peer(
                lambda tol: (
                    celer.celer_path(X, y, "lasso", alphas=alphas, tol=tol, max_iter=1000)[1].T
                )
            ),
            **peers,
        }
    return peers


def path_violation(X, y, alphas, coefs, penalty):
    coefs = coefs.toarray() if sparse.issparse(coefs) else coefs
    gradients = (X.T @ (X @ coefs.T - y[:, None])).T / len(y)
    levels = zip(gradients, coefs, alphas)
    return max(optimality.stationarity(*level, penalty) for level in levels) / alphas[0]


def measure(table, name, penalty):
    X, y = problems.regression(name)
    alphas = optimality.alpha_max(X, y) * np.geomspace(1, 0.02, 100)
    with ExitStack() as stack:
        peers = external_peers(stack, X, y, alphas) if penalty == "l1" else {}
        peers.update(peer_paths(X, y, alphas, penalty))
        peer, theirs = fastest(
            race(peers, lambda coefs: path_violation(X, y, alphas, coefs, penalty))
        )
    model = SparseRegressor(penalty=penalty, fit_intercept=False, standardize=False)
    one_pass = best_time(lambda: X.T @ y, 0.2).seconds
    ours = best_time(lambda: regularization_path(model, X, y, alphas=alphas).coefs)
    assert path_violation(X, y, alphas, ours.result, penalty) <= ACCURACY
    times = 1e3 * theirs.seconds, theirs.seconds / ours.seconds
    table.add(name, 1e3 * ours.seconds, ours.seconds / one_pass, peer, *times)


def run():
    X = problems.correlated_columns(50, 80, 0.5, np.random.default_rng(0))
    for matrix, penalty in product((X, sparse.csc_matrix(X)), ("l1", "mcp")):
        peer_paths(matrix, X[:, :5].sum(axis=1), np.array([0.5, 0.01]), penalty)["skglm"].fit(1e-8)
    columns = "problem", "ms", "in passes", "fastest peer", "peer ms", "speed-up"
    for title, penalty in (("lasso", "l1"), ("mcp", "mcp")):
        table = Table(f"{title}_paths", *columns)
        for name in few(problems.SYNTHETIC):
            measure(table, name, penalty)


def search_case(table, name):
    X, y = problems.regression(name)
    alphas = optimality.alpha_max(X, y) * np.geomspace(1, 0.02, 100)

    def accurate(tol):
        coefs = lasso_path(X, y, alphas=alphas, tol=tol, max_iter=10**6)[1].T
        return path_violation(X, y, alphas, coefs, "l1") <= ACCURACY

    peer = LassoCV(
        alphas=alphas, tol=next(filter(accurate, TOLERANCES)), max_iter=10**6, fit_intercept=False
    )
    theirs = best_time(lambda: peer.fit(X, y), 0).seconds
    if theirs < 10:
        theirs = min(theirs, best_of_threads(lambda: peer.fit(X, y), budget=0).seconds)
    search = PathCV(
        SparseRegressor(penalty="l1", fit_intercept=False, standardize=False), alphas=alphas
    )
    ours = best_time(lambda: search.fit(X, y)).seconds
    assert np.isclose(search.alpha_, peer.alpha_)
    table.add(name, 1e3 * ours, 1e3 * theirs, theirs / ours)


def search_speed():
    table = Table("search_speed", "problem", "PathCV ms", "LassoCV ms", "speed-up")
    for name in few(problems.DENSE):
        search_case(table, name)


def selection_cases():
    """For each data set, some splits: training data, and a function that measures a fit's error."""
    for n, p, k in few([(200, 1000, 10), (500, 200, 20)]):
        splits = []
        for seed in few(range(9)):
            rng = np.random.default_rng(seed)
            X = problems.correlated_columns(n, p, 0.6, rng)
            y, coef = problems.response(X, k, rng)
            splits.append((X, y, lambda fit, coef=coef: np.sum((fit[-1].coef_ - coef) ** 2)))
        yield f"synthetic {n} x {p}", splits
    for name in few(problems.REAL):
        X, y = problems.real(name)
        folds = ShuffleSplit(5, test_size=0.25, random_state=0).split(X)
        yield (
            name,
            [
                (X[a], y[a], lambda fit, X=X[b], y=y[b]: np.mean((fit.predict(X) - y) ** 2))
                for a, b in few(folds)
            ],
        )


def selection():
    warnings.simplefilter("ignore")
    columns = "error", "LassoCV error", "features", "LassoCV features", "ms", "LassoCV ms"
    table = Table("selection", "data", *columns)
    for name, splits in selection_cases():
        runs = []
        for (X, y, error), model in product(splits, (PathCV(SparseRegressor()), LassoCV())):
            pipeline = make_pipeline(StandardScaler(), model)
            seconds = best_time(lambda: pipeline.fit(X, y), 0).seconds  # noqa: B023
            runs.append([error(pipeline), np.count_nonzero(model.coef_), 1e3 * seconds])
        table.add(name, *np.median(np.reshape(runs, (-1, 2, 3)), axis=0).T.ravel())
