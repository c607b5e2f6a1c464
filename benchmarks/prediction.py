"""Held-out error at the defaults, beside the lasso tuned by five-fold cross-validation.

That lasso is our own search. The tests hold it to scikit-learn's on the same grid, and it is the
stronger baseline, since its grid goes on where scikit-learn's ends too soon.
"""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
from sklearn.base import clone
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from skbregman import CappedL1SVC, PathCV, PathStack, SparseClassifier, SparseRegressor
from skbregman.datasets import make_sparse_classification, make_sparse_regression

from . import panels, problems
from .size import few
from .timing import Table, best_time, geometric_mean

SPLITS = 5
# rows, columns, true features
SIMULATIONS = {"sparse, wide": (200, 1000, 10), "sparse, tall": (500, 200, 20)}


def simulated_splits(n, p, k):
    for seed in few(range(SPLITS)):
        rng = np.random.default_rng(seed)
        X = problems.correlated_columns(n + 1000, p, 0.6, rng)
        y = problems.response(X, k, rng)[0]
        yield X[:n], X[n:], y[:n], y[n:]


def size(fit):
    return np.count_nonzero(np.atleast_2d(fit.coef_).any(axis=0))


def compare(models, splits):
    """The models' mean squared errors over the tuned lasso's; the last one's features, and its."""
    models, errors, sizes = [*models, PathCV(SparseRegressor(penalty="l1"))], [], []
    for X, X_test, y, y_test in splits:
        errors.append([mean_squared_error(y_test, m.fit(X, y).predict(X_test)) for m in models])
        sizes.append([size(model) for model in models[-2:]])
    errors = np.mean(errors, axis=0)
    return errors[:-1] / errors[-1], np.mean(sizes, axis=0)


def regression():
    """The default fit. One split's ratio varies widely on the small sets, so many are averaged."""
    warnings.simplefilter("ignore")
    rules = "universal", "auto"
    table = Table("prediction_regression", "data", *rules, "features", "lasso's features")
    groups = {"main panel": panels.REGRESSION, "second panel": panels.MORE_REGRESSION}
    for label, names in groups.items():
        for name in few(names):
            ratios, sizes = compare(map(SparseRegressor, rules), panels.splits(name, 4 * SPLITS))
            table.add(name, *ratios, *sizes)
        means = [geometric_mean(table.column(rule)[-len(names) :]) for rule in rules]
        table.add(f"**{label}**", *means, np.nan, np.nan)


def regression_search():
    """The search over penalties."""
    warnings.simplefilter("ignore")
    table, search = (
        Table("prediction_search", "data", "error"),
        PathCV(SparseRegressor(), param_grid="auto"),
    )
    cases = {name: panels.splits(name, SPLITS) for name in panels.REGRESSION}
    cases |= {name: simulated_splits(*shape) for name, shape in SIMULATIONS.items()}
    for name, splits in few(cases.items()):
        table.add(name, compare([search], splits)[0][0])
    table.add("**geometric mean**", geometric_mean(table.column("error")))


def unseen():
    """Each way to fit a regression, on the sets that shaped none of them."""
    warnings.simplefilter("ignore")
    models = {
        "PathStack": PathStack(SparseRegressor()),
        "searched": PathCV(SparseRegressor(), param_grid="auto"),
        "PathCV": PathCV(SparseRegressor()),
        "default": SparseRegressor(),
    }
    columns = *models, "its features", "lasso's features"
    table = Table("prediction_unseen", "data", "size", *columns)
    for name in few(panels.UNSEEN_REGRESSION):
        ratios, sizes = compare(models.values(), panels.splits(name, 2 * SPLITS))
        table.add(name, "{:,} x {:,}".format(*panels.load(name)[0].shape), *ratios, *sizes)
    table.add("**geometric mean**", "", *(geometric_mean(table.column(c)) for c in columns))


CLASSIFIERS = {
    "tuned lasso": PathCV(SparseClassifier(penalty="l1")),
    "default": SparseClassifier(),
    "SVC": CappedL1SVC(),
    "PathCV": PathCV(SparseClassifier()),
    "searched": PathCV(SparseClassifier(), param_grid="auto"),
}


def classifier_results(model, X, X_test, y, y_test):
    model, loss = clone(model).fit(X, y), np.nan
    if hasattr(model, "predict_proba"):
        loss = log_loss(y_test, model.predict_proba(X_test), labels=model.classes_)
    return 1 - model.score(X_test, y_test), loss


def classification():
    """Error rates, with log losses in brackets."""
    warnings.simplefilter("ignore")
    table = Table("prediction_classification", "data", *CLASSIFIERS)

    def add(name, results):
        cells = [f"{error:.3f}" + f" ({loss:.2f})" * bool(loss > 0) for error, loss in results]
        table.add(name, *cells)

    groups = {"main panel": panels.CLASSIFICATION, "second panel": panels.MORE_CLASSIFICATION}
    for label, names in groups.items():
        rows = []
        for name in few(names):
            runs = [
                [classifier_results(model, *split) for model in CLASSIFIERS.values()]
                for split in panels.splits(name, SPLITS)
            ]
            rows.append(np.mean(runs, axis=0))
            add(name, rows[-1])
        add(f"**{label}**", np.mean(rows, axis=0))


def many_classes():
    """Accuracy in percent with three or more classes, beside the l1 LinearSVC at its default C."""
    warnings.simplefilter("ignore")
    peer = make_pipeline(StandardScaler(), LinearSVC(penalty="l1", dual=False, random_state=0))
    models = {"LinearSVC": peer, "SVC": CappedL1SVC(), "default": SparseClassifier()}
    table = Table("prediction_many_classes", "data", "classes", *models)
    for name in few(["tissue", "glass", "wine", "digits", "scat", *panels.MANY_CLASSES]):
        errors = [
            [classifier_results(model, *split)[0] for model in models.values()]
            for split in panels.splits(name, SPLITS)
        ]
        table.add(name, len(set(panels.load(name)[1])), *(100 - 100 * np.mean(errors, axis=0)))
    table.add("**mean**", np.nan, *(np.mean(table.column(model)) for model in models))


def cost():
    """On the first split: "auto" beside "universal", and the MCP search beside the lasso's."""
    warnings.simplefilter("ignore")
    table = Table("prediction_cost", "data", "call", "ms", "beside", "its ms", "ratio")
    fits = {"default": SparseRegressor(), "universal": SparseRegressor("universal")}
    searches = {name: CLASSIFIERS[name] for name in ("PathCV", "tuned lasso")}
    for names, models in ((panels.REGRESSION, fits), (panels.CLASSIFICATION, searches)):
        for name in few(names):
            X, _, y, _ = next(panels.splits(name))
            ours, other = (best_time(partial(m.fit, X, y), 0.5).seconds for m in models.values())
            first, second = models
            table.add(name, first, 1e3 * ours, second, 1e3 * other, ours / other)


def sparse_truth():
    """What "auto" costs where "universal" is right: the paper's simulations, and pure noise."""
    warnings.simplefilter("ignore")
    columns = "same fit", "features", "universal's features", "features on noise"
    table = Table("prediction_sparse", "estimator", *columns)
    for model, make in (
        (SparseRegressor(), make_sparse_regression),
        (SparseClassifier(), make_sparse_classification),
        (CappedL1SVC(), make_sparse_classification),
    ):
        rows, universal = [], clone(model).set_params(alpha="universal")
        for seed in few(range(50)):
            X, y, _ = make(random_state=seed)
            same = np.allclose(model.fit(X, y).coef_, universal.fit(X, y).coef_, atol=1e-4)
            sizes, shuffled = (
                (size(model), size(universal)),
                np.random.default_rng(seed).permutation(y),
            )
            rows.append([same, *sizes, size(model.fit(X, shuffled))])
        table.add(type(model).__name__, *np.mean(rows, axis=0))
