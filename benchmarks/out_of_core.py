"""A fit on files three times the size of a local cluster's memory."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

from skbregman import SparseRegressor

from .size import shrunk, sized
from .timing import Table

WORKER_MEMORY = 500e6
ROWS, COLUMNS, FILES = 4_000, shrunk(1_000), sized(96, 2)


def write_files(folder):
    """Write X in pieces, and return their paths, y, and the coefficients."""
    rng, coef = np.random.default_rng(0), np.zeros(COLUMNS)
    coef[:: COLUMNS // 10] = 1.0
    paths, responses = [folder / f"{k}.npy" for k in range(FILES)], []
    for path in paths:
        X = rng.random((ROWS, COLUMNS))
        np.save(path, X)
        responses.append(X @ coef + 0.3 * rng.standard_normal(ROWS))
    return paths, np.concatenate(responses), coef


def run():
    columns = "GB on disk", "GB of workers", "seconds", "passes", "MB to client", "largest error"
    table = Table("out_of_core", "fit", *columns)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": WORKER_MEMORY}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        paths, y, coef = write_files(Path(folder))
        X = da.concatenate(
            [da.from_delayed(dask.delayed(np.load)(path), (ROWS, COLUMNS), float) for path in paths]
        )
        received, get = [], client.get

        def counting(*arguments, **options):
            result = get(*arguments, **options)
            received.append(sizeof(result))
            return result

        client.get = counting
        for name, model in {
            "lasso": SparseRegressor(0.01, penalty="l1"),
            "default": SparseRegressor(),
        }.items():
            received.clear()
            start = time.perf_counter()
            model.fit(X, y)
            costs = time.perf_counter() - start, len(received), sum(received) / 1e6
            table.add(
                name,
                X.nbytes / 1e9,
                2 * WORKER_MEMORY / 1e9,
                *costs,
                np.abs(model.coef_ - coef).max(),
            )
