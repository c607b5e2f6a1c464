"""Error rates and coverage in the simulated studies of the tests, on other draws."""

from __future__ import annotations

import numpy as np
from joblib import Parallel, delayed

from tests.studies import FAILING, STUDIES, measure

from .size import few
from .timing import Table


def run(studies=STUDIES | FAILING):
    table = Table("studies", "study", "FDR", "of sets", "power", "coverage of real", "of null")
    for name, make in few(studies.items()):
        # With few columns, 100 draws have too few intervals to tell 92% from 95%.
        narrow = make(np.random.default_rng(0)).X.shape[1] <= 10
        seeds = few(range(1000, 2000 if narrow else 1100))
        found = Parallel(-1)(delayed(measure)(make, seed) for seed in seeds)
        table.add(name, *np.mean(found, axis=0).round(3))
