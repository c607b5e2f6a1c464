"""The base of the surrogates for a smooth function plus a separable penalty."""

from __future__ import annotations

from typing import Any

from ..._util.typing import Array
from ...penalties import Penalty
from ...penalties._separable import Separable
from .._core.smooth import Smooth, SmoothPoint, SmoothSurrogate


class PenalizedSurrogate(SmoothSurrogate):
    """Holds the penalty, binding a public `Penalty` to the size of the first point it meets."""

    def __init__(self, smooth: Smooth, penalty: Penalty) -> None:
        super().__init__(smooth)
        if not isinstance(penalty, Penalty | Separable):
            raise ValueError(f"penalty must be a skbregman.penalties.Penalty; got {penalty!r}.")
        self._given = penalty
        self._penalty: Separable = penalty if isinstance(penalty, Separable) else None  # type: ignore[assignment]

    def _point(self, x: Array) -> SmoothPoint:
        if x.ndim != 1:
            raise ValueError(f"{type(self).__name__} needs a vector; got shape {x.shape}.")
        if self._penalty is None or len(self._penalty.weights) != len(x):
            self._penalty = self._given._bind(len(x))
        return super()._point(x)

    def objective(self, point: Any) -> float:
        return point.loss + self._penalty.value(point.x)
