"""Families whose loss depends only on the residual ``y − η``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._numerics.linalg import column_means, dot
from .._numerics.robust import typical_size, weighted_median
from .._numerics.roots import downhill_root
from .._util.typing import Array
from .._util.warnings import warn
from ..exceptions import DegenerateFitWarning
from ..losses import NullModel
from ._base import LONGEST_STEP, FullFamily
from ._calibration import SMALLEST_SCALE, Calibration, Trials
from ._kernels import Formula

# With these cutoffs, in units of the errors' scale, each loss is 95% efficient for normal errors.
HUBER_TUNING = 1.345
TUKEY_TUNING = 4.685


class SquaredError(FullFamily):
    """``(y − η)² / 2``."""

    quadratic = of_residuals = True
    noise_range = (0.0, float("inf"))

    def response(self, y: Array) -> Array:
        # Several responses are kept in the order of the products with X.
        return np.asfortranarray(y[:, 0] if y.shape[1:] == (1,) else y)

    def center(self, y: Array, weights: Array) -> Array | float:
        pivot = y[weights.argmax()]
        if y.ndim > 1:
            return pivot + column_means(y - pivot, weights)
        return float(pivot + dot(weights, y - pivot))

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        if y.ndim > 1:
            unit = np.sqrt(column_means(y * y, weights).mean())
            return NullModel(column_means(y, weights) * intercept + 0.0, unit=unit)
        mean = dot(weights, y) if intercept else 0.0
        return NullModel(np.array([mean]), unit=np.sqrt(dot(weights * y, y)))

    def bound(self, y: Array) -> float:
        return 1.0

    @property
    def formula(self) -> Formula:
        return Formula("squared_error")


class RobustFamily(FullFamily):
    """A loss that is quadratic near zero, and changes at `tuning` times the errors' `scale`."""

    of_residuals = needs_rows = True

    def __init__(self, scale: float, tuning: float) -> None:
        self.scale, self.tuning = scale, tuning

    @property
    def cutoff(self) -> float:
        return self.tuning * self.scale

    def with_estimates(self, estimates: Mapping[str, Any]) -> RobustFamily:
        return type(self)(estimates["scale_"], self.tuning)

    def center(self, y: Array, weights: Array) -> float:
        return float(weighted_median(y, weights))

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        def slope(constant: float) -> float:
            return dot(weights, self.gradient(y, np.full(len(y), constant)))

        location = downhill_root(slope, 0.0) if intercept else 0.0
        # A tight cutoff can make the null gradient vanish. The spread of y then stands in for it.
        return NullModel(np.array([location]), unit=100 * typical_size(y, weights))

    def bound(self, y: Array) -> float:
        return 1.0


class Huber(RobustFamily):
    """``r² / 2`` up to ``|r| = cutoff``, and linear beyond."""

    def __init__(self, scale: float = 1.0, tuning: float = HUBER_TUNING) -> None:
        super().__init__(scale, tuning)

    def calibrate(self, trials: Trials) -> Calibration:
        start = trials.robust_fit()
        # A vanishing scale would turn the loss into the absolute error, which is not smooth.
        scale = max(start.scale, SMALLEST_SCALE * start.mean_deviation * start.exact)
        if start.tied:
            warn(
                "The robust scale collapsed, since over half of y is one value. The mean absolute "
                "deviation is used instead. TukeyRegressor takes an explicit scale=.",
                DegenerateFitWarning,
            )
        return start.calibration({"scale_": start.mean_deviation if start.tied else scale})

    @property
    def formula(self) -> Formula:
        return Formula("huber", self.cutoff)


class Tukey(RobustFamily):
    """The biweight, ``c²/6 · (1 − (1 − (r/c)²)³)`` up to ``|r| = c``, and constant beyond."""

    convex = False

    def __init__(self, scale: float = 1.0, tuning: float = TUKEY_TUNING) -> None:
        super().__init__(scale, tuning)

    def longest_step(self, null: NullModel) -> float:
        """The cutoff can be tiny beside the spread of y, which a step must be able to cross."""
        return max(LONGEST_STEP * self.cutoff, null.unit)

    @property
    def formula(self) -> Formula:
        return Formula("tukey", self.cutoff)
