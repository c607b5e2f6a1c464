"""Peers that live outside this environment: adelie, and R's glmnet.

adelie is used if ADELIE_PYTHON names an interpreter that has it; glmnet, if Rscript can load it.
OTHER_RSCRIPT may name a second R, with another version of glmnet. An absent peer gets a dash.
Each runs in a process of its own, which reads the problem from a folder and then times one call
for each request. Repeats and the search for a tolerance are thus the same as for any other peer.
"""

from __future__ import annotations

import math
import os
import select
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info

from .timing import Peer, Timing

# The seconds that a process may take to start, and to read its problem.
STARTING = 5.0

# A script finds X and y, and defines `fit(option)` and the numbers to `report` of its result.
PROGRAMS = {
    "adelie": """
import sys, time, numpy as np, adelie
from scipy import sparse
folder, n, p, layout = sys.argv[1], *map(int, sys.argv[2:4]), sys.argv[4]
read = lambda name, kind=float: np.fromfile(f"{folder}/{name}", kind)
if layout == "sparse":
    X = sparse.csc_matrix((read("X"), read("indices", "i4"), read("indptr", "i4")), (n, p))
else:
    X = read("X").reshape((n, p), order="F")
y = read("y")
def grpnet(family, **options):
    matrix = getattr(adelie.matrix, layout)(X, n_threads=threads)
    return adelie.grpnet(matrix, getattr(adelie.glm, family)(y), early_exit=False,
                         n_threads=threads, progress_bar=False, **options)
SCRIPT
for request in sys.stdin:
    option, threads = request.split()[0], int(request.split()[1])
    start = time.perf_counter()
    result = fit(option)
    seconds = time.perf_counter() - start
    np.append(seconds, report(result)).tofile(f"{folder}/result")
    print("done", flush=True)
""",
    "glmnet": """
suppressMessages(library(glmnet)); a <- commandArgs(TRUE); dims <- as.integer(a[2:3])
read <- function(name, kind = "double") {
  f <- file.path(a[1], name)
  readBin(f, kind, file.size(f) / if (kind == "double") 8 else 4)
}
X <- if (a[4] == "sparse") {
  Matrix::sparseMatrix(i = read("indices", "integer"), p = read("indptr", "integer"),
                       x = read("X"), dims = dims, index1 = FALSE)
} else matrix(read("X"), dims[1])
y <- read("y")
SCRIPT
requests <- file("stdin", "r")
while (length(request <- readLines(requests, 1))) {
  option <- strsplit(request, " ")[[1]][1]; gc(FALSE)
  start <- Sys.time(); result <- fit(option); seconds <- as.numeric(Sys.time()) - as.numeric(start)
  writeBin(as.numeric(c(seconds, report(result))), file.path(a[1], "result"))
  cat("done\\n"); flush(stdout())
}
""",
}

# Lasso paths on given alphas, at the tolerance `option`.
ACCURATE_PATHS = {
    "adelie": """
family = "binomial" if read("binary")[0] else "gaussian"
starts, alphas = read("starts", int), read("alphas")
def fit(option):
    return grpnet(family, intercept=False, groups=starts, lmda_path=alphas, tol=float(option),
                  irls_tol=float(option), adev_tol=1.0, max_iters=10**8)
def report(state):
    found = state.betas.tocoo()
    return np.concatenate([found.row, found.col, found.data])
""",
    "glmnet": """
glmnet.control(fdev = 0, devmax = 1); alphas <- read("alphas")
fit <- function(option) glmnet(X, y, lambda = alphas, intercept = FALSE, standardize = FALSE,
                               thresh = as.numeric(option), maxit = 1e8)
report <- function(path) with(Matrix::summary(path$beta), c(j - 1, i - 1, x))
""",
}


@cache
def r_has(*packages):
    loads = ["Rscript", "-e", "; ".join(f"library({name})" for name in packages)]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(loads, capture_output=True).returncode
    )


@cache
def interpreters():
    """The command that runs a script, for each peer that is present."""
    commands = {}
    if python := os.environ.get("ADELIE_PYTHON"):
        commands["adelie"] = python
    if r_has("glmnet"):
        commands["glmnet"] = "Rscript"
    if rscript := os.environ.get("OTHER_RSCRIPT"):
        commands["other glmnet"] = rscript
    return commands


def run_r(script, **matrices):
    """The matrix `result` that some R code makes of these."""
    with tempfile.TemporaryDirectory() as folder:
        lines = []
        for name, values in matrices.items():
            np.asarray(values, dtype=float).T.tofile(Path(folder, name))
            lines.append(
                f'{name} <- matrix(readBin("{name}", "double", {values.size}), {len(values)})'
            )
        lines += [script, 'writeBin(as.double(c(ncol(result), t(result))), "result")']
        Path(folder, "script").write_text("\n".join(lines))
        subprocess.run(["Rscript", "script"], cwd=folder, check=True, capture_output=True)
        numbers = np.fromfile(Path(folder, "result"))
    return numbers[1:].reshape(-1, int(numbers[0]))


class Outside:
    """A peer's script and its problem. Within `with`, a call times one fit, and gives its report.

    The process starts at the first call, so that it belongs to the child that searches for a
    tolerance, and ends with it.
    """

    def __init__(self, peer, script, X, y, **arrays):
        self.folder, self.process = Path(tempfile.mkdtemp()), None
        if sparse.issparse(X):
            arrays |= {"indices": X.indices.astype("i4"), "indptr": X.indptr.astype("i4")}
        layout, values = ("sparse", X.data) if sparse.issparse(X) else ("dense", X.T)
        for name, array in {"X": values, "y": y.astype(float), **arrays}.items():
            np.ascontiguousarray(array).tofile(self.folder / name)
        (self.folder / "script").write_text(PROGRAMS[peer.split()[-1]].replace("SCRIPT", script))
        arguments = self.folder / "script", self.folder, *X.shape, layout
        self.command = [interpreters()[peer], *map(str, arguments)]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self.process:
            self.process.communicate()
        shutil.rmtree(self.folder)

    def __call__(self, option="none", patience=math.inf):
        """After `patience` seconds the process is ended, and the time is infinite."""
        self.process = self.process or subprocess.Popen(
            self.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"TMPDIR": str(self.folder)},
        )
        threads = min(pool["num_threads"] for pool in threadpool_info())
        print(option, threads, file=self.process.stdin, flush=True)
        if not select.select([self.process.stdout], [], [], min(patience, 1e6))[0]:
            self.process.kill()
            return Timing()
        if "done\n" not in iter(self.process.stdout.readline, ""):
            raise RuntimeError(f"{self.command[0]} ended without a result.")
        numbers = np.fromfile(self.folder / "result")
        return Timing(float(numbers[0]), numbers[1:])


def external_peers(stack, X, y, alphas, starts=None, binary=False):
    """The lasso paths of the peers that are present, which last as long as an ExitStack.

    Only adelie is meant for groups, which begin at the columns `starts`, and for a `binary` y.
    """
    starts = np.arange(X.shape[1]) if starts is None else starts
    arrays = {"alphas": alphas, "starts": starts, "binary": [float(binary)]}

    def peer(name):
        outside = stack.enter_context(
            Outside(name, ACCURATE_PATHS[name.split()[-1]], X, y, **arrays)
        )

        def fit(tol):
            seconds, result = outside(tol)
            rows, columns, values = result.reshape(3, -1)
            places = rows.astype(int), columns.astype(int)
            return Timing(seconds, sparse.csr_matrix((values, places), (len(alphas), X.shape[1])))

        return Peer(fit, overhead=STARTING)

    return {name: peer(name) for name in interpreters()}
