"""Every supervised estimator, each with a response that suits it, for suites that run them all."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import clone, is_classifier

from skbregman import (
    CappedL1SVC,
    CoxRegressor,
    ISNonnegRegressor,
    MultiTaskSparseRegressor,
    PathCV,
    QuantileScreener,
    SigmoidRegressor,
    SparseClassifier,
    SparseRegressor,
    TukeyRegressor,
)


def linear(signal, rng):
    return signal + 100 + 0.3 * rng.standard_normal(len(signal))


def counts(signal, rng):
    return rng.poisson(np.exp(signal / 3 + 2)).astype(float)


def costs(signal, rng):
    return rng.gamma(5, np.exp(signal / 3))


def spread_counts(signal, rng):
    return rng.poisson(costs(signal, rng)).astype(float)


def two_classes(signal, rng):
    return (signal + 1.5 * rng.logistic(size=len(signal)) > 0).astype(int)


def three_classes(signal, rng):
    return np.digitize(signal + 1.5 * rng.logistic(size=len(signal)), [-1.5, 1.5])


def proportions(signal, rng):
    return expit(signal / 3) + 0.02 * rng.standard_normal(len(signal))


def survival(signal, rng):
    times = np.ceil(10 * rng.exponential(np.exp(-signal / 3)))
    return np.column_stack([times, rng.random(len(signal)) < 0.8])


def tasks(signal, rng):
    return np.column_stack([linear(signal, rng), linear(-signal / 2, rng)])


class Case(NamedTuple):
    """`linear` says that scaling y scales the fit."""

    estimator: object
    response: Callable | None
    linear: bool = False

    @property
    def inner(self):
        return getattr(self.estimator, "estimator", self.estimator)

    @property
    def nonnegative(self):
        return isinstance(self.inner, ISNonnegRegressor)

    @property
    def classifier(self):
        return is_classifier(self.estimator)

    def like_y(self, values):
        """A response of this case's shape, from one number for each row."""
        return np.c_[values, values] if self.response is tasks else values

    def data(self, seed=0, n=120, p=8):
        """Nonnegative X with a third of zeros, of which three columns clearly matter."""
        rng = np.random.default_rng(seed)
        X = rng.uniform(0.5, 3, (n, p)) * (rng.random((n, p)) < 0.7)
        if self.nonnegative:
            return X, (X[:, :3] @ [3, 2, 1] + 1) * rng.gamma(50, 0.02, n)
        return X, self.response((X[:, :3] - X[:, :3].mean(axis=0)) @ [2.0, -1.5, 1.2], rng)

    def fit(self, X, y, weights=None, **options):
        prefix = "" if self.inner is self.estimator else "estimator__"
        model = clone(self.estimator).set_params(**{prefix + k: v for k, v in options.items()})
        return model.fit(X, y, weights)


TIGHT = {"tol": 1e-9}
SINGLE = {
    "mcp": Case(SparseRegressor(**TIGHT), linear, True),
    "lasso-thresholding": Case(
        SparseRegressor(penalty="l1", solver="thresholding", **TIGHT), linear, True
    ),
    "scad-lla": Case(SparseRegressor(penalty="scad", solver="lla", **TIGHT), linear, True),
    "huber": Case(SparseRegressor(loss="huber", **TIGHT), linear, True),
    "poisson": Case(SparseRegressor(loss="poisson", **TIGHT), counts),
    "gamma": Case(SparseRegressor(loss="gamma", **TIGHT), costs),
    "tweedie": Case(SparseRegressor(loss="tweedie", **TIGHT), spread_counts),
    "negative-binomial": Case(SparseRegressor(loss="negative_binomial", **TIGHT), spread_counts),
    "quantile": Case(SparseRegressor(loss="quantile", **TIGHT), linear, True),
    "tukey": Case(TukeyRegressor(**TIGHT), linear, True),
    "screener": Case(QuantileScreener(**TIGHT), linear, True),
    "screener-logistic": Case(QuantileScreener(3, loss="log_loss", **TIGHT), two_classes),
    "logistic": Case(SparseClassifier(**TIGHT), two_classes),
    "multinomial": Case(SparseClassifier(penalty="l1", **TIGHT), three_classes),
    "squared-hinge": Case(SparseClassifier(loss="squared_hinge", **TIGHT), three_classes),
    "svc": Case(CappedL1SVC(), two_classes),
    "sigmoid": Case(SigmoidRegressor(**TIGHT), proportions),
    "itakura-saito": Case(ISNonnegRegressor(fit_intercept=True, **TIGHT), None, True),
    # Under Efron's rule for ties, a weight is not the same as copies of its row.
    "cox": Case(CoxRegressor(ties="breslow", **TIGHT), survival),
    "tasks": Case(MultiTaskSparseRegressor(**TIGHT), tasks, True),
}
PENALIZED = {name: case for name, case in SINGLE.items() if hasattr(case.estimator, "alpha")}
SEARCHES = {
    f"{criterion}-{name}": PENALIZED[name]._replace(
        estimator=PathCV(PENALIZED[name].estimator, alphas=8, criterion=criterion)
    )
    for criterion, name in [
        ("cv", "mcp"),
        ("cv", "logistic"),
        ("bic", "tukey"),
        ("ebic", "poisson"),
    ]
}
ALL = {**SINGLE, **SEARCHES}
# These share their costly robust start with "tukey", which stays among the quick tests.
SLOW = {"huber", "bic-tukey"}


def each(cases, where=lambda case: True):
    """Run a test for each case that meets a condition."""
    chosen = [
        pytest.param(case, id=name, marks=[pytest.mark.slow] * (name in SLOW))
        for name, case in cases.items()
        if where(case)
    ]
    return pytest.mark.parametrize("case", chosen)


def uses_folds(case):
    return getattr(case.estimator, "criterion", None) == "cv"


def assert_same_fit(first, second, tol=1e-6):
    size = np.abs(second.coef_).max()
    assert size > 0
    np.testing.assert_allclose(first.coef_, second.coef_, atol=tol * size)
    np.testing.assert_allclose(first.intercept_, second.intercept_, rtol=tol, atol=10 * tol * size)
    for name in ("alpha_", "scale_"):
        assert getattr(first, name, 0) == pytest.approx(getattr(second, name, 0), rel=10 * tol)
