"""Coefficients whose estimate is infinite, as when a category has no events.

A standard error means nothing there. The likelihood still bounds them on one side.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc

from ..._util.checks import listed
from ..._util.typing import Array
from ..._util.warnings import warn
from ...exceptions import DegenerateFitWarning
from .._quadratic import Maximum, maximize
from .._subject import Subject
from .findings import Findings

# While one coefficient is moved, those are fitted again whose estimates have this correlation with
# its own, and at least so many of the most correlated.
LINKED, REFITTED = 0.5, 25
# The finite end is bracketed at these shares of the value that the coefficient has run to.
SHARES = 1.0, 0.25, 0.0, -0.25, -1.0


class Profile:
    """How far a likelihood of so many `rows` falls from its maximum if coefficients are held."""

    def __init__(self, subject: Subject, best: Maximum, rows: float) -> None:
        self._model, self._size = subject.problem.model, subject.noise.size
        self._best, self._rows = best, rows

    def _deviance(self, x: Array, free: Array) -> float:
        model, best = self._model, self._best
        point = maximize(model, model.point(x), best.columns[free], best.ridges[free], self._size)[
            0
        ]
        return max(2 * self._rows * (best._replace(point=point).objective - best.objective), 0.0)

    def at(self, place: int, value: float) -> float:
        """Twice the fall, with one of the maximum's coefficients at a value."""
        best, x = self._best, self._best.point.x.copy()
        variances = np.maximum(best.inverse.diagonal(), 1e-300)
        links = np.abs(best.inverse[place]) / np.sqrt(variances * variances[place])
        moved = np.flatnonzero(links >= min(np.sort(links)[-REFITTED - 1 :][0], LINKED))
        change = (value - x[best.columns[place]]) / variances[place]
        x[best.columns[moved]] += change * best.inverse[place, moved]
        return self._deviance(x, moved[moved != place])

    def without(self, places: Array) -> float:
        """Twice the fall, with some of them at zero."""
        free = np.setdiff1d(np.arange(len(self._best.columns), dtype=np.intp), places)
        return self._deviance(self._model.null.x, free)

    def end(self, place: int, deviations: float) -> float:
        """The end of a runaway coefficient's interval, on the side that it has come from."""
        best, known = self._best, {}
        far = math.copysign(best.point.x[best.columns[place]], best.runaway[place])

        def excess(value: float) -> float:
            if value not in known:
                known[value] = math.sqrt(min(self.at(place, value), 1e6)) - deviations
            return known[value]

        for inside, outside in pairwise(SHARES):
            if excess(outside * far) > 0 > excess(inside * far):
                return float(brentq(excess, outside * far, inside * far, xtol=1e-5 * abs(far)))
        return -best.runaway[place] * math.inf


def enter_unbounded(
    findings: Findings, subject: Subject, best: Maximum, rows: float, wanted: Array
) -> None:
    """Give the `wanted` columns that run away a one-sided interval, and likelihood ratio tests."""
    if not len(places := np.flatnonzero((best.runaway != 0) & np.isin(best.columns, wanted))):
        return
    profile, deviations = Profile(subject, best, rows), float(findings.deviations(np.inf))
    for place, column in zip(places.tolist(), best.columns[places]):
        end, limit = profile.end(place, deviations), best.runaway[place] * math.inf
        findings.estimate[column] = limit if math.isfinite(end) else 0.0
        findings.error[column], findings.ends[:, column] = math.inf, sorted([end, limit])
        findings.p_value[column] = chdtrc(1, profile.at(place, 0.0))
    units = subject.units.partition.index[best.columns]
    for unit in set(units[places].tolist()) & set(findings.joint):
        own = np.flatnonzero(units == unit)
        findings.joint[unit] = float(chdtrc(len(own), profile.without(own)))
    names = listed(subject.names[best.columns[places]].tolist())
    warn(
        f"The likelihood has no finite maximum in {names}, as when a category has no events. Their "
        "intervals are open on one side, or on both. Merge rare categories to get finite ones.",
        DegenerateFitWarning,
    )
