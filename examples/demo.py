"""Two comparisons with scikit-learn on its diabetes data. `make demo` runs this."""

import time

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import ShuffleSplit
from sklearn.preprocessing import PolynomialFeatures, scale

from skbregman import PathCV, SparseRegressor, TukeyRegressor

SPLITS = 10
CORRUPTED = 0.1


def splits(X, y):
    for train, test in ShuffleSplit(SPLITS, test_size=0.3, random_state=0).split(X):
        yield X[train], y[train], X[test], y[test]


def compare_searches(X, y):
    X = scale(PolynomialFeatures(include_bias=False).fit_transform(X))
    print(f"1. Choose among {X.shape[1]} features: the measurements, their squares and products.\n")
    print(f"{'':28}{'held-out R²':>13}{'features':>10}{'seconds':>9}")
    models = {
        "LassoCV": LassoCV(max_iter=100_000),
        "PathCV(SparseRegressor())": PathCV(SparseRegressor()),
    }
    for name, model in models.items():
        rows = []
        for X_train, y_train, X_test, y_test in splits(X, y):
            start = time.perf_counter()
            model.fit(X_train, y_train)
            seconds = time.perf_counter() - start
            rows.append([model.score(X_test, y_test), np.count_nonzero(model.coef_), seconds])
        score, features, seconds = np.mean(rows, axis=0)
        print(f"{name:28}{score:13.3f}{features:10.1f}{seconds:9.2f}")


def corrupted(X, y, rng):
    """Some rows lose a decimal point, in one measurement or in the outcome."""
    table = np.column_stack([X, y])
    rows = rng.choice(len(y), int(CORRUPTED * len(y)), replace=False)
    table[rows, rng.integers(table.shape[1], size=len(rows))] *= 10
    return table[:, :-1], table[:, -1]


def compare_under_outliers(X, y):
    print(f"\n2. Multiply one entry by ten, in {CORRUPTED:.0%} of the training rows.\n")
    print(f"{'held-out R²':28}{'clean rows':>13}{'corrupted':>12}")
    for model in (LinearRegression(), TukeyRegressor()):
        rng = np.random.default_rng(0)
        rows = [
            [model.fit(*rows).score(*split[2:]) for rows in (split[:2], corrupted(*split[:2], rng))]
            for split in splits(X, y)
        ]
        clean, dirty = np.mean(rows, axis=0)
        print(f"{model!r:28}{clean:13.3f}{dirty:12.3f}")
    return model


X, y = load_diabetes(return_X_y=True, scaled=False)
print(f"The progress of diabetes in {len(y)} patients, from {X.shape[1]} measurements.")
print(f"Each figure is a mean over {SPLITS} random splits.\n")
compare_searches(scale(X), y)
last = compare_under_outliers(X, y)
print(f"\nEvery fit reports whether it converged. This is the last one:\n\n{last.diagnostics_}")
