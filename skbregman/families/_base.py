"""All that the solvers ask of a family, and the loss that it makes of some rows."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._numerics.linalg import dot
from .._numerics.roots import downhill_root
from .._util.cached import cached
from .._util.typing import Array
from ..losses import SMALLEST_UNIT, Hessian, Loss, LossKernel, NullModel
from ._calibration import Calibration, Trials
from ._family import Family
from ._kernels import Formula, PointwiseKernel

# Where a loss levels off or turns linear, its Hessian vanishes. A Newton step could then land so
# far out that coefficients are absurd, and rounding hides all further progress. A step of this size
# already rounds a probability to one, or multiplies a mean by the reciprocal of the rounding error.
LONGEST_STEP = 37.0


class FullFamily(Family):
    """A family that also knows its domain, its null model, and what helps the solvers.

    With several columns, y and η stand for so many independent problems, whose losses are added.

    Attributes
    ----------
    positive_only : bool
        Whether a negative y is outside the domain.
    of_residuals : bool
        Whether the loss depends only on ``y − η``.
    coupled : bool
        Whether the Hessian has more than a diagonal.
    probabilistic : bool
        Whether η is a log-odds. Such a loss has no minimum on separable classes.
    needs_rows : bool
        Whether `calibrate` works on single rows, so that X must be in memory.
    noise_range, ratio, universal_by_misfit, trusted_bend
        As for the loss.
    """

    quadratic = False
    convex = True
    positive_only = False
    of_residuals = False
    coupled = needs_rows = probabilistic = False
    universal_by_misfit = True
    trusted_bend = float("inf")
    noise_range: tuple[float, float] | None = None
    ratio: str | None = None

    @property
    @abstractmethod
    def formula(self) -> Formula:
        """The loss of one row, from the table in ``_formulas.h``."""

    def value(self, y: Array, eta: Array) -> Array:
        return self.formula.value(y, eta)

    def gradient(self, y: Array, eta: Array) -> Array:
        return self.formula.gradient(y, eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.formula.curvature(y, eta)

    def kernel(
        self, y: Array, weights: Array, offset: Array | None = None, typical: float = 1.0
    ) -> LossKernel:
        """The compiled loss of some rows. A `typical` curvature serves if no safe one is known."""
        return PointwiseKernel(self.formula, y, weights, offset, self.bound(y) is not None)

    def calibrate(self, trials: Trials) -> Calibration:
        """Estimate whatever spread the loss has."""
        return Calibration({})

    def with_estimates(self, estimates: Mapping[str, Any]) -> FullFamily:
        """The family with the spread that was estimated."""
        return self

    def response(self, y: Array) -> Array:
        """y as `value` takes it. A y outside the domain is refused."""
        return y

    def center(self, y: Array, weights: Array) -> Array | float:
        """A typical y of each output, for a loss `of_residuals`."""
        return 0.0

    @abstractmethod
    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        """The best constant fit."""

    def bound(self, y: Array) -> float | None:
        """A bound on the curvature at any η, if there is one."""
        return None

    def longest_step(self, null: NullModel) -> float:
        """As for the loss, whose null model this is."""
        return math.inf

    def lowest(self, y: Array, weights: Array, start: Array) -> float:
        """The mean loss of a perfect fit. A search for it may begin at the predictor `start`."""
        return 0.0

    def least_noise(self) -> float:
        """The variance that a row's gradient has at the truth, if that is known in advance."""
        return 0.0

    def expected_response(self, eta: Array) -> Array | None:
        """The mean of y, if the curvature depends on y and inference covers the loss."""
        return None

    def vanishing(self, y: Array, eta: Array) -> Array | None:
        """If the mean must be positive, the rows with a y of zero that it has nearly reached."""
        return None

    def misfit(self, y: Array, eta: Array, weights: Array) -> Array | None:
        """If the gradients are a poor measure of a fit, residuals to which all rows add alike."""
        return None

    def bind(
        self, y: Array, weights: Array, intercept: bool, offset: Array | None = None
    ) -> PointwiseLoss:
        """The loss of these rows, whose weights sum to one."""
        if offset is not None and self.of_residuals:
            y, offset = (y.T - offset.T).T, None
        return PointwiseLoss(self, self.response(y), weights, intercept, offset)


class PointwiseLoss(Loss):
    """The weighted mean of a family's loss of each row.

    `y` is the response, and `offset` is added to η. Either is held less its typical value.
    """

    def __init__(
        self,
        family: FullFamily,
        y: Array,
        weights: Array,
        intercept: bool,
        offset: Array | None = None,
    ) -> None:
        self.family, self.weights, self.offset = family, weights, offset
        self.center = family.center(y, weights) if intercept else 0.0
        self.y = y - self.center if np.any(self.center) else y
        self.quadratic, self.convex, self.bound = family.quadratic, family.convex, family.bound(y)
        self.noise_range, self.universal_by_misfit = family.noise_range, family.universal_by_misfit
        self.trusted_bend, self.ratio = family.trusted_bend, family.ratio
        self.null = family.null_model(self.y, weights, intercept)
        self.longest_step, self.coupled = family.longest_step(self.null), family.coupled
        if offset is not None and intercept:
            self.center = -float(offset[0] + dot(weights, offset - offset[0]))
            self.offset = offset + self.center
        self.kernel = family.kernel(self.y, weights, self.offset, self.null.curvature)
        if offset is not None:
            self._move_null(intercept)
        if intercept and (y == y[0]).all() and (offset is None or not np.ptp(offset)):
            # The null gradient is then only rounding error, which must not set the unit.
            self.null = self.null._replace(unit=self.null.unit / SMALLEST_UNIT)

    def _move_null(self, intercept: bool) -> None:
        """Find the best constant beside the offset, from the best one without it."""
        eta = self.null_predictor()
        if not math.isfinite(self.total(eta)):
            raise ValueError(
                "The loss is not finite with this offset. An offset is added to the linear "
                "predictor, so with a log link it is the logarithm of the exposure."
            )
        if not intercept:
            return

        def slope(shift: float) -> float:
            return float(self.slope(eta + shift).sum())

        def curvature(shift: float) -> float:
            return self.mean_curvature(eta + shift)

        # A first step of at most one is safe behind a link.
        shift = downhill_root(slope, 0.0, max(curvature(0.0), abs(slope(0.0))))
        bend = curvature(shift) if math.isfinite(shift) else 0.0
        # Without curvature the slope has only faded, and the best constant is infinite.
        if bend > 1e-12 * self.null.curvature:
            bend = bend if self.convex else self.null.curvature
            self.null = NullModel(self.null.predictor + shift, bend, self.null.unit)

    def whole(self, eta: Array) -> Array:
        """η with the offset, as the family takes it."""
        return eta if self.offset is None else eta + self.offset

    def under(self, family: FullFamily) -> PointwiseLoss:
        """The loss of a family of the same kind, with this one's centre and null model."""
        loss = copy.copy(self)
        loss.family, loss.kernel = family, family.kernel(self.y, self.weights, self.offset)
        return loss

    @cached
    def lowest(self) -> float:
        return self.family.lowest(self.y, self.weights, self.whole(self.null_predictor()))

    def information(self, eta: Array) -> Hessian:
        if (means := self.family.expected_response(self.whole(eta))) is None:
            return self.hessian(eta)
        return self.family.kernel(means, self.weights, self.offset).hessian(eta)

    def least_noise(self) -> float:
        return self.family.least_noise()

    def vanishing(self, eta: Array) -> Array | None:
        return self.family.vanishing(self.y, self.whole(eta))

    def misfit(self, eta: Array) -> Array | None:
        return self.family.misfit(self.y, self.whole(eta), self.weights)
