"""A search for a subset that judges each move by a refit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ...._util.typing import Array
from ..._core.smooth import SmoothPoint
from .search import BestSubset

# Up to so many of the weakest members are tried for an exchange. Each takes a product of X with
# all the members, so they are fewer once that would come to more than `SCANNED` columns.
EXCHANGED, SCANNED = 10, 300
# While many places are empty, one scan fills one in so many of them.
PLACES_A_JOINER = 8


class SubsetByRefits(BestSubset):
    """For moves that the tableau of the plain search cannot make."""

    @abstractmethod
    def _vacancies(self, point: SmoothPoint, count: int) -> int:
        """How many of `count` places are empty."""

    @abstractmethod
    def _entrants(self, point: SmoothPoint, count: int, barred: Array) -> Array:
        """The coordinates of up to so many outsiders that would gain most by joining."""

    @abstractmethod
    def _weakest(self, point: SmoothPoint, count: int) -> Iterator[Array]:
        """The coordinates of each of so many members that may leave, the least useful first."""

    def _joined(self, point: SmoothPoint, count: int, barred: Array) -> SmoothPoint:
        joining = self._entrants(point, count, barred)
        if len(joining) == 0:
            return point
        return self._refit(np.append(self._members(point), joining), point)

    def _without(self, point: SmoothPoint, leaving: Array) -> SmoothPoint:
        return self._refit(np.setdiff1d(self._members(point), leaving), point)

    def _search(self, point: SmoothPoint, count: int, effort: float) -> SmoothPoint:
        """Fill the empty places. A refit may empty others."""
        while (empty := self._vacancies(point, count)) > 0:
            found = self._joined(point, 1 + empty // PLACES_A_JOINER, self._forced)
            if not self._is_better(found, point):
                break
            point = found
        return point

    def _exchanged(self, point: SmoothPoint) -> SmoothPoint:
        """The first better fit in which one member has made way for another, if there is one."""
        count = min(EXCHANGED, 1 + SCANNED // (1 + len(self._members(point))))
        for leaving in self._weakest(point, count):
            found = self._joined(self._without(point, leaving), 1, leaving)
            if self._is_better(found, point):
                return found
        return point

    def step(self, at: SmoothPoint, anchor: SmoothPoint, inverse_step: float) -> SmoothPoint:
        better = self._refit(self._members(at), at)
        while True:
            point = self._search(better, self._count, 0.0)
            if (better := self._exchanged(point)) is point:
                return self._complete(point)
