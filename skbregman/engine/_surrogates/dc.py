"""Difference-of-convex programming."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...bregman import bregman
from .._core.surrogate import Method, Point


class DC(Method[Point]):
    """Minimise ``convex(x) − subtracted(x)``, two convex functions, by linearising the second.

    The residual is the largest change that one more step would make.

    Parameters
    ----------
    convex, subtracted : callable
        The paper's d₁ and d₂.
    subgradient : callable
        ``subgradient(x)``, a subgradient of `subtracted`.
    solve : callable
        ``solve(v, rho)``, the minimiser of ``convex(x) − ⟨v, x⟩ + rho·‖x‖²/2``. In the plain
        iteration `rho` is zero; only an acceleration or an explicit inverse step needs more.
    """

    majorizes = True

    def __init__(
        self,
        convex: Callable[[Array], float],
        subtracted: Callable[[Array], float],
        subgradient: Callable[[Array], Array],
        solve: Callable[[Array, float], Array],
    ) -> None:
        if not all(map(callable, (convex, subtracted, subgradient, solve))):
            raise ValueError("DC needs four functions: convex, subtracted, subgradient and solve.")
        self._convex, self._subtracted = convex, subtracted
        self._subgradient, self._solve = subgradient, solve

    def _tangent(self, at: Point) -> Array:
        slope = np.asarray(self._subgradient(at.x), dtype=np.float64)
        if slope.shape != at.x.shape:
            raise ValueError(f"subgradient must return shape {at.x.shape}; got {slope.shape}.")
        return slope

    def objective(self, point: Point) -> float:
        return self._convex(point.x) - self._subtracted(point.x)

    def gap(self, point: Point, at: Point) -> float:
        rise = self._subtracted(point.x) - self._subtracted(at.x)
        return dot(self._tangent(at), point.x - at.x) - rise

    def step(self, at: Point, anchor: Point, inverse_step: float) -> Array:
        return self._solve(self._tangent(at) + inverse_step * anchor.x, inverse_step)

    def kept_gap(self, old: Point, new: Point) -> float:
        return bregman(self._convex, old.x, new.x)
