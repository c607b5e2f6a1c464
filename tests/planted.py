"""Data with known effects, for each loss that inference covers."""

import numpy as np
from sklearn.linear_model import Lasso

from skbregman import (
    CappedL1SVC,
    CoxRegressor,
    ISNonnegRegressor,
    QuantileScreener,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
)

MODELS = {
    "squared": SparseRegressor,
    "logistic": SparseClassifier,
    "poisson": lambda *args, **options: SparseRegressor(*args, loss="poisson", **options),
    "cox": CoxRegressor,
}
# Effects of these sizes are about equally easy to see.
UNITS = {"squared": 1, "logistic": 2.8, "poisson": 0.8, "cox": 1.4}


def outcome(sets, coef):
    """The false share of some sets, and the sum of 1/size over the true ones, for each effect."""
    true = [1 / len(own) for own in sets if coef[own].any()]
    return (len(sets) - len(true)) / max(len(sets), 1), sum(true) / max(np.count_nonzero(coef), 1)


def respond(loss, eta, rng):
    """A y from the model of a loss."""
    if loss == "squared":
        return eta + rng.standard_normal(len(eta))
    if loss == "logistic":
        return 1 * (eta > rng.logistic(size=len(eta)))
    if loss == "poisson":
        return rng.poisson(np.exp(eta))
    times, ends = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return np.column_stack([np.minimum(times, ends), times <= ends])


def planted(loss="squared", seed=0, n=120, p=150, k=4, size=7.0, r=0.5):
    """AR(1) columns, y, and coefficients of which k are about `size` standard errors."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = r * X[:, j - 1] + np.sqrt(1 - r**2) * X[:, j]
    coef = np.zeros(p)
    coef[rng.choice(p, k, replace=False)] = rng.choice([-1, 1], k) * size * UNITS[loss] / n**0.5
    return X, respond(loss, X @ coef, rng), coef


def uncovered():
    """Estimators that inference refuses. Each can be fitted to a y of 1, 2 and 3."""
    return [
        *(SparseRegressor(loss=loss) for loss in ("huber", "quantile")),
        SparseRegressor(positive=True),
        SparseRegressor(bounds=(-1, 1)),
        SparseClassifier(),
        SparseClassifier(loss="squared_hinge"),
        TukeyRegressor(),
        QuantileScreener(1),
        CappedL1SVC(),
        ISNonnegRegressor(),
        Lasso(),
    ]
