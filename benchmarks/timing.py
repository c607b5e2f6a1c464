"""Timing at equal accuracy, and tables of the results."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import platform
import signal
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .size import sized

# A toy's tables are kept apart, so that they are never published.
OUTPUT = Path(__file__).parent / sized("output", "output/toy")
# A result counts if it violates stationarity by at most this share of alpha_max.
ACCURACY = 1e-6
# The seconds after which a peer's call is given up.
PATIENCE = sized(30.0, 2.0)
# The seconds for which a call is repeated, for us and for a peer alike.
REPEATS = 1.5
# The tolerances that a peer is tried at, from the loosest.
TOLERANCES = tuple(10.0**-k for k in range(2, 20))


class Timing(NamedTuple):
    """The best time of a call that was accurate enough, which is infinite if there was none."""

    seconds: float = math.inf
    result: object = None


class Peer(NamedTuple):
    """`fit(tol)` gives a result or its `Timing`. Starting it may take `overhead` seconds more."""

    fit: Callable
    tolerances: tuple = TOLERANCES
    overhead: float = 0.0


def best_time(call, budget=REPEATS, most=25):
    """The shortest of several runs, and the result. Runs stop once they have used the budget."""
    times = []
    while not times or (sum(times) < budget and len(times) < sized(most, 1)):
        start = time.perf_counter()
        result = call()
        timing = (
            result if isinstance(result, Timing) else Timing(time.perf_counter() - start, result)
        )
        times.append(timing.seconds)
    return Timing(min(times), timing.result)


def best_of_threads(call, budget=REPEATS):
    """`best_time` with the better of one thread and two, which share the budget."""
    timings = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            timings.append(best_time(call, budget / 2))
    return min(timings, key=lambda timing: timing.seconds)


def _search(peer, violation, pipe):
    warnings.simplefilter("ignore")
    # A process group of its own lets the parent end whatever the peer has started, too.
    os.setpgid(0, 0)

    def call():
        pipe.send("started")
        result = peer.fit(tol)
        pipe.send("finished")
        return result

    for tol in peer.tolerances:  # noqa: B007
        timing = best_time(call, 0)
        if violation(timing.result) <= ACCURACY:
            pipe.send(timing)
            if timing.seconds < 5:
                pipe.send(best_of_threads(call))
            else:
                with threadpool_limits(1):
                    pipe.send(best_time(call, 0))
            return


def at_equal_accuracy(peer, violation, patience):
    """Time a peer at the loosest of its tolerances that is accurate enough.

    The search runs in a child process, which is ended if one call exceeds `patience` seconds.
    """
    context = multiprocessing.get_context("fork")
    mine, theirs = context.Pipe()
    child = context.Process(target=_search, args=(peer, violation, theirs))
    child.start()
    theirs.close()
    best, message = Timing(), None
    with contextlib.suppress(EOFError):
        while mine.poll(patience + peer.overhead if message == "started" else None):
            message = mine.recv()
            if isinstance(message, Timing) and message.seconds < best.seconds:
                best = message
    with contextlib.suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)
    child.join()
    return best


def race(peers, violation):
    """Time each peer. One that takes over twice as long as an earlier one is cut off."""
    timings, patience = {}, PATIENCE
    for name, peer in peers.items():
        timings[name] = at_equal_accuracy(peer, violation, patience)
        patience = min(patience, 2 * timings[name].seconds + 0.3)
    return timings


def near(violation):
    """Tolerances for a peer whose tolerance is the violation itself."""
    return tuple(violation * factor for factor in (3, 1, 0.3, 0.1, 0.01))


def fastest(timings):
    """The name and timing of the winner. If all failed, it is infinite, and in no mean."""
    name, timing = min(timings.items(), key=lambda item: item[1].seconds)
    return name if timing.result is not None else "all failed", timing


def geometric_mean(values):
    """Of the finite values."""
    values = np.asarray(list(values), dtype=float)
    return float(np.exp(np.log(values[np.isfinite(values)]).mean()))


def _cell(value):
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Table:
    """Prints rows as they are measured, and saves them as CSV in the output folder."""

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
        OUTPUT.mkdir(parents=True, exist_ok=True)
        lines = [self.columns, *([_cell(v) for v in row.values()] for row in self.rows)]
        text = "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines)
        (OUTPUT / f"{self.name}.csv").write_text(text, "utf-8")

    def column(self, name):
        return [row[name] for row in self.rows]


def describe_machine():
    """The processor, and the versions of the libraries that are installed."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next(
        (line.split(": ")[1] for line in lines if "model name" in line), platform.machine()
    )
    installed = {dist.name.lower(): dist.version for dist in metadata.distributions()}
    names = (
        "numpy",
        "scipy",
        "scikit-learn",
        "skglm",
        "celer",
        "abess",
        "glum",
        "knockpy",
        "interpret-core",
        "statsmodels",
        "dask",
    )
    versions = ", ".join(f"{name} {installed[name]}" for name in names if name in installed)
    cores = multiprocessing.cpu_count()
    return f"{model}, {cores} cores; Python {platform.python_version()}, {versions}"
