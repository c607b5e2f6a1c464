"""Timing at equal accuracy, and tables of the results."""

from __future__ import annotations

import json
import math
import multiprocessing
import platform
import time
import warnings
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

OUTPUT = Path(__file__).parent / "output"
# A result counts if it violates stationarity by at most this share of alpha_max.
ACCURACY = 1e-6
TOLERANCES = tuple(10.0**-k for k in range(2, 16))


class Timing(NamedTuple):
    """The best time of a call that was accurate enough, which is infinite if there was none."""

    seconds: float = math.inf
    result: object = None


def best_time(call, budget=1.5, most=25):
    """The shortest of several runs, and the result. Runs stop once they have used the budget."""
    times = []
    while not times or (sum(times) < budget and len(times) < most):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return Timing(min(times), result)


def best_of_threads(call, **options):
    """`best_time` with the better of one thread and two."""
    timings = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            timings.append(best_time(call, **options))
    return min(timings, key=lambda timing: timing.seconds)


def _search(fit, violation, tolerances, pipe):
    warnings.simplefilter("ignore")
    for tol in tolerances:
        result = fit(tol)
        pipe.send(None)
        if violation(result) <= ACCURACY:

            def call(tol=tol):
                result = fit(tol)
                pipe.send(None)
                return result

            pipe.send(best_of_threads(call, budget=0.7))
            return
    pipe.send(Timing())


def at_equal_accuracy(fit, violation, patience, tolerances=TOLERANCES):
    """Time `fit(tol)` at the loosest tolerance that is accurate enough.

    The search runs in a child process, which is ended if one call exceeds `patience` seconds.
    """
    context = multiprocessing.get_context("fork")
    mine, theirs = context.Pipe()
    child = context.Process(target=_search, args=(fit, violation, tolerances, theirs))
    child.start()
    theirs.close()
    timing = None
    try:
        while timing is None and mine.poll(patience):
            timing = mine.recv()
    except EOFError:
        print("  a peer failed; see the error above")
    child.kill()
    child.join()
    return timing or Timing()


def race(peers, violation, patience=60.0):
    """Time each peer. One that takes over three times as long as an earlier one is cut off."""
    timings = {}
    for name, fit in peers.items():
        timings[name] = at_equal_accuracy(fit, violation, patience)
        patience = min(patience, 3 * timings[name].seconds + 1)
    return timings


def fastest(timings):
    """The name and timing of the winner."""
    return min(timings.items(), key=lambda item: item[1].seconds)


def geometric_mean(values):
    """Of the finite values."""
    values = np.asarray(list(values), dtype=float)
    return float(np.exp(np.log(values[np.isfinite(values)]).mean()))


def _cell(value):
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Table:
    """Prints rows as they are measured, and saves them as CSV and JSON in the output folder."""

    def __init__(self, name, *columns):
        self.name, self.columns, self.rows = name, columns, []
        print(f"\n{name}")
        self._print(columns)

    def _print(self, cells):
        widths = [max(len(column), 13) for column in self.columns]
        print("  ".join(f"{cell:>{width}}" for cell, width in zip(cells, widths)), flush=True)

    def add(self, *row):
        self.rows.append(dict(zip(self.columns, row, strict=True)))
        self._print([_cell(value) for value in row])
        OUTPUT.mkdir(exist_ok=True)
        lines = [self.columns, *([_cell(v) for v in row.values()] for row in self.rows)]
        text = "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines)
        (OUTPUT / f"{self.name}.csv").write_text(text)
        (OUTPUT / f"{self.name}.json").write_text(json.dumps(self.rows))

    def column(self, name):
        return [row[name] for row in self.rows]


def describe_machine():
    """The processor, and the versions of the libraries that are installed."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    installed = {dist.name.lower(): dist.version for dist in metadata.distributions()}
    names = ("numpy", "scipy", "scikit-learn", "skglm", "celer", "abess", "statsmodels", "dask")
    versions = ", ".join(f"{name} {installed[name]}" for name in names if name in installed)
    cores = multiprocessing.cpu_count()
    return f"{model}, {cores} cores; Python {platform.python_version()}, {versions}"
