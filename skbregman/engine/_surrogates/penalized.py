"""The base of the surrogates for a smooth function plus a penalty."""

from __future__ import annotations

from ..._util.typing import Array
from ...penalties import BlockPenalty, Penalty, bind
from .._core.smooth import Differentiable, SmoothMethod, SmoothPoint


class PenalizedMethod(SmoothMethod):
    """Holds the penalty. A public `Penalty` is bound to the size of the points that it meets."""

    _penalty: BlockPenalty

    def __init__(self, smooth: Differentiable, penalty: Penalty | BlockPenalty) -> None:
        super().__init__(smooth)
        if not isinstance(penalty, Penalty | BlockPenalty):
            raise ValueError(f"penalty must be a skbregman.penalties.Penalty; got {penalty!r}.")
        self._given, self._size = penalty, -1
        if isinstance(penalty, BlockPenalty):
            self._penalty = penalty

    def make_point(self, x: Array) -> SmoothPoint:
        if x.ndim != 1:
            raise ValueError(f"{self.label} needs a vector; got shape {x.shape}.")
        if isinstance(self._given, Penalty) and self._size != len(x):
            self._penalty, self._size = bind(self._given, len(x)), len(x)
        return super().make_point(x)

    def objective(self, point: SmoothPoint) -> float:
        return point.loss + self._penalty.value(point.x)
