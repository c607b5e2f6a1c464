"""Lasso paths by peers that live outside this environment: adelie, and R's glmnet.

adelie is used if ADELIE_PYTHON names an interpreter that has it; glmnet, if Rscript can load it.
Each reads the problem from a folder, times itself, and writes its coefficients back.
"""

from __future__ import annotations

import os
import shutil
import subprocess

import numpy as np
from scipy import sparse

from .timing import Peer, Timing

ADELIE = """
import sys, time, numpy as np, adelie
from scipy import sparse
folder, tol, n, p = sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4])
read = lambda name, kind=float: np.fromfile(f"{folder}/{name}", kind)
if sys.argv[5] == "sparse":
    X = sparse.csc_matrix((read("X"), read("indices", "i4"), read("indptr", "i4")), (n, p))
else:
    X = read("X").reshape((n, p), order="F")
y, alphas, best = read("y"), read("alphas"), np.inf
for threads in (1, 2):
    start = time.perf_counter()
    state = adelie.grpnet(
        getattr(adelie.matrix, sys.argv[5])(X, n_threads=threads), adelie.glm.gaussian(y),
        lmda_path=alphas, intercept=False, tol=tol, early_exit=False, adev_tol=1.0,
        max_iters=10**8, n_threads=threads, progress_bar=False)
    best = min(best, time.perf_counter() - start)
found = state.betas.tocoo()
np.concatenate([[best], found.row, found.col, found.data]).tofile(f"{folder}/result")
"""

GLMNET = """
suppressMessages(library(glmnet)); a <- commandArgs(TRUE); dims <- as.integer(a[3:4])
read <- function(name, kind = "double") {
  f <- file.path(a[1], name)
  readBin(f, kind, file.size(f) / if (kind == "double") 8 else 4)
}
X <- if (a[5] == "sparse") {
  Matrix::sparseMatrix(i = read("indices", "integer"), p = read("indptr", "integer"),
                       x = read("X"), dims = dims, index1 = FALSE)
} else matrix(read("X"), dims[1])
y <- read("y"); glmnet.control(fdev = 0, devmax = 1)
seconds <- system.time(
  fit <- glmnet(X, y, lambda = read("alphas"), intercept = FALSE, standardize = FALSE,
                thresh = as.numeric(a[2]), maxit = 1e8))[["elapsed"]]
found <- Matrix::summary(fit$beta)
writeBin(c(seconds, found$j - 1, found$i - 1, found$x), file.path(a[1], "result"))
"""


def _commands(folder):
    commands = {}
    if python := os.environ.get("ADELIE_PYTHON"):
        commands["adelie"] = [python, "-c", ADELIE]
    loads = ["Rscript", "-e", "library(glmnet)"]
    if shutil.which("Rscript") and subprocess.run(loads, capture_output=True).returncode == 0:
        (folder / "path.R").write_text(GLMNET)
        commands["glmnet"] = ["Rscript", str(folder / "path.R")]
    return commands


def external_peers(folder, X, y, alphas):
    """The peers that are present, for a problem that is written to `folder`."""
    arrays = {"y": y, "alphas": alphas}
    if sparse.issparse(X):
        arrays.update(X=X.data, indices=X.indices.astype("i4"), indptr=X.indptr.astype("i4"))
    else:
        arrays["X"] = X.T
    for name, array in arrays.items():
        np.ascontiguousarray(array).tofile(folder / name)

    def peer(command):
        def fit(tol):
            layout = "sparse" if sparse.issparse(X) else "dense"
            subprocess.run(
                [*command, *map(str, (folder, tol, *X.shape, layout))],
                check=True,
                capture_output=True,
            )
            result = np.fromfile(folder / "result")
            levels, columns, values = result[1:].reshape(3, -1)
            places = levels.astype(int), columns.astype(int)
            return Timing(result[0], sparse.csr_matrix((values, places), (len(alphas), X.shape[1])))

        return Peer(fit, tuple(10.0**-k for k in range(12, 20)), overhead=15.0)

    return {name: peer(command) for name, command in _commands(folder).items()}
