"""The tuned solver: exact minimisation over a working set that grows until nothing is left out."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...design import GRAM_LIMIT
from ...penalties._separable import Separable
from .._core.smooth import SmoothPoint, SmoothSurrogate
from .._core.surrogate import Point
from .._linear.linear_model import Model
from .._surrogates.top_q import largest

# The fewest coordinates that an iteration may admit.
GROWTH = 64
# Coordinates whose gradient is within this share of their threshold are likely to be needed soon.
REACH = 0.85
# The sweeps that one call of the kernel may take.
MAX_SWEEPS = 2000


class CoordinateDescent(SmoothSurrogate):
    """One step admits the most promising coordinates to the working set, and solves on it.

    A coordinate-wise minimum is a fixed point of thresholding with an inverse step for each
    coordinate, so the residual is that map's, at `rho`. The penalty may be replaced between runs.

    Attributes
    ----------
    working_set : ndarray
        Coordinates in their order of admission, which is also the order of a sweep.
    """

    majorizes = True
    penalty: Separable

    def __init__(self, model: Model, tol: float, accelerate: bool = True) -> None:
        super().__init__(model)
        self.model, self.accelerate = model, accelerate
        self.rho = model.rho.copy()
        self.target = max(0.3 * tol, 1e-15) * model._unit
        # Whether sweeps over the columns have run out, which calls for exact Newton steps.
        self._needs_newton = False
        # The wider X is, the more columns a saved pass pays for.
        self.growth = min(max(GROWTH, len(self.rho) // 80), 4 * GROWTH)
        self._local: tuple[Separable, Array, Separable] | None = None
        self.working_set = np.empty(0, dtype=np.intp)

    @abstractmethod
    def prune(self, x: Array, gradient: Array, reach: float) -> None:
        """Drop from the working set whatever is no longer worth its cost."""

    @abstractmethod
    def _extend(self, coordinates: Array) -> None:
        """Add to the working set."""

    @abstractmethod
    def _solve_in_turn(
        self, start: SmoothPoint, penalties: list[Separable], tols: list[float]
    ) -> SmoothPoint:
        """Minimise over the working set with each penalty in turn, to its tolerance."""

    def _uses_gram(self, columns: Any, size: int) -> bool:
        return columns.prefers_gram() or (self._needs_newton and size <= GRAM_LIMIT)

    def objective(self, point: Any) -> float:
        return point.loss + self.penalty.value(point.x)

    def gap(self, point: Any, at: Any) -> float:
        return 0.0

    def residual(self, point: Any, inverse_step: float) -> float:
        return self.penalty.residual(point.x, point.gradient, self.rho) / self.model._unit

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Point:
        self.prune(at.x, at.gradient, REACH)
        doubt = self.admit(at.x, at.gradient, REACH)
        if len(self.working_set) == 0:
            return at
        return self._solve_in_turn(at, [self.penalty], [max(self.target, 0.1 * doubt)])

    def glide(self, start: SmoothPoint, penalties: list[Separable]) -> SmoothPoint:
        """Solve some falling levels roughly, on one working set and after one pass over X."""
        self.penalty = penalties[-1]
        self.prune(start.x, start.gradient, REACH)
        doubt, point = self.admit(start.x, start.gradient, REACH), start
        if len(self.working_set):
            tols = [max(self.target, 0.01 * penalty.level, 0.1 * doubt) for penalty in penalties]
            point = self._solve_in_turn(start, penalties, tols)
        return point

    def admit(self, x: Array, gradient: Array, reach: float, room: int | None = None) -> float:
        """Extend the working set, and return a gradient error that the newcomers may leave."""
        terms = self.penalty.terms
        needed, index, excess = terms.candidates(x, gradient, self.rho, self.working_set, reach)
        violators = int(np.count_nonzero(excess > 0))
        if room is None:
            least = self.growth
            support = len(needed) + int(np.count_nonzero(x[self.working_set]))
            room = min(max(least, 2 * support // 5), 2 * violators + least // 4) if violators else 0
        best = largest(excess / np.sqrt(self.rho[index]), room)
        if len(needed) + len(best):
            self._extend(np.concatenate([needed, index[best]]))
        # A small set is solved exactly, to save a pass. A large one waits until it has settled.
        size = len(self.working_set)
        unsettled = violators > room or (size > 400 and violators > size // 100)
        return float(excess.max()) if unsettled else 0.0

    def _error(self, old: Any, new: Any, inverse_step: float, decrease: float) -> float:
        # With ψ = 0 the error is Δf(old, new). An inexact solve may leave the slope negative.
        index = self.working_set
        slope = dot(new.slope, old.predictor - new.predictor)
        slope += self.local_penalty().directional(new.x[index], old.x[index] - new.x[index])
        return decrease - slope if 0 < slope < np.inf else decrease

    def local_penalty(self) -> Separable:
        """The penalty of the working set."""
        key = self.penalty, self.working_set
        if self._local is None or self._local[0] is not key[0] or self._local[1] is not key[1]:
            self._local = *key, self.penalty.take(self.working_set)
        return self._local[2]
