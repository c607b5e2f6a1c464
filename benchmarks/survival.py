"""Cox's model beside glmnet, each at its defaults. DLBCL needs the SurvSet package."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
from sklearn.model_selection import train_test_split

from skbregman import CoxRegressor, PathCV, regularization_path

from .at_defaults import glmnet_time
from .external import Outside, interpreters
from .problems import survival_times, synthetic
from .timing import Table, best_time

SPLITS = 20

OUTCOMES = 'y <- matrix(y, ncol = 2, byrow = TRUE, dimnames = list(NULL, c("time", "status")))\n'
GLMNET_PATH = """
fit <- function(option) glmnet(X, y, family = "cox")
report <- function(path) path$lambda
"""
GLMNET_SEARCH = """
fit <- function(seed) { set.seed(as.integer(seed)); cv.glmnet(X, y, family = "cox", nfolds = 5) }
report <- function(search) as.vector(coef(search, s = "lambda.min"))
"""


def dlbcl():
    """7,399 gene expressions and the survival of 240 patients with lymphoma."""
    from SurvSet.data import SurvLoader

    frame = SurvLoader().load_dataset("DLBCL")["df"]
    return frame.filter(like="num_").to_numpy(float), frame[["time", "event"]].to_numpy(float)


def simulated(*shape):
    X, signal = synthetic(*shape)
    return X, survival_times(1.5 * signal / signal.std(), np.random.default_rng(1))


PROBLEMS = {
    "wide": lambda: simulated(1_000, 10_000, 0.6, 50),
    "correlated": lambda: simulated(500, 5_000, 0.95, 20),
    "200 x 2,000": lambda: simulated(200, 2_000, 0.6, 10),
    "10,000 x 300": lambda: simulated(10_000, 300, 0.6, 50),
} | ({"DLBCL": dlbcl} if find_spec("SurvSet") else {})


def paths():
    if "glmnet" not in interpreters():
        print("This race needs R's glmnet.")
        return
    table = Table("cox_paths", "problem", "alphas", "ms", "glmnet ms", "speed-up")
    model = CoxRegressor(penalty="l1", ties="breslow")
    for name, load in PROBLEMS.items():
        X, y = load()
        theirs, alphas = glmnet_time(OUTCOMES + GLMNET_PATH, X, y, "cox")
        ours, path = best_time(lambda: regularization_path(model, X, y, alphas=alphas))  # noqa: B023
        assert path.converged.all()
        table.add(name, len(alphas), 1e3 * ours, 1e3 * theirs, theirs / ours)


def prediction():
    if "glmnet" not in interpreters() or "DLBCL" not in PROBLEMS:
        print("This comparison needs R's glmnet, and the SurvSet package.")
        return
    models = {
        "PathCV, lasso": PathCV(CoxRegressor(penalty="l1")),
        "PathCV, MCP": PathCV(CoxRegressor()),
        "CoxRegressor()": CoxRegressor(),
    }
    (X, y), rows = dlbcl(), {name: [] for name in ["cv.glmnet", *models]}
    for seed in range(SPLITS):
        train, test, y_train, y_test = train_test_split(
            X, y, test_size=0.3, random_state=seed, stratify=y[:, 1]
        )
        with Outside("glmnet", OUTCOMES + GLMNET_SEARCH, train, y_train) as glmnet:
            fits = {"cv.glmnet": glmnet(seed).result}
        fits |= {name: model.fit(train, y_train).coef_ for name, model in models.items()}
        judge = models["CoxRegressor()"]
        for name, judge.coef_ in fits.items():
            rows[name].append([judge.score(test, y_test), np.count_nonzero(judge.coef_)])
    columns = "concordance", "less cv.glmnet's", "its standard error", "features"
    table = Table("cox_prediction", "model", *columns)
    for name, row in rows.items():
        (score, size), gains = np.mean(row, axis=0), np.subtract(row, rows["cv.glmnet"])[:, 0]
        error = gains.std(ddof=1) / np.sqrt(SPLITS)
        table.add(name, score, round(gains.mean(), 3), round(error, 3), size)
