"""Start-up, small fits, memory, threads, and growth with the size of X."""

from __future__ import annotations

import subprocess
import sys
import tracemalloc
import warnings
from itertools import product

import numpy as np
from scipy.special import expit
from sklearn.linear_model import Lasso

import skbregman as skb

from . import problems
from .size import few, shrunk
from .timing import Table, best_time

FIRST_FIT = """
import time, numpy as np, sklearn.base
X = np.random.default_rng(0).standard_normal((100, 20))
start = time.perf_counter()
from skbregman import SparseRegressor
SparseRegressor().fit(X, X[:, 0] + X[:, 1] ** 2)
print(time.perf_counter() - start)
"""


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run():
    table = Table("overheads", "measure", "value")
    first = min(
        float(subprocess.check_output([sys.executable, "-c", FIRST_FIT])) for _ in few(range(3))
    )
    table.add("import and first fit, after scikit-learn's import (s)", first)
    rng = np.random.default_rng(0)
    X = problems.correlated_columns(100, 20, 0.6, rng)
    y = problems.response(X, 4, rng)[0]
    models = {
        "": Lasso(0.1),
        "lasso": skb.SparseRegressor(0.1, penalty="l1"),
        "MCP": skb.SparseRegressor(0.1),
        "default": skb.SparseRegressor(),
    }
    times = {
        name: best_time(lambda m=model: m.fit(X, y), 1, 1000).seconds
        for name, model in models.items()
    }
    for name in list(models)[1:]:
        table.add(f"100 x 20 {name} fit, over scikit-learn's Lasso", times[name] / times[""])
    X, y = problems.regression("wide")
    for dtype, order in product(("float64", "float32"), "CF"):
        copy = np.array(X, dtype=dtype, order=order)
        peak = peak_bytes(lambda copy=copy: skb.SparseRegressor().fit(copy, y))
        table.add(
            f"memory of a default wide fit, {dtype} in {order} order, over X's", peak / copy.nbytes
        )
    genotypes = np.random.default_rng(0).binomial(2, 0.3, (1000, shrunk(50_000))).astype(np.int8)
    trait = np.random.default_rng(1).normal(genotypes[:, :10].sum(axis=1))
    peak = peak_bytes(lambda: skb.SparseRegressor().fit(genotypes, trait))
    table.add("the same for 1,000 x 50,000 genotypes in int8", peak / genotypes.nbytes)
    search = skb.PathCV(skb.SparseRegressor(penalty="l1"))
    X = rng.standard_normal((1000, shrunk(50_000)))
    y = rng.normal(X[:, :10].sum(axis=1))
    peak = peak_bytes(lambda: search.fit(X, y))
    table.add("memory of a lasso search on 1,000 x 50,000, over X's", peak / X.nbytes)
    X, y = problems.synthetic(700, 14_000, 0.6, 30)
    # The two take turns, so that a busy spell of the machine slows both.
    times = [
        [best_time(lambda n=n: search.set_params(n_jobs=n).fit(X, y), 0).seconds for n in (1, 2)]
        for _ in few(range(10))
    ]
    one, two = np.min(times, axis=0)
    table.add("speed-up of a lasso search on 700 x 14,000 from a second thread", one / two)


def scaling():
    warnings.simplefilter("ignore")
    table = Table(
        "scaling",
        "estimator",
        "time, 10x rows",
        "memory, 10x rows",
        "time, 10x columns",
        "memory, 10x columns",
    )
    models = [
        skb.SparseRegressor(),
        skb.TukeyRegressor(),
        skb.QuantileScreener(5),
        skb.SparseClassifier(),
        skb.CappedL1SVC(),
        skb.SigmoidRegressor("auto"),
        skb.ISNonnegRegressor(),
        skb.BregmanNMF(3, max_iter=15, tol=0.0, random_state=0),
    ]
    for model in models:
        costs = []
        for n, p in ((1000, 300), (10_000, 300), (1000, 3000)):
            rng = np.random.default_rng(0)
            X = rng.exponential(size=(n, p))[: shrunk(n), : shrunk(p)]
            y = X[:, :5].sum(axis=1) * rng.gamma(20, 0.05, len(X))
            y = (
                y > 5
                if hasattr(model, "class_weight")
                else expit(y - 5)
                if "Sigmoid" in repr(model)
                else y
            )

            def fit(model=model, X=X, y=y):
                return model.fit(X, y)

            costs.append([best_time(fit, 0.5).seconds, peak_bytes(fit)])
        table.add(type(model).__name__, *(np.array(costs[1:]) / costs[0]).ravel())
