"""PathStack beside the lasso tuned by five-fold cross-validation."""

from __future__ import annotations

import time
import warnings

import numpy as np
from sklearn.metrics import log_loss, mean_squared_error

from skbregman import PathCV, PathStack, SparseClassifier, SparseRegressor

from . import panels
from .prediction import size
from .size import few
from .timing import Table, geometric_mean

PANELS = {
    "regression": (
        SparseRegressor,
        {
            "main panel": panels.REGRESSION,
            "second panel": panels.MORE_REGRESSION,
            "third panel": panels.LAST_REGRESSION,
        },
    ),
    "classification": (
        SparseClassifier,
        {"main panel": panels.CLASSIFICATION, "second panel": panels.MORE_CLASSIFICATION},
    ),
}


def held_out_loss(model, X, y):
    if hasattr(model, "predict_proba"):
        return log_loss(y, model.predict_proba(X), labels=model.classes_)
    return mean_squared_error(y, model.predict(X))


def measure(model, X, X_test, y, y_test):
    """Its held-out loss, its number of features, and the seconds of its fit."""
    start = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - start
    return held_out_loss(model, X_test, y_test), size(model), seconds


def run():
    warnings.simplefilter("ignore")
    columns = "loss", "time", "sparse form's loss", "its features"
    for task, (kind, groups) in PANELS.items():
        table = Table(f"stack_{task}", "data", *columns)
        models = PathCV(kind(penalty="l1")), PathStack(kind()), PathStack(kind(), sparse=True)
        for label, names in groups.items():
            for name in few(names):
                runs = [[measure(m, *split) for m in models] for split in panels.splits(name)]
                lasso, *stacks = np.mean(runs, axis=0)
                whole, thin = stacks / lasso
                table.add(name, whole[0], whole[2], thin[0], thin[1])
            means = [geometric_mean(table.column(column)[-len(names) :]) for column in columns]
            table.add(f"**{label}**", *means)
