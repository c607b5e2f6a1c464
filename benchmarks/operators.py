"""Compressed sensing: a few spikes, from a quarter of their cosine transform."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np

from skbregman import QuantileScreener, SparseRegressor
from tests.operators import PartialDCT, spikes

from .size import sized
from .timing import Table


def run():
    p, count = sized((2**20, 5000), (2**14, 50))
    columns = "seconds", "products", "MB allocated", "missed", "false", "relative error"
    table = Table("operator", "fit", "noise", *columns)
    options, rng = {"standardize": False, "fit_intercept": False}, np.random.default_rng(0)
    X, coef = PartialDCT(rng, p // 4, p), spikes(rng, p, count)
    for noise in 0.0, 0.05:
        y = X @ coef + noise * rng.standard_normal(p // 4)
        for name, model in {
            "default": SparseRegressor(**options),
            "lasso": SparseRegressor(0.25 / p, penalty="l1", **options),
            "screener": QuantileScreener(count, **options),
        }.items():
            X.products, start = 0, time.perf_counter()
            tracemalloc.start()
            found = model.fit(X, y).coef_
            costs = (
                time.perf_counter() - start,
                X.products,
                tracemalloc.get_traced_memory()[1] / 1e6,
            )
            tracemalloc.stop()
            wrong = np.sum(found[coef != 0] == 0), np.count_nonzero(found[coef == 0])
            error = np.linalg.norm(found - coef) / np.linalg.norm(coef)
            table.add(name, noise, *costs, *wrong, float(error))
