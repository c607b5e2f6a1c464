"""Iterative thresholding."""

from __future__ import annotations

from ..._util.checks import check_number
from ..._util.typing import Array
from ...penalties import BlockPenalty, Penalty
from .._core.smooth import Differentiable, SmoothPoint
from .._core.surrogate import Point, resolvable
from .penalized import PenalizedMethod


def gradient_step(at: SmoothPoint, anchor: Point, inverse_step: float, concavity: float) -> Array:
    """The point to be thresholded, when ψ₀ is the loss less ``concavity·‖x‖²/2``."""
    if not concavity:
        return anchor.x - at.gradient / inverse_step
    return anchor.x + (concavity * (at.x - anchor.x) - at.gradient) / (inverse_step + concavity)


class Thresholding(PenalizedMethod):
    """Minimise a smooth function plus a penalty: a gradient step, then the penalty's prox.

    Parameters
    ----------
    smooth : Smooth
    penalty : skbregman.penalties.Penalty
    concavity : float, default=0.0
        Moves ``concavity·‖x‖²/2`` from the linearised part to the kept part. With the penalty's own
        concavity the kept part is convex, as the bounds for the accelerations ask.
    """

    def __init__(
        self, smooth: Differentiable, penalty: Penalty | BlockPenalty, *, concavity: float = 0.0
    ) -> None:
        super().__init__(smooth, penalty)
        check_number("concavity", concavity)
        self._lift = concavity

    def _lifted(self, point: Point, at: Point) -> float:
        return self._lift * self.geometry.divergence(point.x, at.x) if self._lift else 0.0

    def gap(self, point: SmoothPoint, at: SmoothPoint) -> float:
        return super().gap(point, at) - self._lifted(point, at)

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        moved = gradient_step(at, anchor, inverse_step, self._lift)
        return self._penalty.prox(moved, inverse_step + self._lift)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        rho = inverse_step + self._lift
        residual = resolvable(self._penalty.residual(point.x, point.gradient, rho), point.x, rho)
        return residual / self._smooth.gradient_unit

    def kept_gap(self, old: Point, new: Point) -> float:
        return self._penalty.gap(old.x, new.x) + self._lifted(old, new)
