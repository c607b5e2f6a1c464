"""Peers that live outside this environment: adelie, and R's glmnet.

adelie is used if ADELIE_PYTHON names an interpreter that has it; glmnet, if Rscript can load it.
Each reads the problem from a folder, times itself, and writes its results back.
"""

from __future__ import annotations

import os
import shutil
import subprocess
from functools import cache

import numpy as np
from scipy import sparse

from .timing import Peer, Timing

# Each script starts with X and y, one `option`, and `best`, which times a call as `best_time` does.
PREAMBLES = {
    "adelie": """
import sys, time, numpy as np, adelie
from scipy import sparse
folder, option, n, p, layout = *sys.argv[1:3], *map(int, sys.argv[3:5]), sys.argv[5]
read = lambda name, kind=float: np.fromfile(f"{folder}/{name}", kind)
if layout == "sparse":
    X = sparse.csc_matrix((read("X"), read("indices", "i4"), read("indptr", "i4")), (n, p))
else:
    X = read("X").reshape((n, p), order="F")
y = read("y")
def best(fit):
    times = []
    for threads in (1, 2):
        began = time.perf_counter()
        while time.perf_counter() - began < 1.5:
            start = time.perf_counter()
            state = fit(getattr(adelie.matrix, layout)(X, n_threads=threads), threads)
            times.append(time.perf_counter() - start)
    return min(times), state
""",
    "glmnet": """
suppressMessages(library(glmnet)); a <- commandArgs(TRUE); option <- a[2]
dims <- as.integer(a[3:4])
read <- function(name, kind = "double") {
  f <- file.path(a[1], name)
  readBin(f, kind, file.size(f) / if (kind == "double") 8 else 4)
}
X <- if (a[5] == "sparse") {
  Matrix::sparseMatrix(i = read("indices", "integer"), p = read("indptr", "integer"),
                       x = read("X"), dims = dims, index1 = FALSE)
} else matrix(read("X"), dims[1])
y <- read("y")
best <- function(call) {
  times <- c()
  while (sum(times) < 3 && length(times) < 25) {
    times <- c(times, system.time(fit <<- call())[["elapsed"]])
  }
  min(times)
}
save <- function(...) writeBin(as.numeric(c(...)), file.path(a[1], "result"))
""",
}

# Lasso paths on given levels, at the tolerance `option`.
ACCURATE_PATHS = {
    "adelie": """
seconds, state = best(lambda X, threads: adelie.grpnet(
    X, getattr(adelie.glm, "binomial" if read("binary")[0] else "gaussian")(y), intercept=False,
    groups=read("starts", int), lmda_path=read("alphas"), tol=float(option),
    irls_tol=float(option), early_exit=False, adev_tol=1.0, max_iters=10**8, n_threads=threads,
    progress_bar=False))
found = state.betas.tocoo()
np.concatenate([[seconds], found.row, found.col, found.data]).tofile(f"{folder}/result")
""",
    "glmnet": """
glmnet.control(fdev = 0, devmax = 1)
seconds <- best(function() glmnet(X, y, lambda = read("alphas"), intercept = FALSE,
                                  standardize = FALSE, thresh = as.numeric(option), maxit = 1e8))
found <- Matrix::summary(fit$beta)
save(seconds, found$j - 1, found$i - 1, found$x)
""",
}


@cache
def interpreters():
    """The command that runs a script, for each peer that is present."""
    commands = {}
    if python := os.environ.get("ADELIE_PYTHON"):
        commands["adelie"] = python
    loads = ["Rscript", "-e", "library(glmnet)"]
    if shutil.which("Rscript") and subprocess.run(loads, capture_output=True).returncode == 0:
        commands["glmnet"] = "Rscript"
    return commands


class Exchange:
    """A problem, written to a folder for the peers to read."""

    def __init__(self, folder, X, y):
        self.folder, self.shape = folder, X.shape
        self.layout = "sparse" if sparse.issparse(X) else "dense"
        self.write(y=y.astype(float))
        if sparse.issparse(X):
            self.write(X=X.data, indices=X.indices.astype("i4"), indptr=X.indptr.astype("i4"))
        else:
            self.write(X=X.T)

    def write(self, **arrays):
        for name, array in arrays.items():
            np.ascontiguousarray(array).tofile(self.folder / name)

    def run(self, peer, script, option, timeout=None):
        """The numbers that a peer's script saves."""
        (self.folder / "script").write_text(PREAMBLES[peer] + script)
        arguments = self.folder / "script", self.folder, option, *self.shape, self.layout
        command = [interpreters()[peer], *map(str, arguments)]
        subprocess.run(command, check=True, capture_output=True, timeout=timeout)
        return np.fromfile(self.folder / "result")


def external_peers(folder, X, y, alphas, starts=None, binary=False):
    """The lasso paths of the peers that are present.

    Only adelie is meant for groups, which begin at the columns `starts`, and for a `binary` y.
    """
    exchange = Exchange(folder, X, y)
    starts = np.arange(X.shape[1]) if starts is None else starts
    exchange.write(alphas=alphas, starts=starts, binary=[float(binary)])

    def peer(name):
        def fit(tol):
            result = exchange.run(name, ACCURATE_PATHS[name], tol)
            levels, columns, values = result[1:].reshape(3, -1)
            places = levels.astype(int), columns.astype(int)
            return Timing(result[0], sparse.csr_matrix((values, places), (len(alphas), X.shape[1])))

        return Peer(fit, tuple(10.0**-k for k in range(12, 20)), overhead=15.0)

    return {name: peer(name) for name in interpreters()}
