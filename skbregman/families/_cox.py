"""Cox's partial likelihood, a loss that couples the rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._numerics.linalg import dot
from .._util.typing import Array
from ..losses import Loss, NullModel
from ._risk_sets import RiskSets
from ._risk_sums import CoxKernel


class Cox(NamedTuple):
    """Which partial likelihood it is: with Efron's rule for tied events, or with Breslow's."""

    efron: bool


class CoxLoss(Loss):
    """Minus the log partial likelihood, over the total weight. `copies` are the rows' weights."""

    kernel: CoxKernel
    coupled = True
    noise_range, ratio = (1.0, 1.0), "hazard ratio"

    def __init__(self, family: Cox, sets: RiskSets, copies: Array, offset: Array | None) -> None:
        self.sets, self.weights = sets, copies / copies.sum()
        events, count = sets.events, len(sets.times)
        times, event_weights = sets.last[events], self.weights[events]
        masses = np.bincount(times, event_weights, count).astype(np.float64)
        terms = np.bincount(times, minlength=count) if family.efron else np.ones(count)
        layout = *sets.forest(), terms.astype(np.intp), masses
        # With the weights in the scores, the sums need none.
        logs, self._log_total = np.log(copies), math.log(copies.sum())
        shift, constant = (
            logs if offset is None else logs + offset,
            dot(event_weights, logs[events]),
        )
        self.kernel = CoxKernel(layout, self.weights, events, times, shift, constant)
        # At best, each time's events outweigh all others at risk, and have equal hazards.
        ties = gammaln(terms + 1.0) / terms - np.log(terms)
        self._lowest = dot(masses, np.log(masses) + self._log_total + ties)
        share = float(masses.sum())
        self.null = NullModel(np.zeros(1), share, math.sqrt(share))

    @property
    def lowest(self) -> float:
        return self._lowest

    def row_scores(self, eta: Array, columns: Array) -> Array:
        return self.kernel.row_scores(eta, columns)

    def log_baseline(self, eta: Array) -> Array:
        """At each event time, the log of its stratum's cumulative hazard where η is zero."""
        steps = self.kernel.log_hazards(eta) + self._log_total
        parts = np.split(steps, 1 + np.flatnonzero(np.diff(self.sets.strata)))
        return np.concatenate([np.logaddexp.accumulate(part) for part in parts])
