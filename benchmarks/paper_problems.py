"""The paper's simulated problems, and its algorithms on them as printed."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.stats import median_abs_deviation

from skbregman import SparseRegressor, TukeyRegressor, datasets, engine
from skbregman.bregman import Entropy
from skbregman.families import Family
from skbregman.penalties import Penalty

# The paper's λ = 2σ·sqrt(log(ep)), for a noise variance of 10 and 1,000 features.
LAMBDA = 2 * np.sqrt(10 * np.log(np.e * 1000))
RAW = {"fit_intercept": False, "standardize": False}


def itakura_saito():
    X, y, _ = datasets.make_nonnegative_regression(random_state=0)
    loss = engine.Smooth(lambda e: np.sum(y / e - np.log(y / e) - 1), lambda e: (e - y) / e**2, X)
    return engine.MirrorDescent(loss, Entropy())


class Biweight(Family):
    """Tukey's loss at a fixed cutoff, without the robust start of TukeyRegressor."""

    def __init__(self, cutoff):
        self.cutoff = cutoff

    def _inside(self, y, eta):
        return np.maximum(1 - ((eta - y) / self.cutoff) ** 2, 0)

    def value(self, y, eta):
        return self.cutoff**2 / 6 * (1 - self._inside(y, eta) ** 3)

    def gradient(self, y, eta):
        return (eta - y) * self._inside(y, eta) ** 2

    def curvature(self, y, eta):
        inside = self._inside(y, eta)
        return inside * (5 * inside - 4)


class Regression:
    """One draw of the paper's regression, with its hard penalty and either loss."""

    def __init__(self, seed, robust):
        self.X, self.y, self.coef = datasets.make_sparse_regression(random_state=seed)
        self.robust, self.norm = robust, np.linalg.norm(self.X, 2)

    def error(self, coef):
        return np.sum((coef - self.coef) ** 2)

    def biweight(self, start):
        """The cutoff is 4.685 times a robust estimate of σ, from the residuals of the start."""
        return Biweight(4.685 * median_abs_deviation(self.y - self.X @ start, scale="normal"))

    def smooth(self, start):
        y = self.y
        if not self.robust:
            return engine.Smooth(lambda e: np.sum((e - y) ** 2) / 2, lambda e: e - y, self.X)
        loss = self.biweight(start)
        return engine.Smooth(lambda e: loss.value(y, e).sum(), partial(loss.gradient, y), self.X)

    def thresholding(self, start, count=400, goal=0.0, **options):
        """The squared error at the start and after each step, until it is down to `goal`."""
        errors = [self.error(start)]

        def record(state):
            errors.append(self.error(state.x))
            return errors[-1] <= goal

        penalty = Penalty("hard", self.norm * LAMBDA, scale=self.norm**2)
        surrogate = engine.Thresholding(self.smooth(start), penalty)
        options.setdefault("inverse_step", self.norm**2)
        engine.minimize(surrogate, start, max_iter=count, callback=record, **options)
        return np.array(errors)

    def lla(self, start, count=8):
        """The same for weighted lassos, whose weights are P′ at the unscaled coefficients."""
        loss = self.biweight(start) if self.robust else "squared_error"
        lasso = SparseRegressor(self.norm / len(self.y), penalty="l1", loss=loss, **RAW)
        errors = [self.error(start)]
        for _ in range(count):
            lasso.set_params(penalty_weights=np.maximum(LAMBDA - np.abs(start), 0))
            start = lasso.fit(self.X, self.y, coef_init=start).coef_
            errors.append(self.error(start))
        return np.array(errors)

    def estimator(self, start):
        """The squared error of TukeyRegressor on the same objective, with a scale of its own."""
        alpha = self.norm * LAMBDA / len(self.y)
        model = TukeyRegressor(alpha, penalty="hard", penalty_scale="spectral", **RAW)
        return self.error(model.fit(self.X, self.y, coef_init=start).coef_)
