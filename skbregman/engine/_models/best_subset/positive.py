"""The tuned solver for at most q coefficients, none of which may be negative."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._numerics.ranking import largest
from ...._util.typing import Array
from ..._core.smooth import SmoothPoint
from .refits import SubsetByRefits
from .scan import scan_gains


class PositiveSubset(SubsetByRefits):
    """A feature joins only if it would rise from zero, and every refit keeps the signs."""

    def _vacancies(self, point: SmoothPoint, count: int) -> int:
        return count - len(self._keep) + len(self._forced) - len(self._members(point))

    def _entrants(self, point: SmoothPoint, count: int, barred: Array) -> Array:
        support = np.flatnonzero(point.x)
        gains = scan_gains(self.model, point, support, self._forced, self._ridge, False)
        gains[(point.gradient >= 0) | (self.penalty.weights == np.inf)] = 0.0
        gains[self._members(point)] = gains[barred] = 0.0
        return largest(gains, min(count, int(np.count_nonzero(gains > self._negligible))))

    def _weakest(self, point: SmoothPoint, count: int) -> Iterator[Array]:
        movable = self._members(point)[len(self._forced) :]
        sizes = point.x[movable] * np.sqrt(self.model.rho[movable])
        yield from movable[largest(1 / sizes, count), None]
