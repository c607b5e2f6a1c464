"""Cox's partial likelihood, a loss that couples the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._numerics.linalg import dot
from .._numerics.risk_sums import RiskSums
from .._util.typing import Array
from ..losses import Hessian, Loss, NullModel
from ._risk_sets import RiskSets


class Cox(NamedTuple):
    """Which partial likelihood it is: with Efron's rule for tied events, or with Breslow's."""

    efron: bool


@dataclass(frozen=True, eq=False)
class _CoxHessian(Hessian):
    """The expected events on the diagonal, less the overlaps, whose diagonal is `own`."""

    own: Array
    sums: RiskSums
    coupled = True

    def _beside(self, diagonal: Array, changes: Array) -> Array:
        changes = np.ascontiguousarray(changes)
        out = changes * diagonal
        self.sums.add_overlaps(changes, -1.0, out)
        return out

    def off_diagonal(self, change: Array) -> Array:
        return self._beside(self.own, change.reshape(1, -1)).reshape(change.shape)

    def products(self, changes: Array) -> Array:
        return self._beside(self.diagonal + self.own, changes)


class CoxLoss(Loss):
    """Minus the log partial likelihood, over the total weight. `copies` are the rows' weights."""

    coupled = True
    noise_range = (1.0, 1.0)

    def __init__(self, family: Cox, sets: RiskSets, copies: Array, offset: Array | None) -> None:
        self.sets, self.weights = sets, copies / copies.sum()
        events, count = sets.events, len(sets.times)
        self._times, self._event_weights = sets.last[events], self.weights[events]
        self._observed = np.zeros(len(copies))
        self._observed[events] = self._event_weights
        masses = np.bincount(self._times, self._event_weights, count).astype(np.float64)
        terms = np.bincount(self._times, minlength=count) if family.efron else np.ones(count)
        self._layout = *sets.forest(), terms.astype(np.intp), masses
        # With the weights in the scores, the sums need none.
        self._shift = np.log(copies)
        self._constant = dot(self._event_weights, self._shift[events])
        self._log_total = math.log(copies.sum())
        if offset is not None:
            self._shift += offset
        # At best, each time's events outweigh all others at risk, and have equal hazards.
        ties = gammaln(terms + 1.0) / terms - np.log(terms)
        self._lowest = dot(masses, np.log(masses) + self._log_total + ties)
        share = float(masses.sum())
        self.null = NullModel(np.zeros(1), share, math.sqrt(share))
        self._last: tuple[Array, RiskSums] | None = None

    @property
    def lowest(self) -> float:
        return self._lowest

    def _sums(self, eta: Array) -> RiskSums:
        """The total, slope and Hessian of one point share their sums."""
        last, scores = self._last, eta + self._shift
        if last is None or not np.array_equal(last[0], scores):
            last = self._last = scores, RiskSums(*self._layout, scores)
        return last[1]

    def total(self, eta: Array) -> float:
        sums, events = self._sums(eta), self.sets.events
        gaps = sums.tops[self._times] - (eta[events] + self._shift[events])
        return sums.log_sums + dot(self._event_weights, gaps) + self._constant

    def slope(self, eta: Array) -> Array:
        return self._sums(eta).expected() - self._observed

    def noise(self, eta: Array) -> Array:
        return self.slope(eta) / self.weights

    def hessian(self, eta: Array) -> Hessian:
        sums = self._sums(eta)
        own = sums.overlap_diagonal()
        return _CoxHessian(np.maximum(sums.expected() - own, 0.0), own, sums)

    def log_baseline(self, eta: Array) -> Array:
        """At each event time, the log of its stratum's cumulative hazard where η is zero."""
        steps = self._sums(eta).log_hazards() + self._log_total
        parts = np.split(steps, 1 + np.flatnonzero(np.diff(self.sets.strata)))
        return np.concatenate([np.logaddexp.accumulate(part) for part in parts])
