"""CappedL1SVC beside the full linear program and LinearSVC, and l1 logistic beside its peers."""

from __future__ import annotations

import tracemalloc
import warnings
from itertools import product

import celer
import numpy as np
import skglm
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from skbregman import CappedL1SVC, SparseClassifier
from skbregman.datasets import make_sparse_classification

from . import optimality, problems
from .size import few, shrunk
from .timing import ACCURACY, Peer, Table, best_time, fastest, near, race


def full_program(X, y, alpha):
    """The optimum of the L1 SVM as one linear program, primal or dual, whichever is smaller."""
    n, p = X.shape
    if p > n:
        rows = sparse.csr_matrix(X * y[:, None])
        constraints = -sparse.hstack([rows, -rows, sparse.identity(n), y[:, None]])
        costs = np.concatenate([np.full(2 * p, n * alpha), np.ones(n), [0]])
        bounds = [(0, None)] * (2 * p + n) + [(None, None)]
        return linprog(costs, A_ub=constraints, b_ub=-np.ones(n), bounds=bounds).fun / n
    constraints = sparse.bmat([[sparse.csr_matrix(X.T * y), -sparse.identity(p)], [y[None], None]])
    bounds = [(0, 1)] * n + [(-n * alpha, n * alpha)] * p
    costs = np.append(-np.ones(n), np.zeros(p))
    return -linprog(costs, A_eq=constraints, b_eq=np.zeros(p + 1), bounds=bounds).fun / n


def exact_svm():
    table = Table("svm_exact", "n x p", "alpha", "ms", "full LP ms", "speed-up", "difference")
    for (n, p), level in product([(400, 800), (200, 10_000), (10_000, 100)], ("1/n", "0.02")):
        X, y, _ = make_sparse_classification(shrunk(n), shrunk(p), random_state=0)
        alpha = 1 / n if level == "1/n" else float(level)
        model = CappedL1SVC(alpha, cap=np.inf, standardize=False)
        ours = best_time(lambda: model.fit(X, y).objective_)  # noqa: B023
        full = best_time(lambda: full_program(X, y, alpha))  # noqa: B023
        times = 1e3 * ours.seconds, 1e3 * full.seconds, full.seconds / ours.seconds
        table.add(f"{n} x {p}", level, *times, abs(ours.result / full.result - 1))


def large_svm():
    table = Table("svm_large", "100,000 x 100", "seconds", "peak MB")
    X, y, _ = make_sparse_classification(shrunk(100_000), 100, random_state=0)
    for name, model in {
        "CappedL1SVC()": CappedL1SVC(),
        "CappedL1SVC(1/n, cap=inf)": CappedL1SVC(1e-5, cap=np.inf),
        "LinearSVC(penalty='l1')": LinearSVC(penalty="l1", dual=False),
    }.items():
        seconds = best_time(lambda model=model: model.fit(X, y)).seconds
        tracemalloc.start()
        model.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        table.add(name, seconds, peak if isinstance(model, CappedL1SVC) else np.inf)


def svm_accuracy(repeats=5):
    table = Table("svm_accuracy", "data", "accuracy", "features", "tuned LinearSVC", "its features")
    for name in few(["paper's simulation", "tissue"]):
        scores = []
        for seed in few(range(repeats)):
            if name == "tissue":
                X, y = problems.real(name)
                split = train_test_split(X, y, test_size=0.3, stratify=y, random_state=seed)
            else:
                X, y, _ = make_sparse_classification(2400, random_state=seed)
                split = X[:400], X[400:], y[:400], y[400:]
            X, X_test, y, y_test = split
            peer = make_pipeline(
                StandardScaler(), LinearSVC(penalty="l1", dual=False, random_state=0)
            )
            grid = {"linearsvc__C": np.geomspace(0.003, 10, 8)}
            peer = GridSearchCV(peer, grid, cv=StratifiedKFold(3)).fit(X, y).best_estimator_
            ours = CappedL1SVC().fit(X, y)
            sizes = [model.coef_.any(axis=0).sum() for model in (ours, peer[-1])]
            scores.append(
                [ours.score(X_test, y_test), sizes[0], peer.score(X_test, y_test), sizes[1]]
            )
        table.add(name, *np.mean(scores, axis=0))


def logistic_peers(X, y, alpha):
    C = 1 / (len(y) * alpha)
    makers = {
        "skglm": lambda tol: skglm.SparseLogisticRegression(
            alpha, tol=tol, fit_intercept=False, max_iter=500
        ),
        "liblinear": lambda tol: LogisticRegression(
            C=C, l1_ratio=1, solver="liblinear", tol=tol, fit_intercept=False, max_iter=10**5
        ),
        "celer": lambda tol: celer.LogisticRegression(C=C, tol=tol, max_iter=500),
    }
    peers = {
        name: Peer(lambda tol, make=make: make(tol).fit(X, y).coef_.ravel())
        for name, make in makers.items()
    }
    peers["skglm"] = peers["skglm"]._replace(
        tolerances=near(ACCURACY * optimality.alpha_max(X, y / 2))
    )
    return peers


def logistic_case(table, name, share):
    X, y = problems.regression(name)
    y = np.where(y > np.median(y), 1.0, -1.0)
    top = optimality.alpha_max(X, y / 2)
    alpha = share * top

    def violation(coef):
        return (
            optimality.stationarity(X.T @ (-y * expit(-y * (X @ coef))) / len(y), coef, alpha) / top
        )

    peer, theirs = fastest(race(logistic_peers(X, y, alpha), violation))
    model = SparseClassifier(alpha, penalty="l1", fit_intercept=False, standardize=False)
    ours = best_time(lambda: model.fit(X, y)).seconds
    assert violation(model.coef_[0]) <= ACCURACY
    table.add(name, share, 1e3 * ours, peer, 1e3 * theirs.seconds, theirs.seconds / ours)


def logistic():
    X = problems.correlated_columns(50, 80, 0.5, np.random.default_rng(0))
    for matrix in (X, sparse.csc_matrix(X)):
        logistic_peers(matrix, np.sign(X[:, 0]), 0.01)["skglm"].fit(1e-8)
    table = Table("logistic", "problem", "share", "ms", "fastest peer", "peer ms", "speed-up")
    for case in few(product(("wide", "tall", "text-like"), (0.1, 0.01))):
        logistic_case(table, *case)


def svm():
    warnings.simplefilter("ignore")
    exact_svm()
    large_svm()
    svm_accuracy()
