"""Levels of Tukey's loss, which start from a robust fit and not from the null model.

At its final scale the loss ignores most rows of a poor fit, so the null model is usually a fixed
point at every level, and nothing would ever come down from it.
"""

from __future__ import annotations

import copy

from ...._numerics.robust import m_scale
from ...._util.cached import cached
from ...._util.typing import Array
from ....losses import TukeyLoss
from ....penalties._separable import Separable
from ..._core.settings import Settings
from ..._core.smooth import SmoothPoint
from ..._linear.linear_model import Model
from ..._path.homotopy import PILOT, Homotopy, Solution


class AnchoredHomotopy(Homotopy):
    """A homotopy whose home is `anchor`, a robust fit at about the level `anchor_level`.

    Higher levels each start from the anchor. Lower ones follow on from each other. `scale` is the
    robust scale from which the loss's cutoff was made.
    """

    def __init__(
        self,
        model: Model,
        penalty: Separable,
        settings: Settings,
        start: Array | None,
        anchor: Array,
        anchor_level: float,
        scale: float,
    ) -> None:
        super().__init__(model, penalty, settings, start)
        self._anchor = model.point(penalty.project(anchor))
        self._anchor_level, self._scale, self._given = anchor_level, scale, start is not None

    def _rough(self, model: Model, start: Array, alpha: float) -> Array:
        custom = not isinstance(self.penalty.rule, str)
        settings = PILOT._replace(solver="lla" if custom else "coordinate", max_iter=20)
        return Homotopy(model, self.penalty, settings, start).fit(alpha).point.x

    @cached
    def alpha_max(self) -> float:
        """The lowest level, within 2%, at which the fit from the anchor is the null model."""
        penalized = self.penalty.weights > 0

        def is_null(alpha: float) -> bool:
            return not self._rough(self.model, self._anchor.x, alpha)[penalized].any()

        low = high = self._anchor_level
        if high == 0:
            return 0.0
        for _ in range(100):
            if is_null(high):
                break
            low, high = high, 4 * high
        if low == high:
            low = 1e-3 * high
        while high > 1.02 * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if is_null(middle) else (middle, high)
        return high

    def _top(self) -> float:
        return self._level

    def _graduated(self, point: SmoothPoint, alpha: float) -> SmoothPoint:
        """Refit a distant start while the scale comes down from that of its own residuals."""
        model, loss = self.model, self.model.loss
        assert isinstance(loss, TukeyLoss)
        excess = m_scale(loss.y - point.predictor, model.weights) / self._scale
        for _ in range(40):
            if excess <= 2:
                break
            wide = copy.copy(loss)
            wide.cutoff = loss.cutoff * excess
            point = model.point(self._rough(Model(model.design, wide), point.x, alpha))
            excess = min(excess / 2, m_scale(loss.y - point.predictor, model.weights) / self._scale)
        return point

    def fit(self, alpha: float) -> Solution:
        penalty, anchor = self.penalty.at(alpha), self._anchor

        def worse_than_anchor(point: SmoothPoint) -> bool:
            return point.loss + penalty.value(point.x) > anchor.loss + penalty.value(anchor.x)

        if self._given and self.point is not None:
            if worse_than_anchor(self.point):
                self.point = self._graduated(self.point, alpha)
            restart = worse_than_anchor(self.point)
        else:
            restart = self._level >= self._anchor_level
        if restart:
            self.point, self._level = anchor, self._anchor_level
        self._given = False
        return super().fit(alpha)
