"""Error rates, power and coverage on planted effects. The race needs knockpy."""

from __future__ import annotations

import time
import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone

from skbregman import FDRSelector
from skbregman.inference import summary
from tests.planted import outcome

from .planted import DRAWS, FURTHER, RACED, Setting
from .size import few
from .timing import Table, best_of_threads

LABELS = "response", "design", "effects"
FDR = 0.1


def each_draw(function, setting, draws=DRAWS):
    """The rows ``function(setting, y, coef)`` of all the draws."""

    def quietly(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return function(setting, *setting.draw(seed))

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(draws)))


def ours(setting, y, coef):
    selector = FDRSelector(setting.estimator, fdr=FDR).fit(setting.X, y)
    return outcome(np.argwhere(selector.support_), coef)


def knockoff_statistics(setting):
    """knockpy's for each draw. What it derives from X alone is found once."""
    from knockpy import KnockoffFilter

    np.random.seed(0)  # noqa: NPY002
    first, found = KnockoffFilter(), []
    first.forward(setting.X, setting.draw(0)[0])
    for seed in range(DRAWS):
        knockoffs, y = KnockoffFilter(), setting.draw(seed)[0]
        knockoffs.forward(setting.X, y, Sigma=first.Sigma, knockoff_kwargs={"S": first.S})
        found.append(knockoffs.W)
    return found


def knockoff_outcomes(setting):
    """The mean `outcome` at knockpy's defaults, and then at each of its other levels and rules."""
    from knockpy.knockoff_stats import data_dependent_threshhold as threshold

    draws = [(W, setting.draw(seed)[1]) for seed, W in enumerate(knockoff_statistics(setting))]
    rules = [(FDR, 1), *((level, offset) for level in np.arange(1, 101) / 100 for offset in (0, 1))]
    found = [
        [outcome(np.argwhere(threshold(W, *rule) <= W), coef) for W, coef in draws]
        for rule in rules
    ]
    return np.mean(found, axis=1)


def power_at(rate, outcomes):
    """The best power at this rate, of any rule or any random choice between two rules."""
    rates, powers = np.vstack([outcomes, [0, 0]]).T
    low, high = rates <= rate, rates > rate
    share = (rate - rates[low, None]) / (rates[high] - rates[low, None])
    mixed = powers[low, None] + share * (powers[high] - powers[low, None])
    return float(mixed.max(initial=powers[low].max()))


def discoveries():
    columns = "FDR", "power", "knockpy FDR", "its power", "its power at our FDR"
    table = Table("discoveries", *LABELS, *columns)
    for setting in few(RACED):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (rate, power), theirs = each_draw(ours, setting).mean(0), knockoff_outcomes(setting)
        figures = round(rate, 3), power, round(theirs[0, 0], 3), theirs[0, 1]
        table.add(*setting.labels, *figures, power_at(rate, theirs))


def further_rates():
    table = Table("discoveries_further", *LABELS, "FDR", "its standard error", "power")
    noise = [Setting(setting.response, setting.design, 0, 0) for setting in RACED]
    for setting in few(FURTHER) + few(noise):
        # Where little is selected, most draws have a share of 0 or 1, and it takes more of them.
        found = each_draw(ours, setting, 5 * DRAWS)
        (rate, power), error = found.mean(axis=0), found[:, 0].std(ddof=1) / np.sqrt(len(found))
        power = power if setting.count else np.nan
        table.add(*setting.labels, round(rate, 3), round(error, 3), round(power, 2))


def speed():
    from knockpy import KnockoffFilter

    columns = "ms", "knockpy ms", "speed-up", "selected", "changed by the seed"
    table = Table("discovery_speed", *LABELS[:2], *columns)
    for setting in few(RACED):
        X, runs = setting.X, []
        for seed in few(range(20)):
            y, start = setting.draw(seed)[0], time.perf_counter()
            first = FDRSelector().fit(X, y).support_
            seconds = time.perf_counter() - start
            second = FDRSelector(random_state=1).fit(X, y).support_
            runs.append([seconds, first.sum(), np.sum(first != second)])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs = best_of_threads(lambda: KnockoffFilter().forward(X, y))  # noqa: B023
        seconds, selected, changed = np.mean(runs, axis=0)
        times = 1e3 * seconds, 1e3 * theirs.seconds, theirs.seconds / seconds
        table.add(*setting.labels[:2], *times, selected, changed)


def covered(setting, y, coef):
    """How many intervals hold the truth, and how many there are, in each of four sets."""
    table = summary(clone(setting.estimator).fit(setting.X, y), setting.X, y, features="all")
    holds, null = (table.lower <= coef) & (coef <= table.upper), coef == 0
    sets = ~null, null, np.full(len(coef), True), table.coef != 0
    return [[holds[chosen].sum(), chosen.sum()] for chosen in sets]


def coverage():
    table = Table("coverage", *LABELS, "real", "null", "all", "selected")
    for setting in few(RACED + FURTHER):
        if setting.count:
            held, counts = each_draw(covered, setting).sum(axis=0).T
            table.add(*setting.labels, *(held / counts))
