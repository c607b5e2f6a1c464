"""The first fits by which a family calibrates itself."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._input.data import Data
from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.linear_model import LinearModel
from ...engine._models.robust.start import RobustStart, robust_start
from ...engine._path.universal import (
    LARGEST_CORRECTION,
    has_rows_to_spare,
    sparse_pilot,
    unpenalized_fit,
    usable_features,
)
from ...families import FirstFit, FullFamily
from ...penalties import BlockPenalty
from .reviews import warn_of_breakdown


class FirstFits:
    """`objective` poses any family on the data, and `constraints` gives the weights and the bounds.

    If `alpha` is zero, a fit uses all the features if it can. Only if it is "auto" are repeated
    rows merged, since any other alpha stands for a fixed objective.
    """

    def __init__(
        self,
        data: Data,
        objective: Callable[[FullFamily], tuple[LinearModel, BlockPenalty]],
        constraints: Callable[[], tuple[Array, Array | None]],
        intercept: bool,
        alpha: float | str,
    ) -> None:
        self._data, self._objective, self._constraints = data, objective, constraints
        self.y, self.weights, self.offset = data.y, data.weights, data.offset
        self.intercept, self._unpenalized, self.automatic = intercept, alpha == 0, alpha == "auto"

    @property
    def size(self) -> float:
        return self._data.evidence.size if self.automatic else self._data.size

    def fit(self, family: FullFamily, last: FirstFit | None) -> FirstFit:
        model, penalty = self._objective(family)
        count = int(usable_features(model, penalty).sum())
        whole = self._unpenalized and count + 1 < self.size
        if sparse := not (whole or has_rows_to_spare(model, penalty, self.size)):
            point = sparse_pilot(model, penalty, self.size)
        else:
            start = model.null if last is None else model.point(model.from_user(*last[:2]))
            point = unpenalized_fit(model, penalty, start)
        return self._described(model, point, count, sparse)

    def refit(self, family: FullFamily, last: FirstFit, most: float) -> FirstFit:
        model, penalty = self._objective(family)
        x = model.from_user(*last[:2])
        sizes = penalty.sizes(x) * np.sqrt(model.design.group_curvature) * (penalty.weights > 0)
        least = np.sort(sizes)[-min(int(most), len(sizes))]
        chosen = penalty.only((sizes >= least) & (sizes > 0) | (penalty.weights == 0))
        start = model.point(chosen.project(x))
        point = unpenalized_fit(model, chosen, start)
        return self._described(model, point, last.n_usable, last.sparse)

    def _described(
        self, model: LinearModel, point: SmoothPoint, count: int, sparse: bool
    ) -> FirstFit:
        eta = point.predictor + model.loss.center + (0.0 if self.offset is None else self.offset)
        used = model.usage(point.x).columns + self.intercept
        growth = max(1 - used / self.size, 1 / LARGEST_CORRECTION) ** -0.5
        return FirstFit(*model.to_user(point.x), eta, used, growth, count, sparse)

    def robust_fit(self) -> RobustStart:
        start = robust_start(
            self._data, self.size, self.intercept, *self._constraints(), self._unpenalized
        )
        warn_of_breakdown(start.doubt)
        return start
