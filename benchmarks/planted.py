"""Effects planted in simulated and real designs, so that the truth is known."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skbregman import CoxRegressor, SparseClassifier, SparseRegressor

from .external import run_r
from .problems import correlated_columns, real, standardized, survival_times
from .size import shrunk, sized

DRAWS = sized(100, 2)

# name: the estimator, and y for a linear predictor
RESPONSES = {
    "numbers": (SparseRegressor(), lambda eta, rng: eta + rng.standard_normal(len(eta))),
    "classes": (SparseClassifier(), lambda eta, rng: 1 * (rng.random(len(eta)) < expit(eta))),
    "counts": (SparseRegressor(loss="poisson"), lambda eta, rng: rng.poisson(np.exp(eta))),
    "survival": (CoxRegressor(), survival_times),
    "heavy tails": (SparseRegressor(), lambda eta, rng: eta + rng.standard_t(2, len(eta))),
}

# Designs that come with R packages.
IN_R = {
    "genotypes": 'data(N3finemapping, package = "susieR"); result <- N3finemapping$X',
    "other genotypes": 'data(N2finemapping, package = "susieR"); result <- N2finemapping$X',
    "golub": 'data(golub, package = "multtest"); result <- t(golub)',
}


@cache
def columns(design):
    """A real design by its name, or AR(1) columns by (correlation, rows, columns)."""
    if isinstance(design, str):
        return standardized(run_r(IN_R[design]) if design in IN_R else real(design)[0])
    correlation, n, p = design
    return correlated_columns(n, shrunk(p), correlation, np.random.default_rng(0))


class Setting(NamedTuple):
    """`count` coefficients of about ``size / √n``, with new places and noise in each draw."""

    response: str
    design: str | tuple
    count: int
    size: float

    @property
    def X(self):
        return columns(self.design)

    @property
    def estimator(self):
        return RESPONSES[self.response][0]

    @property
    def labels(self):
        name = self.design if isinstance(self.design, str) else f"r = {self.design[0]}"
        effects = f"{self.count} of size {self.size}" if self.count else "none"
        return self.response, "{}, {:,} x {:,}".format(name, *self.X.shape), effects

    def draw(self, seed):
        """y, and the true coefficients."""
        rng, (n, p) = np.random.default_rng([seed, 1]), self.X.shape
        coef, sizes = np.zeros(p), self.size * rng.uniform(0.75, 1.25, self.count) / np.sqrt(n)
        coef[rng.choice(p, self.count, replace=False)] = rng.choice([-1, 1], self.count) * sizes
        return RESPONSES[self.response][1](self.X @ coef, rng), coef


# The sizes leave the effects in doubt, so that methods can differ.
RACED = [
    Setting("numbers", (0, 200, 400), 15, 4.5),
    Setting("numbers", (0.5, 200, 400), 15, 5),
    Setting("numbers", (0.8, 200, 400), 15, 6),
    Setting("numbers", (0.8, 600, 100), 15, 5),
    Setting("numbers", "tissue", 10, 10),
    Setting("numbers", "pd_speech", 15, 8),
    Setting("classes", (0, 400, 500), 10, 12),
    Setting("classes", (0.8, 400, 500), 10, 16),
    Setting("classes", "tissue", 4, 25),
    Setting("classes", "pd_speech", 10, 18),
]
# Other losses, a design too wide for one pool, weak effects, and two cases against the assumptions.
FURTHER = [
    Setting("counts", (0.5, 400, 500), 10, 4),
    Setting("counts", "tissue", 4, 6),
    Setting("survival", (0.5, 400, 500), 10, 6),
    Setting("survival", "tissue", 4, 10),
    Setting("numbers", (0.8, 300, 5_000), 15, 7),
    Setting("classes", (0.8, 600, 100), 10, 12),
    Setting("numbers", (0, 200, 400), 20, 2.5),
    Setting("numbers", (0.8, 200, 400), 40, 3),
    Setting("numbers", "tissue", 20, 4),
    Setting("classes", (0.5, 400, 500), 20, 5),
    Setting("numbers", "tissue", 100, 4),
    Setting("heavy tails", "pd_speech", 10, 20),
    Setting("heavy tails", "pd_speech", 0, 0),
]
