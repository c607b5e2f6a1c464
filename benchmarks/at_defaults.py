"""Lasso paths and searches beside glmnet and adelie, each at its own default tolerance."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from skbregman import PathCV, SparseClassifier, SparseRegressor, regularization_path

from . import panels
from .external import STARTING, Outside, interpreters
from .problems import DENSE, synthetic
from .size import few
from .timing import Table, Timing, best_of_threads, best_time

GLMNET_PATH = """
fit <- function(family) glmnet(X, y, family = family)
report <- function(path) path$lambda
"""
# Its own random folds can leave it too few rows of a rare class, so classes are dealt out in turn.
GLMNET_SEARCH = """
set.seed(0)
shuffled <- sample(length(y)); dealt <- rank(y, ties.method = "random")
fit <- function(family) cv.glmnet(
  X, y, family = family, foldid = (if (family == "multinomial") dealt else shuffled) %% 5 + 1)
report <- function(search) search$lambda.min
"""
# adelie does not standardise, so it gets scaled columns, and is not charged for that.
ADELIE_PATH = """
mean = np.asarray(X.mean(axis=0)).ravel()
square = np.asarray((X.multiply(X) if layout == "sparse" else X * X).mean(axis=0)).ravel()
factor = 1 / np.sqrt(np.where(square > mean**2, square - mean**2, np.inf))
X = (X @ sparse.diags(factor)).tocsc() if layout == "sparse" else (X - mean) * factor
alphas = read("alphas")
fit = lambda family: grpnet(family, lmda_path=alphas)
report = lambda state: state.lmdas
"""


def signs(X, y):
    return X, y > 0


def counts(X, y):
    return X, np.random.default_rng(1).poisson(np.exp(0.8 * y / y.std()))


def labelled(X, y):
    return np.asfortranarray(X), np.unique(y, return_inverse=True)[1]


def grants():
    X, y = labelled(*panels.table("modeldata", "grants_other", "class"))
    return sparse.csc_matrix(X), y


# name: glmnet's family, and the data
PROBLEMS = {
    "wide, squared": ("gaussian", lambda: synthetic(*DENSE["wide"])),
    "wide, logistic": ("binomial", lambda: signs(*synthetic(*DENSE["wide"]))),
    "correlated, squared": ("gaussian", lambda: synthetic(*DENSE["correlated"])),
    "correlated, logistic": ("binomial", lambda: signs(*synthetic(*DENSE["correlated"]))),
    "tall, squared": ("gaussian", lambda: synthetic(*DENSE["tall"])),
    "tall, logistic": ("binomial", lambda: signs(*synthetic(10_000, 300, 0.6, 50))),
    "Poisson": ("poisson", lambda: counts(*synthetic(2_000, 1_000, 0.6, 50))),
    "digits": ("multinomial", lambda: labelled(*panels.load("digits"))),
    "tissue": ("multinomial", lambda: labelled(*panels.load("tissue"))),
    "pd_speech": ("binomial", lambda: labelled(*panels.load("pd_speech"))),
    "grants, sparse": ("binomial", grants),
}


def lasso(family, penalty="l1"):
    if family in ("binomial", "multinomial"):
        return SparseClassifier(penalty=penalty)
    loss = "poisson" if family == "poisson" else "squared_error"
    return SparseRegressor(penalty=penalty, loss=loss)


def glmnet_time(script, X, y, family):
    """The timing of the fastest version of glmnet. One that falls behind another is cut off."""
    timings = [Timing()]
    for name in [name for name in interpreters() if name.endswith("glmnet")]:
        with Outside(name, script, X, y) as call:
            patience = min(timing.seconds for timing in timings) + STARTING
            timings.append(best_time(partial(call, family, patience)))
    return min(timings, key=lambda timing: timing.seconds)


def glmnet_path(model, X, y, family, script=GLMNET_PATH):
    """The seconds of glmnet's path, and its grid. Without glmnet, the grid is our model's."""
    seconds, alphas = glmnet_time(script, X, y, family)
    return seconds, regularization_path(model, X, y).alphas if alphas is None else alphas


def peer_times(X, y, family):
    """glmnet's grid, and the seconds of its path, of adelie's path and of its search."""
    glmnet, alphas = glmnet_path(lasso(family), X, y, family)
    searched = glmnet_time(GLMNET_SEARCH, X, y, family).seconds
    adelie = np.inf
    # adelie's multinomial penalty joins the classes, which is another model.
    if "adelie" in interpreters() and family != "multinomial":
        with Outside("adelie", ADELIE_PATH, X, y, alphas=alphas) as path:
            seconds, reached = best_of_threads(partial(path, family))
        adelie = seconds if len(reached) == len(alphas) else np.inf
    return alphas, glmnet, adelie, searched


def excess_loss(search, X, y):
    """The chosen alpha's held-out loss over the least on the whole default grid, less one.

    Both are measured again with every fold at full accuracy.
    """
    grid = search.path_.alphas[0] * np.geomspace(1, 1e-2 if X.shape[1] > len(y) else 1e-3, 100)
    results = PathCV(search.estimator, alphas=[*grid, search.alpha_]).fit(X, y).cv_results_
    losses, chosen = -results["mean_test_score"], np.argmax(results["alpha"] == search.alpha_)
    return float(losses[chosen] / np.delete(losses, chosen).min() - 1)


def run():
    paths = Table("default_paths", "problem", "alphas", "ms", "glmnet ms", "adelie ms", "speed-up")
    columns = "alphas", "ms", "cv.glmnet ms", "speed-up", "excess loss %"
    searches = Table("default_searches", "problem", *columns)
    for name, (family, load) in few(PROBLEMS.items()):
        (X, y), model = load(), lasso(family)
        alphas, glmnet, adelie, theirs = peer_times(X, y, family)
        ours, path = best_time(lambda: regularization_path(model, X, y, alphas=alphas))  # noqa: B023
        assert path.converged.all()
        times = 1e3 * ours, 1e3 * glmnet, 1e3 * adelie
        paths.add(name, len(alphas), *times, min(glmnet, adelie) / ours)
        ours, search = best_time(lambda: PathCV(model).fit(X, y))  # noqa: B023
        assert search.converged_
        times, excess = (1e3 * ours, 1e3 * theirs), round(100 * excess_loss(search, X, y), 2) + 0.0
        searches.add(name, len(search.path_.alphas), *times, theirs / ours, excess)
