"""Lasso and MCP at one alpha, beside scikit-learn, celer and skglm."""

from __future__ import annotations

from functools import partial
from itertools import product

import celer
import numpy as np
import skglm
from scipy import sparse
from sklearn import linear_model
from threadpoolctl import threadpool_limits

from skbregman import SparseRegressor

from . import optimality, problems
from .size import few
from .timing import ACCURACY, Peer, Table, best_time, fastest, near, race


def peer_fits(X, y, alpha, penalty):
    """Each peer, as a function from its tolerance to the coefficients."""

    def fit(kind, **options):
        return lambda tol: (
            kind(alpha=alpha, fit_intercept=False, tol=tol, **options).fit(X, y).coef_
        )

    exact = near(ACCURACY * optimality.alpha_max(X, y))
    if penalty == "mcp":
        return {
            "skglm": Peer(fit(skglm.MCPRegression, gamma=optimality.GAMMA, max_iter=1000), exact)
        }
    tall = X.shape[0] > X.shape[1] and not sparse.issparse(X)
    return {
        "skglm": Peer(fit(skglm.Lasso, max_iter=1000), exact),
        "celer": Peer(fit(celer.Lasso, max_iter=1000)),
        "scikit-learn": Peer(
            fit(linear_model.Lasso, max_iter=10**6, copy_X=False, precompute=tall)
        ),
    }


def warm_up():
    """Let skglm compile its loops."""
    X = problems.correlated_columns(50, 80, 0.5, np.random.default_rng(0))
    for matrix, penalty in product((X, sparse.csc_matrix(X)), ("l1", "mcp")):
        peer_fits(matrix, X[:, :5].sum(axis=1), 0.01, penalty)["skglm"].fit(1e-8)


def measure(table, name, penalty, share):
    X, y = problems.regression(name)
    top = optimality.alpha_max(X, y)
    alpha = share * top

    def violation(coef):
        return optimality.least_squares_violation(X, y, coef, alpha, penalty) / top

    def objective(coef):
        return optimality.least_squares_objective(X, y, coef, alpha, penalty)

    peer, theirs = fastest(race(peer_fits(X, y, alpha, penalty), violation))
    one_pass = best_time(lambda: X.T @ y, 0.2).seconds
    model = SparseRegressor(alpha, penalty=penalty, fit_intercept=False, standardize=False)
    ours = best_time(lambda: model.fit(X, y)).seconds
    assert violation(model.coef_) <= ACCURACY
    row = [name, share, 1e3 * ours, ours / one_pass, peer, 1e3 * theirs.seconds]
    row.append(theirs.seconds / ours)
    if penalty == "mcp":
        failed = theirs.result is None
        row.append(np.inf if failed else objective(model.coef_) / objective(theirs.result))
    table.add(*row)


def run():
    warm_up()
    columns = "problem", "share", "ms", "in passes", "fastest peer", "peer ms", "speed-up"
    for title, penalty, more in (("lasso", "l1", ()), ("mcp", "mcp", ("objective ratio",))):
        table = Table(f"{title}_fits", *columns, *more)
        for name, share in few(product(problems.SYNTHETIC + problems.REAL, (0.1, 0.01))):
            measure(table, name, penalty, share)


def threads():
    """Our own time with two threads over that with one, in alternating runs."""
    cases = list(product(("l1", "mcp"), (0.1, 0.01)))
    table = Table("threads", "problem", *(f"{penalty} {share}" for penalty, share in cases))
    for name in few(problems.SYNTHETIC + problems.REAL):
        X, y = problems.regression(name)
        ratios, top = [], optimality.alpha_max(X, y)
        for penalty, share in cases:
            model = SparseRegressor(
                share * top, penalty=penalty, fit_intercept=False, standardize=False
            )
            times = {1: np.inf, 2: np.inf}
            for count in (1, 2, 1, 2):
                if 2 < times[count] < np.inf:
                    continue
                with threadpool_limits(count):
                    times[count] = min(
                        times[count], best_time(partial(model.fit, X, y), 0.3).seconds
                    )
            ratios.append(times[2] / times[1])
        table.add(name, *ratios)
