"""A loss composed with a design: the smooth part of every linear estimator's objective."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import EPS, dot
from ..._numerics.partition import Partition
from ..._util.cached import cached
from ..._util.typing import Array, Matrix
from ...design import Design, Scaling, make_design
from ...losses import SMALLEST_UNIT, Loss, by_row
from .._core.smooth import Differentiable, SmoothPoint

# Coefficients from other data are no use as a start if their loss is this many times the null's.
HOPELESS = 1e6


class Usage(NamedTuple):
    """The numbers of groups, columns and coefficients in use. An ungrouped column is a group."""

    groups: float
    columns: float
    coefficients: float


class LinearModel(Differentiable):
    """The weighted mean loss as a function of the standardised coefficients.

    x holds one run of ``design.n_columns`` coordinates for each output of the loss.

    Attributes
    ----------
    rho : ndarray
        An inverse step for each coordinate, safe if the loss has bounded curvature.
    floor : float
        A coordinate that moves the predictor by less than this is round-off.
    shared : bool
        Whether a feature is kept or dropped for all the outputs at once.
    blocks : Partition or None
        The coordinates that are kept or dropped together, unless each is on its own.
    alpha_unit : float
        The alpha whose threshold is a gradient of one.
    """

    alpha_unit = 1.0

    def __init__(
        self, design: Design, loss: Loss, null_gradient: Array | None = None, shared: bool = False
    ) -> None:
        self.design, self.loss, self.weights = design, loss, design.weights
        self.is_quadratic = loss.quadratic
        self.shape = loss.n_outputs, design.n_columns
        self.shared = shared and loss.n_outputs > 1
        self.blocks = self._find_blocks()
        null = self._null_point(null_gradient)
        # The point itself refers to the model, which would then wait for the garbage collector.
        self._null = null.x, null.predictor, null.gradient, null.loss
        self.curvature = loss.bound or loss.null.curvature
        largest = float(design.curvature.max()) or 1.0
        rho = self.curvature * design.group_curvature
        rho[rho == 0] = self.curvature * largest
        self.rho = rho if loss.n_outputs == 1 else np.tile(rho, loss.n_outputs)
        pull = self._sizes(self.null.gradient)
        # If the response has nothing to do with X, the null gradient is itself rounding error.
        self.gradient_unit = (
            max(float(pull.max()), SMALLEST_UNIT * loss.null.unit * np.sqrt(largest)) or 1.0
        )
        self.floor = 1e-13 * float(np.divide(pull, np.sqrt(self.rho), out=pull).max())

    @classmethod
    def build(cls, X: Matrix, scaling: Scaling, loss: Loss, shared: bool = False) -> LinearModel:
        """The model of validated data, with the null gradient taken in the design's first pass."""
        if loss.n_outputs > 1:
            return cls(make_design(X, loss.weights, scaling), loss, shared=shared)
        design = make_design(X, loss.weights, scaling, loss.slope(loss.null_predictor()))
        return cls(design, loss, design.probed)

    def _find_blocks(self) -> Partition | None:
        groups, (outputs, width) = self.design.scaling.groups, self.shape
        if groups is None and not self.shared:
            return None
        labels = np.arange(width, 2 * width, dtype=np.intp)
        if groups is not None:
            # A column without information is pinned at zero, so it cannot be in its group's block.
            np.copyto(
                labels[: groups.size], groups.index, where=self.design.factor[: groups.size] > 0
            )
        starts = np.arange(outputs, dtype=np.intp) * (0 if self.shared else 2 * width)
        return Partition(np.add.outer(starts, labels).ravel())

    def _sizes(self, values: Array) -> Array:
        blocks = self.blocks
        return np.abs(values) if blocks is None else blocks.norms(values)[blocks.index]

    @property
    def null(self) -> SmoothPoint:
        """The best model without features. Its largest gradient entry is the unit of residuals."""
        return SmoothPoint(self, *self._null)

    def _null_point(self, gradient: Array | None) -> SmoothPoint:
        x = np.zeros(self.shape)
        if self.design.scaling.intercept:
            x[:, -1] = self.loss.null.predictor / self.design.factor[-1]
        return SmoothPoint(self, x.ravel(), self.loss.null_predictor(), gradient)

    def point(
        self,
        x: Array,
        predictor: Array | None = None,
        gradient: Array | None = None,
        loss: float | None = None,
    ) -> SmoothPoint:
        return SmoothPoint(self, x, predictor, gradient, loss)

    def per_coordinate(self, features: Array | float, intercept: float) -> Array:
        """Spread a value for each feature, and one for the intercept, over the coordinates."""
        out = np.full(self.shape, intercept)
        out[:, : self.design.n_features] = features
        return out.ravel()

    def penalty_weights(self, weights: Array | float) -> Array:
        """A weight for each coordinate: infinite for a constant column, zero for the intercept.

        That of a group is multiplied by the root of its size.
        """
        out = self.per_coordinate(weights * np.sqrt(self.design.group_sizes), 0.0)
        out.reshape(self.shape)[:, np.flatnonzero(self.design.factor == 0)] = np.inf
        return out

    def coordinate_bounds(self, bounds: Array | None) -> Array | None:
        """Bounds on each coordinate, from those on the coefficients in the units of the data."""
        if bounds is None:
            return None
        factor = self.design.factor[: self.design.n_features]
        lower, upper = bounds / np.where(factor > 0, factor, 1.0)
        return np.array([self.per_coordinate(lower, -np.inf), self.per_coordinate(upper, np.inf)])

    def features(self, x: Array) -> Array:
        """The entries that belong to features, with one row for each output."""
        return x.reshape(self.shape)[:, : self.design.n_features]

    def usage(self, x: Array) -> Usage:
        """How much of the model a point uses."""
        nonzero = self.features(x if self.blocks is None else self._sizes(x)) != 0
        columns = nonzero.any(axis=0)
        counts = np.count_nonzero(columns), np.count_nonzero(nonzero)
        return Usage(self.design.count_groups(columns), *map(int, counts))

    def unscaled(self, columns: Array, x: Array) -> tuple[Array, Array, Array]:
        """The features, coefficients and intercepts of some fits, in the units of the data.

        `x` has their values by fit, output and one of the rising `columns`, and so has the result.
        """
        count, outputs, width = x.shape
        features, coef, intercept = self.design.unscaled(columns, x.reshape(count * outputs, width))
        intercept = intercept.reshape(count, outputs) * self.design.scaling.intercept
        return features, coef.reshape(count, outputs, len(features)), intercept + self.loss.center

    def in_use(self, x: Array) -> tuple[Array, Array]:
        """One point as `unscaled` takes it."""
        table = x.reshape(1, *self.shape)
        columns = np.flatnonzero(table[0].any(axis=0))
        return columns, table[..., columns]

    def spread(self, features: Array, values: Array) -> Array:
        """Coefficients of all the features, from those of some."""
        coef = np.zeros((*values.shape[:-1], self.design.n_features))
        coef[..., features] = values
        return coef

    def to_user(self, x: Array) -> tuple[Array, Array]:
        """Coefficients and intercepts in the units of the data, one row for each output."""
        features, coef, intercept = self.unscaled(*self.in_use(x))
        return self.spread(features, coef[0]), intercept[0]

    def from_user(self, coef: Array, intercept: Array | None = None) -> Array:
        """The inverse of `to_user`. Without an intercept, the null model's is kept."""
        if intercept is not None:
            return self.design.from_user(coef, intercept - self.loss.center).ravel()
        x = self.null.x.copy()
        self.features(x)[:] = self.features(self.design.from_user(coef, np.zeros(len(coef))))
        return x

    def stored_point(self, coef: Array, intercept: Array | float) -> SmoothPoint:
        """The point of a fitted estimator's coefficients.

        Storing an intercept in the units of the data rounds it, badly so if X or y has a large
        offset. Within that rounding, the intercept is moved back towards its optimum.
        """
        design, coef, intercept = self.design, np.atleast_2d(coef), np.atleast_1d(intercept)
        x = self.from_user(coef, intercept).reshape(self.shape)
        if not design.scaling.intercept:
            return self.point(x.ravel())
        slack = 4 * EPS * (np.abs(intercept) + np.abs(coef * design.center[:-1]).sum(axis=1))
        if len(x) > 1 and self.loss.coupled:
            # The intercepts of classes were centred, which shared out their size and its rounding.
            x[:, -1], slack[:] = x[:, -1] - x[:, -1].mean(), slack.max()
        point, shift = self.point(x.ravel()), np.zeros(len(slack))
        # A narrow loss bends even within the rounding, and needs a second Newton step.
        for _ in range(1 if self.is_quadratic else 2):
            shift = np.clip(shift + self.loss.shift(point.predictor + shift), -slack, slack)
        point.x.reshape(self.shape)[:, -1] += shift / design.factor[-1]
        return self.point(point.x, point.predictor + shift)

    def resumed(self, coef: Array, intercept: Array | float) -> Array | None:
        """The coordinates of an earlier fit, unless it is so far off that steps might overflow."""
        point = self.stored_point(coef, intercept)
        return point.x if self.unexplained(point.loss) < HOPELESS else None

    def unexplained(self, loss: float) -> float:
        """A loss above that of a perfect fit, as a share of the null model's."""
        null = self.null.loss - self.loss.lowest
        return (loss - self.loss.lowest) / null if null else 1.0

    @cached
    def lipschitz(self) -> float:
        """L, whose inverse is the safe step of a first-order solver."""
        return self.curvature * self.design.squared_norm

    def predictor_of(self, x: Array) -> Array:
        return self.design.matvec(x if self.shape[0] == 1 else x.reshape(self.shape).T)

    def loss_of(self, predictor: Array) -> float:
        return self.loss.total(predictor)

    def slope_of(self, predictor: Array) -> Array:
        return self.loss.slope(predictor)

    def pull_back(self, slope: Array) -> Array:
        return self.design.rmatvec(slope).T.ravel()

    def gap_between(self, point: SmoothPoint, at: SmoothPoint) -> float:
        if not self.is_quadratic:
            return super().gap_between(point, at)
        change = point.predictor - at.predictor
        return dot(by_row(self.weights, change), change) / 2
