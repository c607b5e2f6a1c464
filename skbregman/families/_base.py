"""All that the solvers ask of a family, and the loss that it makes of some rows."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from .._numerics.linalg import dot
from .._numerics.roots import downhill_root
from .._util.cached import cached
from .._util.typing import Array
from ..losses import SMALLEST_UNIT, Hessian, Loss, NullModel, by_row
from ._family import Family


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
        Whether `hessian` has more than a diagonal.
    noise_range : tuple or None
        As for the loss.
    """

    quadratic = False
    convex = True
    positive_only = False
    of_residuals = False
    coupled = False
    longest_step = float("inf")
    noise_range: tuple[float, float] | None = None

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

    def lowest(self, y: Array, weights: Array, start: Array) -> float:
        """The mean loss of a perfect fit. A search for it may begin at the predictor `start`."""
        return 0.0

    def vanishing(self, y: Array, eta: Array) -> Array | None:
        """If the mean must be positive, the rows with a y of zero that it has nearly reached."""
        return None

    def misfit(self, y: Array, eta: Array, weights: Array) -> Array | None:
        """If a few rows can make up most of the noise, residuals to which all rows add alike."""
        return None

    def hessian(self, y: Array, eta: Array, weights: Array) -> Hessian:
        """The Hessian of the weighted sum of the rows' losses."""
        return Hessian(by_row(weights, self.curvature(y, eta)))

    def newton_curvature(self, y: Array, eta: Array) -> Array:
        """For a nonconvex loss, a nonnegative curvature that models it well near `eta`."""
        return np.maximum(self.curvature(y, eta), 0.0)

    def safe_curvature(self, y: Array, eta: Array) -> Array | None:
        """The curvature of a parabola above the loss, if one is known that beats `bound`."""
        return None

    def total(self, y: Array, eta: Array, weights: Array) -> float:
        """The weighted sum of the rows' losses."""
        values = self.value(y, eta)
        return dot(weights, values if values.ndim == 1 else values.sum(axis=1))

    def bind(
        self, y: Array, weights: Array, intercept: bool, offset: Array | None = None
    ) -> PointwiseLoss:
        """The loss of these rows, whose weights sum to one."""
        if offset is not None and self.of_residuals:
            y, offset = (y.T - offset.T).T, None
        return PointwiseLoss(self, self.response(y), weights, intercept, offset)


class PointwiseLoss(Loss):
    """The weighted mean of a family's loss of each row.

    `y` is the response, and `offset` is added to η. Whichever has a level is held without it.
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
        self.longest_step, self.coupled = family.longest_step, family.coupled
        self.noise_range = family.noise_range
        self.null = family.null_model(self.y, weights, intercept)
        if offset is not None:
            if intercept:
                self.center = -float(offset[0] + dot(weights, offset - offset[0]))
                self.offset = offset + self.center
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
        loss.family = family
        return loss

    @cached
    def lowest(self) -> float:
        return self.family.lowest(self.y, self.weights, self.whole(self.null_predictor()))

    def total(self, eta: Array) -> float:
        return self.family.total(self.y, self.whole(eta), self.weights)

    def noise(self, eta: Array) -> Array:
        return self.family.gradient(self.y, self.whole(eta))

    def hessian(self, eta: Array) -> Hessian:
        return self.family.hessian(self.y, self.whole(eta), self.weights)

    def vanishing(self, eta: Array) -> Array | None:
        return self.family.vanishing(self.y, self.whole(eta))

    def misfit(self, eta: Array) -> Array | None:
        return self.family.misfit(self.y, self.whole(eta), self.weights)

    def safe_diagonal(self, eta: Array) -> Array:
        return by_row(self.weights, self._safe_curvature(eta))

    def _safe_curvature(self, eta: Array) -> Array:
        curvature = self.family.safe_curvature(self.y, self.whole(eta))
        if curvature is None:
            return np.full(eta.shape, self.bound or self.null.curvature)
        return curvature

    def newton_hessian(self, eta: Array, damping: float) -> Hessian:
        if self.convex and not damping:
            return self.hessian(eta)
        curvature = self.family.newton_curvature(self.y, self.whole(eta))
        if damping:
            # Where a parabola is known to lie above the loss, full damping goes just that far.
            room = self._safe_curvature(eta) - curvature * (self.bound is not None)
            curvature = curvature + damping * np.maximum(room, 0.0)
        diagonal = by_row(self.weights, curvature)
        return (
            replace(self.hessian(eta), diagonal=diagonal)
            if self.family.coupled
            else Hessian(diagonal)
        )
