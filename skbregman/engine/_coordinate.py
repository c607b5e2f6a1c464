"""The tuned solver: exact minimisation over a working set that grows until nothing is left out."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from .._linalg import dot
from .._typing import Array
from ..penalties._separable import Separable
from ._model import Model
from ._quantile import largest
from ._smooth import SmoothPoint, SmoothSurrogate
from ._surrogate import Point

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
    rough : float
        If positive, a step stops at this multiple of the level: enough for a warm start.
    """

    majorizes = True
    penalty: Separable

    def __init__(self, model: Model, tol: float, accelerate: bool = True) -> None:
        super().__init__(model)
        self.model, self.accelerate = model, accelerate
        self.rho = model.rho.copy()
        self.target = max(0.3 * tol, 1e-15) * model._unit
        self.rough = 0.0
        self.working_set = np.empty(0, dtype=np.intp)

    @abstractmethod
    def _prepare(self, x: Array) -> None:
        """Drop from the working set whatever is no longer worth its cost."""

    @abstractmethod
    def _extend(self, coordinates: Array) -> None:
        """Add to the working set."""

    @abstractmethod
    def _solve(self, start: SmoothPoint, tol: float) -> SmoothPoint:
        """Minimise over the working set, until its residual is at most `tol`."""

    def objective(self, point: Any) -> float:
        return point.loss + self.penalty.value(point.x)

    def gap(self, point: Any, at: Any) -> float:
        return 0.0

    def residual(self, point: Any, inverse_step: float) -> float:
        return self.penalty.residual(point.x, point.gradient, self.rho) / self.model._unit

    def step(self, at: Any, anchor: Point, inverse_step: float) -> Point:
        self._prepare(at.x)
        doubt = self.admit(at.x, at.gradient, REACH)
        if len(self.working_set) == 0:
            return at
        return self._solve(at, max(self.target, 0.1 * doubt, self.rough * self.penalty.level))

    def admit(self, x: Array, gradient: Array, reach: float, room: int | None = None) -> float:
        """Extend the working set, and return a gradient error that the newcomers may leave."""
        penalty, nonzero = self.penalty, x != 0
        taken = np.zeros(len(x), dtype=bool)
        taken[self.working_set] = True
        # Nothing holds a coordinate without a kink at zero, so it is needed for certain.
        smooth = penalty.weights == 0 if penalty.level else penalty.weights < np.inf
        needed = np.flatnonzero((nonzero | (smooth & ~penalty.positive)) & ~taken)
        taken[needed] = True
        index, excess = penalty.terms.candidates(gradient, self.rho, taken.view(np.uint8), reach)
        violators = np.count_nonzero(excess > 0)
        if room is None:
            room = max(GROWTH, np.count_nonzero(nonzero)) if violators else 0
        best = largest(excess / np.sqrt(self.rho[index]), room)
        if len(needed) + len(best):
            self._extend(np.concatenate([needed, index[best]]))
        return float(excess.max()) if violators > room else 0.0

    def _error(self, old: Any, new: Any, inverse_step: float, decrease: float) -> float:
        # With ψ = 0 the error is Δf(old, new). An inexact solve may leave the slope negative.
        slope = dot(new.slope, old.predictor - new.predictor)
        slope += self.penalty.directional(new.x, old.x - new.x)
        return decrease - slope if 0 < slope < np.inf else decrease
