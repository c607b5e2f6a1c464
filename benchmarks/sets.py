"""Sets of correlated features, beside susieR's. The genotypes and Golub's genes need R too."""

from __future__ import annotations

import time
import warnings

import numpy as np

from skbregman import FDRSelector
from tests.planted import outcome

from .external import r_has, run_r
from .inference import FDR, LABELS, power_at
from .planted import DRAWS, IN_R, Setting
from .size import few
from .timing import Table

# An effect of size 7.2 on the genotypes is 0.3. The settings below the first six were set aside.
SETTINGS = [
    Setting("numbers", "genotypes", 3, 7.2),
    Setting("numbers", "meats", 2, 40),
    Setting("numbers", "tissue", 3, 6),
    Setting("classes", "genotypes", 3, 16),
    Setting("survival", "genotypes", 3, 9),
    Setting("numbers", "genotypes", 0, 0),
    Setting("numbers", "other genotypes", 5, 6),
    Setting("numbers", "golub", 2, 9),
    Setting("numbers", "pd_speech", 5, 7),
    Setting("numbers", "permeability", 3, 8),
]

# The result has a row for each member of each set: the draw, the rule, the set and the column.
SUSIE = """
rules <- expand.grid(coverage = c(0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99), purity = c(0.5, 0))
seconds <- 0
rows <- list()
links <- abs(cor(X))
for (draw in seq_len(ncol(Y))) {
  seconds <- seconds + system.time(fit <- suppressWarnings(susieR::susie(X, Y[, draw])))[[3]]
  for (rule in seq_len(nrow(rules))) {
    sets <- susieR::susie_get_cs(fit, coverage = rules$coverage[rule])$cs
    sets <- Filter(function(own) min(links[own, own]) >= rules$purity[rule], sets)
    for (k in seq_along(sets)) rows[[length(rows) + 1]] <- cbind(draw, rule, k, sets[[k]]) - 1
  }
}
result <- rbind(c(seconds, nrow(rules), 0, 0), do.call(rbind, rows))
"""
DEFAULT_RULE = 6


def ours(setting, draws):
    """The mean `outcome`, the median size of a set, and the mean seconds."""
    start = time.perf_counter()
    found = [FDRSelector(setting.estimator, fdr=FDR).fit(setting.X, y).sets_ for y, _ in draws]
    seconds = (time.perf_counter() - start) / len(draws)
    outcomes = [outcome(sets, coef) for sets, (_, coef) in zip(found, draws)]
    sizes = [len(own) for sets in found for own in sets]
    return *np.mean(outcomes, axis=0), np.median(sizes or [np.nan]), seconds


def susie(setting, draws):
    """The mean `outcome` of each of susieR's rules for sets, and the mean seconds of its fit."""
    result = run_r(SUSIE, X=setting.X, Y=np.array([y for y, _ in draws], float).T)
    (seconds, rules), rows = result[0, :2], result[1:].astype(int)
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    outcomes = np.zeros((len(draws), int(rules), 2))
    for part in np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, :2], axis=0).any(axis=1))):
        (draw, rule), (numbers, columns) = part[0, :2], part[:, 2:].T
        sets = [columns[numbers == k] for k in np.unique(numbers)]
        outcomes[draw, rule] = outcome(sets, draws[draw][1])
    return outcomes.mean(axis=0), seconds / len(draws)


def run():
    warnings.simplefilter("ignore")
    columns = "false share", "power", "median size", "ms"
    theirs = "susieR false share", "its power", "its power at our share", "its ms"
    table = Table("sets", *LABELS, *columns, *theirs)
    has_peer = r_has("susieR", "multtest")
    for setting in few(own for own in SETTINGS if has_peer or own.design not in IN_R):
        draws = [setting.draw(seed) for seed in range(DRAWS)]
        (rate, power, size, seconds), peer = ours(setting, draws), [np.nan] * 4
        if has_peer and setting.response != "survival" and setting.count:
            outcomes, its_seconds = susie(setting, draws)
            its_rate, its_power = outcomes[DEFAULT_RULE]
            peer = round(its_rate, 3), its_power, power_at(rate, outcomes), 1e3 * its_seconds
        power = power if setting.count else np.nan
        table.add(*setting.labels, round(rate, 3), power, size, 1e3 * seconds, *peer)
