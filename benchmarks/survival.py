"""Cox's model beside glmnet, each at its defaults."""

from __future__ import annotations

import numpy as np
from sklearn.model_selection import train_test_split
from SurvSet.data import SurvLoader

from skbregman import CoxRegressor, PathCV, regularization_path

from .at_defaults import glmnet_path
from .external import Outside, interpreters
from .problems import survival_times, synthetic
from .size import few, shrunk, sized
from .timing import Table, best_time

SPLITS = sized(20, 2)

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
    "DLBCL": dlbcl,
}


def paths():
    table = Table("cox_paths", "problem", "alphas", "ms", "glmnet ms", "speed-up")
    model = CoxRegressor(penalty="l1", ties="breslow")
    for name, load in few(PROBLEMS.items()):
        X, y = load()
        theirs, alphas = glmnet_path(model, X, y, "cox", OUTCOMES + GLMNET_PATH)
        ours, path = best_time(lambda: regularization_path(model, X, y, alphas=alphas))  # noqa: B023
        assert path.converged.all()
        table.add(name, len(alphas), 1e3 * ours, 1e3 * theirs, theirs / ours)


def prediction():
    models = {
        "PathCV, lasso": PathCV(CoxRegressor(penalty="l1")),
        "PathCV, MCP": PathCV(CoxRegressor()),
        "CoxRegressor()": CoxRegressor(),
    }
    (X, y), rows = dlbcl(), {name: [] for name in ["cv.glmnet", *models]}
    X = X[:, : shrunk(X.shape[1])]
    for seed in range(sized(SPLITS, 2)):
        train, test, y_train, y_test = train_test_split(
            X, y, test_size=0.3, random_state=seed, stratify=y[:, 1]
        )
        fits = {name: model.fit(train, y_train).coef_ for name, model in models.items()}
        if "glmnet" in interpreters():
            with Outside("glmnet", OUTCOMES + GLMNET_SEARCH, train, y_train) as glmnet:
                fits["cv.glmnet"] = glmnet(seed).result
        else:
            rows["cv.glmnet"].append([np.nan, np.nan])
        judge = models["CoxRegressor()"]
        for name, judge.coef_ in fits.items():
            rows[name].append([judge.score(test, y_test), np.count_nonzero(judge.coef_)])
    columns = "concordance", "less cv.glmnet's", "its standard error", "features"
    table = Table("cox_prediction", "model", *columns)
    for name, row in rows.items():
        (score, size), gains = np.mean(row, axis=0), np.subtract(row, rows["cv.glmnet"])[:, 0]
        error = gains.std(ddof=1) / np.sqrt(SPLITS)
        table.add(name, score, round(gains.mean(), 3), round(error, 3), size)
