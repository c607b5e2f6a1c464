"""Paths and searches on a PLINK file, beside adelie on its own genotype matrix."""

from __future__ import annotations

import subprocess
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from bed_reader import create_bed

from skbregman import PathCV, SparseRegressor, regularization_path
from skbregman.io import read_plink

from .external import interpreters
from .size import sized
from .timing import Table, best_time

SAMPLES, VARIANTS, CAUSES = sized(20_000, 400), sized(100_000, 1000), 100
# A haplotype keeps its latent number from one variant to the next with this chance.
LINKAGE, MISSING = 0.9, 0.01

# It reads the calls into its own format before the clock.
ADELIE = """
import sys, time, adelie, numpy as np
folder = sys.argv[1]
y, alphas = np.load(f"{folder}/y.npy"), np.load(f"{folder}/alphas.npy")
calls = adelie.io.snp_unphased(f"{folder}/calls.snpdat")
codes = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
table = np.array([2, -9, 1, 0], np.int8)[codes].view(np.int32)[:, 0]
counts = table[np.fromfile(f"{folder}/calls.bed", np.uint8)[3:]].view(np.int8)
calls.write(counts.reshape(-1, len(y)).T, n_threads=2)
del counts
calls.read()
start = time.perf_counter()
state = adelie.grpnet(adelie.matrix.snp_unphased(calls, n_threads=2), adelie.glm.gaussian(y),
                      lmda_path=alphas, early_exit=False, n_threads=2, progress_bar=False)
print(time.perf_counter() - start)
np.save(f"{folder}/last", state.betas[[-1]].toarray()[0])
"""


def simulate(path, n, p, seed=0):
    """Write the files. Return X, and a trait of which `CAUSES` variants explain half."""
    rng, latent = np.random.default_rng(seed), np.zeros((2, n), np.uint8)
    with create_bed(path, n, p) as file:
        for limit in 256 * rng.uniform(0.05, 0.5, p):
            fresh = rng.integers(2 * n, size=round(-2 * n * np.log(LINKAGE)))
            latent.ravel()[fresh] = rng.integers(256, size=len(fresh))
            counts = np.add(*(latent < int(limit)).view(np.int8))
            counts[rng.integers(n, size=round(MISSING * n))] = -127
            file.write(counts)
    X = read_plink(path)
    signal = np.asarray(X[:, rng.choice(p, CAUSES, replace=False)]) @ rng.standard_normal(CAUSES)
    return X, signal / signal.std() + rng.standard_normal(n)


def searches(n=SAMPLES, p=VARIANTS):
    columns = "samples", "variants", "file MB", "seconds", "MB allocated", "alphas", "kept"
    table = Table("genotype_search", *columns, "seconds of the default fit")
    for width in (p // 10, p):
        with tempfile.TemporaryDirectory() as folder:
            X, y = simulate(path := Path(folder, "calls.bed"), n, width)
            tracemalloc.start()
            seconds, search = best_time(partial(PathCV(SparseRegressor(penalty="l1")).fit, X, y), 0)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = len(search.path_.alphas), np.count_nonzero(search.coef_)
            default = best_time(partial(SparseRegressor().fit, X, y), 0).seconds
            table.add(n, width, path.stat().st_size / 1e6, seconds, peak / 1e6, *sizes, default)


def violation(X, y, alphas, coef):
    """Of the lasso's conditions at the last alpha, as a share of the first."""
    used = np.flatnonzero(coef)
    residual = y - np.asarray(X[:, used]) @ coef[used]
    residual -= residual.mean()
    panels = np.array_split(np.arange(X.shape[1]), X.shape[1] // 1000 + 1)
    pull = np.concatenate([residual @ np.asarray(X[:, own]) for own in panels]) / len(y)
    excess = np.where(coef, np.abs(pull - alphas[-1] * np.sign(coef)), np.abs(pull) - alphas[-1])
    return float(excess.max() / alphas[0])


def race(folder, n, p, eps):
    """The support at the end; our time and violation; adelie's; and our time at its violation."""
    X, y = simulate(Path(folder, "calls.bed"), n, p)

    def ours(**options):
        lasso = SparseRegressor(penalty="l1", standardize=False, **options)
        return best_time(lambda: regularization_path(lasso, X, y, eps=eps), 0)

    seconds, path = ours()
    row = path.support_sizes[-1], seconds, violation(X, y, path.alphas, path.coefs[-1])
    if not (python := interpreters().get("adelie")):
        return *row, np.nan, np.nan, np.nan
    np.save(Path(folder, "y"), y)
    np.save(Path(folder, "alphas"), path.alphas)
    its_seconds = float(subprocess.check_output([python, "-c", ADELIE, folder]))
    its_violation = violation(X, y, path.alphas, np.load(Path(folder, "last.npy")))
    return *row, its_seconds, its_violation, ours(tol=its_violation).seconds


def paths(n=SAMPLES, p=VARIANTS):
    columns = "samples", "variants", "last alpha over first", "nonzeros", "seconds", "violation"
    theirs = "adelie seconds", "its violation", "our seconds at that"
    table = Table("genotype_paths", *columns, *theirs)
    for case in (n, p // 10, 0.03), (n, p, 0.03), (n, p, 0.01), (n // 5, p // 5, 0.01):
        with tempfile.TemporaryDirectory() as folder:
            table.add(*case, *race(folder, *case))
