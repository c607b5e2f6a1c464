"""The tuned solver for at most q coefficients, none of which may be negative."""

from __future__ import annotations

import numpy as np

from ...._numerics.ranking import largest
from ...._util.typing import Array
from ..._core.smooth import SmoothPoint
from .scan import scan_gains
from .search import BestSubset

# Up to so many of the smallest coefficients are tried for an exchange. Each takes a product of X
# with all the members, so they are fewer once that would come to more than `SCANNED` columns.
EXCHANGED, SCANNED = 10, 300
# While many places are empty, one scan fills one in so many of them.
PLACES_A_JOINER = 8


class PositiveSubset(BestSubset):
    """Adds and exchanges features, with a refit under the constraint after each move.

    The tableau of the plain search cannot serve, since its exchanges ignore signs.
    """

    def _joined(self, point: SmoothPoint, count: int, barred: Array) -> SmoothPoint:
        """The refit with up to so many of the features that would gain most by rising from zero."""
        support, members = np.flatnonzero(point.x), self._members(point)
        gains = scan_gains(self.model, point, support, self._forced, self._ridge, False)
        gains[(point.gradient >= 0) | (self.penalty.weights == np.inf)] = 0.0
        gains[members] = gains[barred] = 0.0
        joining = largest(gains, min(count, int(np.count_nonzero(gains > self._negligible))))
        return self._refit(np.append(members, joining), point) if len(joining) else point

    def _search(self, point: SmoothPoint, count: int, effort: float) -> SmoothPoint:
        """Fill the empty places. A refit may empty others."""
        idle = len(self._keep) - len(self._forced)
        while (empty := count - idle - len(self._members(point))) > 0:
            found = self._joined(point, 1 + empty // PLACES_A_JOINER, self._forced)
            if not self._is_better(found, point):
                break
            point = found
        return point

    def _exchanged(self, point: SmoothPoint) -> SmoothPoint:
        """The first better fit in which one feature has made way for another, if there is one."""
        members = self._members(point)
        movable = members[len(self._forced) :]
        sizes = point.x[movable] * np.sqrt(self.model.rho[movable])
        count = min(EXCHANGED, 1 + SCANNED // (1 + len(members)))
        for leaving in movable[largest(1 / sizes, count)]:
            rest = self._refit(members[members != leaving], point)
            if self._is_better(found := self._joined(rest, 1, np.array([leaving])), point):
                return found
        return point

    def step(self, at: SmoothPoint, anchor: SmoothPoint, inverse_step: float) -> SmoothPoint:
        better = self._refit(self._members(at), at)
        while True:
            point = self._search(better, self._count, 0.0)
            if (better := self._exchanged(point)) is point:
                return self._complete(point)
