"""Paths and searches on a PLINK file, beside adelie on its own genotype matrix."""

from __future__ import annotations

import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from bed_reader import create_bed
from scipy import sparse

from skbregman import PathCV, SparseRegressor, regularization_path
from skbregman.io import read_plink

from .external import interpreters
from .timing import Table

SAMPLES, VARIANTS, CAUSES = 20_000, 100_000, 100
# A haplotype keeps its latent number from one variant to the next with this chance.
LINKAGE, MISSING = 0.9, 0.01

# It gets the folder and the tolerance, and reads the calls into its own format before the clock.
ADELIE = """
import os, sys, time, adelie, numpy as np
from scipy import sparse
folder, tol = sys.argv[1], float(sys.argv[2])
y, alphas = np.load(f"{folder}/y.npy"), np.load(f"{folder}/alphas.npy")
calls = adelie.io.snp_unphased(f"{folder}/calls.snpdat")
if not os.path.exists(f"{folder}/calls.snpdat"):
    codes = np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3
    table = np.array([2, -9, 1, 0], np.int8)[codes].view(np.int32)[:, 0]
    counts = table[np.fromfile(f"{folder}/calls.bed", np.uint8)[3:]].view(np.int8)
    calls.write(counts.reshape(-1, len(y)).T, n_threads=2)
    del counts
calls.read()
start = time.perf_counter()
state = adelie.grpnet(adelie.matrix.snp_unphased(calls, n_threads=2), adelie.glm.gaussian(y),
                      lmda_path=alphas, tol=tol, early_exit=False, n_threads=2, progress_bar=False)
print(time.perf_counter() - start)
sparse.save_npz(f"{folder}/betas.npz", state.betas)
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


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def searches(n=SAMPLES, p=VARIANTS):
    columns = "samples", "variants", "file MB", "seconds", "MB allocated", "alphas", "kept"
    table = Table("genotype_search", *columns, "seconds of the default fit")
    for width in (p // 10, p):
        with tempfile.TemporaryDirectory() as folder:
            X, y = simulate(path := Path(folder, "calls.bed"), n, width)
            tracemalloc.start()
            search, seconds = timed(lambda: PathCV(SparseRegressor(penalty="l1")).fit(X, y))  # noqa: B023
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = len(search.path_.alphas), np.count_nonzero(search.coef_)
            default = timed(lambda: SparseRegressor().fit(X, y))[1]  # noqa: B023
            table.add(n, width, path.stat().st_size / 1e6, seconds, peak / 1e6, *sizes, default)


def violation(X, y, alphas, coefs):
    """Of the lasso's conditions at the last alpha, as a share of the first."""
    coef = coefs[[-1]].toarray()[0]
    used = np.flatnonzero(coef)
    residual = y - np.asarray(X[:, used]) @ coef[used]
    residual -= residual.mean()
    panels = np.array_split(np.arange(X.shape[1]), X.shape[1] // 1000 + 1)
    pull = np.concatenate([residual @ np.asarray(X[:, own]) for own in panels]) / len(y)
    excess = np.where(coef, np.abs(pull - alphas[-1] * np.sign(coef)), np.abs(pull) - alphas[-1])
    return float(excess.max() / alphas[0])


def paths(n=SAMPLES, p=VARIANTS, eps=0.03):
    """Both at their default tolerances, on the same 100 alphas of unstandardised counts."""
    columns = "samples", "variants", "nonzeros at the end", "seconds", "violation"
    table = Table("genotype_paths", *columns, "adelie seconds", "its violation", "speed-up")
    lasso = SparseRegressor(penalty="l1", standardize=False)
    for width in (p // 10, p):
        with tempfile.TemporaryDirectory() as folder:
            X, y = simulate(Path(folder, "calls.bed"), n, width)
            path, seconds = timed(lambda: regularization_path(lasso, X, y, eps=eps))  # noqa: B023
            ours, theirs = violation(X, y, path.alphas, sparse.csr_matrix(path.coefs)), [np.nan] * 2
            if python := interpreters().get("adelie"):
                np.save(Path(folder, "y"), y)
                np.save(Path(folder, "alphas"), path.alphas)
                output = subprocess.check_output([python, "-c", ADELIE, folder, "1e-7"])
                betas = sparse.load_npz(Path(folder, "betas.npz"))
                theirs = float(output), violation(X, y, path.alphas, betas)
            table.add(n, width, path.support_sizes[-1], seconds, ours, *theirs, theirs[0] / seconds)
