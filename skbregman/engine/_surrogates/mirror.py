"""Gradient descent and mirror descent."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...bregman import Euclidean, Geometry
from .._core.smooth import Smooth, SmoothMethod, SmoothPoint
from .._core.surrogate import Point


class MirrorDescent(SmoothMethod):
    """Minimise a smooth function by steps measured in a geometry.

    The residual is that of a projected gradient step. A multiplicative step never moves a zero, so
    its own residual would certify a point at which that coordinate ought to grow.

    Parameters
    ----------
    smooth : Smooth
    geometry : skbregman.bregman.Geometry
    """

    def __init__(self, smooth: Smooth, geometry: Geometry) -> None:
        super().__init__(smooth)
        if not isinstance(geometry, Geometry):
            raise ValueError(f"geometry must be an instance of Geometry; got {geometry!r}.")
        self.geometry = geometry

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        return self.geometry.step(anchor.x, at.gradient / inverse_step)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        free = point.x - point.gradient / inverse_step
        held = self.geometry.project(free)
        moves = np.where(held == free, point.gradient, inverse_step * (point.x - held))
        return float(np.abs(moves).max())


class GradientDescent(MirrorDescent):
    """Minimise a smooth function by gradient steps. The residual is the largest gradient entry.

    Parameters
    ----------
    smooth : Smooth
    """

    def __init__(self, smooth: Smooth) -> None:
        super().__init__(smooth, Euclidean())
