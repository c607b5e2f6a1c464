"""A user's family, checked, and completed with what the solvers need to know of it."""

from __future__ import annotations

import math

import numpy as np

from .._numerics.linalg import EPS, dot
from .._numerics.robust import weighted_median
from .._numerics.roots import downhill_root, least_values
from .._util.typing import Array
from ..losses import LossKernel, NullModel
from ._base import FullFamily
from ._family import Family
from ._kernels import Formula, PointwiseKernel, PythonFormula

# A gradient is wrong if finite differences miss it by this share, at every step tried.
GRADIENT_TOLERANCE = 1e-3
# So many of the rows may disagree all the same, as they would on a kink.
KINKED_SHARE = 0.1


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


class CustomFamily(FullFamily):
    """Nothing is assumed of the loss but that it is smooth, so it counts as nonconvex."""

    convex = False

    def __init__(self, family: Family) -> None:
        self.family = family

    @property
    def _name(self) -> str:
        return type(self.family).__name__

    def _call(self, method: str, *arrays: Array) -> Array:
        """One of the user's methods, whose result is copied in case the solver writes to it."""
        try:
            result = getattr(self.family, method)(*map(_read_only, arrays))
        except ValueError as error:
            if "read-only" in str(error):
                raise ValueError(f"{self._name}.{method} must not change its arguments.") from error
            raise
        shape = arrays[-1].shape
        # A curvature that is the same for all rows may be one number.
        if result is None or (
            np.shape(result) != shape and (np.ndim(result) or method != "curvature")
        ):
            got = None if result is None else f"shape {np.shape(result)}"
            raise ValueError(
                f"{self._name}.{method} must return one number for each row, in shape {shape}; "
                f"got {got}."
            )
        return np.full(shape, result, dtype=np.float64)

    def value(self, y: Array, eta: Array) -> Array:
        return self._call("value", y, eta)

    def gradient(self, y: Array, eta: Array) -> Array:
        return self._call("gradient", y, eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return self._call("curvature", y, eta)

    @property
    def formula(self) -> Formula:
        return PythonFormula(self, 1.0)

    def kernel(
        self, y: Array, weights: Array, offset: Array | None = None, typical: float = 1.0
    ) -> LossKernel:
        return PointwiseKernel(PythonFormula(self, typical), y, weights, offset)

    def _total(self, y: Array, eta: Array, weights: Array) -> float:
        return dot(weights, self.value(y, eta))

    def mean(self, eta: Array) -> Array:
        means = self._call("mean", eta)
        if np.isnan(means).any():
            where = eta[np.isnan(means)][0]
            raise ValueError(f"{self._name}.mean is NaN at the linear predictor {where:g}.")
        return means

    def null_model(self, y: Array, weights: Array, intercept: bool) -> NullModel:
        start = self._rough_constant(y, weights, intercept)
        self._check_gradient(y, weights, np.full(len(y), start))
        constant = self._best_constant(y, weights, start) if intercept else start
        eta = np.full(len(y), constant)
        unit, curvature = self._spread(y, weights, eta), self._mean_curvature(y, weights, eta)
        # Without a spread, the gradient's rounding error has the size of the constant's.
        return NullModel(eta[:1], curvature, max(unit, 1e-8 * curvature * abs(constant)))

    def lowest(self, y: Array, weights: Array, start: Array) -> float:
        step = self._spread(y, weights, start) / self._mean_curvature(y, weights, start)
        values = least_values(
            lambda eta: self.value(y, eta), lambda eta: self.gradient(y, eta), start, step
        )
        return dot(weights, values)

    def _spread(self, y: Array, weights: Array, eta: Array) -> float:
        return math.sqrt(dot(weights, self.gradient(y, eta) ** 2))

    def _mean_curvature(self, y: Array, weights: Array, eta: Array) -> float:
        curvature = self.curvature(y, eta)
        if not np.isfinite(curvature).all():
            raise ValueError(f"{self._name}.curvature is not finite at eta = {eta[0]:g}.")
        if mean := dot(weights, np.maximum(curvature, 0.0)):
            return mean
        # Every row is on a straight or concave part, so the bend is looked for near some of y.
        nearby = (
            self.curvature(y, np.full(len(y), constant)) for constant in y[:: 1 + len(y) // 9]
        )
        if not (largest := max(float(np.fmax.reduce(bend, initial=0.0)) for bend in nearby)):
            raise ValueError(
                f"{self._name}.curvature is never positive for this y. The solvers need a smooth "
                "loss with a minimum: check that y is in its domain, and round off any kink."
            )
        return largest

    def _rough_constant(self, y: Array, weights: Array, intercept: bool) -> float:
        """The best of the constants that the usual links would give."""
        guesses = [0.0]
        if intercept:
            mean = dot(weights, y)
            guesses += [float(weighted_median(y, weights)), mean]
            guesses += [math.log(mean), 1 / mean] if mean > 0 else []
        totals = np.array([self._total(y, np.full(len(y), guess), weights) for guess in guesses])
        if np.isfinite(totals).any():
            return guesses[np.argmin(np.where(np.isfinite(totals), totals, np.inf))]
        row = np.argmin(np.isfinite(self.value(y, np.full(len(y), guesses[-1]))))
        raise ValueError(
            f"{self._name}.value is not finite for y = {y[row]:g} at eta = {guesses[-1]:g}, where "
            "a fit would start. Check that y is in the domain of the loss"
            + ("." if intercept else ", or use fit_intercept=True.")
        )

    def _best_constant(self, y: Array, weights: Array, start: float) -> float:
        def slope(constant: float) -> float:
            eta = np.full(len(y), constant)
            inside = math.isfinite(self._total(y, eta, weights))
            return dot(weights, self.gradient(y, eta)) if inside else math.nan

        bend = self._mean_curvature(y, weights, np.full(len(y), start))
        constant = downhill_root(slope, start, bend)
        # At a true root the slope crosses zero. One that has only faded away is flat, and stays so.
        if math.isnan(constant) or (
            dot(weights, np.abs(self.curvature(y, np.full(len(y), constant)))) < 1e-12 * bend
            and slope(2 * constant - start) == 0
        ):
            raise ValueError(
                f"Under {self._name}, the loss of this y falls without end as the intercept moves. "
                "Check that y is in the domain of the loss, and is not all at one end of it."
            )
        return constant

    def _check_gradient(self, y: Array, weights: Array, eta: Array) -> None:
        """Refuse a gradient that is not the value's."""
        gradient = self.gradient(y, eta)
        if not np.isfinite(gradient).all():
            raise ValueError(f"{self._name}.gradient is not finite at eta = {eta[0]:g}.")
        agrees, refuted = np.zeros((2, len(y)), dtype=bool)
        middle = self.value(y, eta)
        # The scale on which the loss bends is that of y, or, behind a link, about one.
        sizes = np.outer([float(np.std(y)) or 1.0, abs(eta[0]) or 1.0], [1e-3, 1e-6, 1e-9])
        for step in sizes.ravel():
            above, below = eta + step, eta - step
            high, low = self.value(y, above), self.value(y, below)
            rise, expected = high - low, gradient * (above - below)
            # Near a row's own minimum, only the bend gives the comparison a scale.
            slack = GRADIENT_TOLERANCE * (np.abs(expected) + np.abs(high + low - 2 * middle))
            rounding = 8 * EPS * (np.abs(high) + np.abs(low))
            close = np.abs(rise - expected) <= slack + rounding
            # A step that rounding swamps confirms nothing.
            agrees |= close & (rounding <= 10 * slack)
            refuted |= ~close
        if weights[refuted & ~agrees].sum() <= KINKED_SHARE:
            return
        row = int(np.argmax(refuted & ~agrees))
        step = sizes[:, 1].min()
        found = (self.value(y, eta + step) - self.value(y, eta - step))[row] / (2 * step)
        raise ValueError(
            f"{self._name}.gradient is not the derivative of its value: for y = {y[row]:g} at "
            f"eta = {eta[row]:g} it gives {gradient[row]:g}, and the value's slope is {found:g}."
        )
