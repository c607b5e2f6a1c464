"""A large frame with factors, beside glum at the same objective."""

from __future__ import annotations

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor

from skbregman import SparseRegressor

from .size import shrunk, sized
from .timing import Table, best_time

ROWS, NUMBERS, FACTORS, CATEGORIES = shrunk(1_000_000), 10, 10, sized(1000, 5)
# Our name for a loss, glum's, and the alphas.
CASES = [("squared_error", "normal", (1e-4, 1e-6)), ("poisson", "poisson", (1e-4, 1e-6))]


def table_of_factors(rng):
    """A frame whose first category is the commonest, so that both libraries leave out the same."""
    numbers = rng.standard_normal((NUMBERS, ROWS))
    codes = np.maximum(rng.integers(-5, CATEGORIES, (FACTORS, ROWS)), 0)
    effects = rng.normal(0, 0.3, (FACTORS, CATEGORIES)) * (rng.random((FACTORS, CATEGORIES)) < 0.2)
    eta = rng.normal(0, 0.1, NUMBERS) @ numbers + sum(map(np.take, effects, codes))
    labels = [f"c{k}" for k in range(CATEGORIES)]
    factors = {f"f{k}": pd.Categorical.from_codes(own, labels) for k, own in enumerate(codes)}
    return pd.DataFrame({f"x{k}": own for k, own in enumerate(numbers)} | factors), eta


def objective(model, frame, y, loss):
    mean = model.predict(frame)
    misfit = (y - mean) ** 2 / 2 if loss == "squared_error" else mean - y * np.log(mean)
    return misfit.mean() + model.alpha * np.abs(model.coef_).sum()


def run():
    rng = np.random.default_rng(0)
    frame, eta = table_of_factors(rng)
    columns = "coefficients", "seconds", "glum seconds", "excess objective", "peak MB", "one row ms"
    table = Table("frames", "loss", "alpha", *columns)
    for loss, family, alphas in CASES:
        y = rng.normal(eta) if loss == "squared_error" else rng.poisson(np.exp(eta)) * 1.0
        for alpha in alphas:
            ours = SparseRegressor(alpha, loss=loss, penalty="l1", standardize=False)
            theirs = GeneralizedLinearRegressor(
                alpha=ours.alpha, l1_ratio=1, family=family, drop_first=True
            )
            times = [best_time(partial(model.fit, frame, y)).seconds for model in (ours, theirs)]
            excess = objective(ours, frame, y, loss) / objective(theirs, frame, y, loss) - 1
            tracemalloc.start()
            ours.fit(frame, y)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row = best_time(partial(ours.predict, frame[:1])).seconds
            size = int(np.count_nonzero(ours.coef_))
            table.add(loss, ours.alpha, size, *times, float(excess), peak / 1e6, 1e3 * row)
