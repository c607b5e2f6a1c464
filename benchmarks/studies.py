"""Error rates and coverage in the simulated studies of the tests, on other draws."""

from __future__ import annotations

import numpy as np
from joblib import Parallel, delayed

from tests.studies import FAILING, STUDIES, measure

from .timing import Table


def run(seeds=range(1000, 1100)):
    table = Table("studies", "study", "FDR", "of sets", "power", "coverage of real", "of null")
    for name, make in (STUDIES | FAILING).items():
        found = Parallel(-1)(delayed(measure)(make, seed) for seed in seeds)
        table.add(name, *np.mean(found, axis=0).round(3))
