"""A differentiable function, and points that remember what has been computed at them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._numerics.linalg import dot
from ..._util.checks import as_numbers
from ..._util.typing import Array, Matrix
from .surrogate import Method, Point


class SmoothPoint(Point):
    """A point whose linear predictor, loss and gradients are computed on first use, or given."""

    def __init__(
        self,
        function: Differentiable,
        x: Array,
        predictor: Array | None = None,
        gradient: Array | None = None,
        loss: float | None = None,
    ) -> None:
        self.x, self._function = x, function
        self.known_predictor, self.known_gradient = predictor, gradient
        self._loss = loss
        self._slope: Array | None = None

    @property
    def predictor(self) -> Array:
        if self.known_predictor is None:
            self.known_predictor = self._function.predictor_of(self.x)
        return self.known_predictor

    @property
    def loss(self) -> float:
        if self._loss is None:
            self._loss = self._function.loss_of(self.predictor)
        return self._loss

    @property
    def slope(self) -> Array:
        """The gradient with respect to the predictor."""
        if self._slope is None:
            self._slope = self._function.slope_of(self.predictor)
        return self._slope

    @property
    def gradient(self) -> Array:
        if self.known_gradient is None:
            self.known_gradient = self._function.pull_back(self.slope)
        return self.known_gradient

    def towards(self, other: SmoothPoint, weight: float) -> SmoothPoint:
        def mix(mine: Array, theirs: Array) -> Array:
            return mine + weight * (theirs - mine)

        gradient, mine, theirs = None, self.known_gradient, other.known_gradient
        if self._function.is_quadratic and mine is not None and theirs is not None:
            gradient = mix(mine, theirs)
        predictor = mix(self.predictor, other.predictor)
        return SmoothPoint(self._function, mix(self.x, other.x), predictor, gradient)


class Differentiable(ABC):
    """A function of x through a predictor that is linear in x.

    Attributes
    ----------
    gradient_unit : float
        Residuals are reported as multiples of this gradient.
    """

    is_quadratic = False
    gradient_unit = 1.0

    @abstractmethod
    def predictor_of(self, x: Array) -> Array:
        """The linear map."""

    @abstractmethod
    def pull_back(self, slope: Array) -> Array:
        """Its transpose."""

    @abstractmethod
    def loss_of(self, predictor: Array) -> float:
        """The function's value."""

    @abstractmethod
    def slope_of(self, predictor: Array) -> Array:
        """Its gradient with respect to the predictor."""

    def gap_between(self, point: SmoothPoint, at: SmoothPoint) -> float:
        """The Bregman function of the loss, which needs no product with the matrix."""
        change = point.predictor - at.predictor
        gap = point.loss - at.loss - dot(at.slope, change)
        if abs(gap) < 1e-9 * abs(at.loss):
            # The difference of values is mostly rounding, and the function is nearly quadratic.
            return dot(point.slope - at.slope, change) / 2
        return gap


class Smooth(Differentiable):
    """A differentiable function of x, for the ready surrogates.

    Parameters
    ----------
    value, gradient : callable
        The function and its gradient. The value may be infinite or NaN outside its domain.
    matrix : array or sparse matrix, optional
        If given, `value` and `gradient` are functions of the predictor ``matrix @ x``. The
        accelerations then combine predictors, and do not multiply by the matrix again.
    """

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Array],
        matrix: Matrix = None,
    ) -> None:
        if not (callable(value) and callable(gradient)):
            raise ValueError("Smooth needs two functions, a value and its gradient.")
        if matrix is not None and not sparse.issparse(matrix):
            matrix = np.asarray(matrix)
            if matrix.dtype != np.float64:
                matrix = as_numbers("matrix", matrix)
        self._value, self._gradient, self._matrix = value, gradient, matrix

    def predictor_of(self, x: Array) -> Array:
        if self._matrix is None:
            return x
        if self._matrix.shape[1:] != x.shape[:1]:
            raise ValueError(f"x0 has shape {x.shape}, but the matrix has {self._matrix.shape}.")
        return self._matrix @ x

    def loss_of(self, predictor: Array) -> float:
        return float(self._value(predictor))

    def slope_of(self, predictor: Array) -> Array:
        slope = np.array(self._gradient(predictor), dtype=np.float64, order="C")
        if slope.shape != predictor.shape:
            raise ValueError(
                f"The gradient must have the shape of its argument, {predictor.shape}; "
                f"got {slope.shape}."
            )
        return slope

    def pull_back(self, slope: Array) -> Array:
        return slope if self._matrix is None else self._matrix.T @ slope


class SmoothMethod(Method[SmoothPoint]):
    """A method whose objective has a smooth part, which by default is the part linearised."""

    exact_gap = True

    def __init__(self, smooth: Differentiable) -> None:
        if not isinstance(smooth, Differentiable):
            raise ValueError(f"{type(self).__name__} needs a Smooth function; got {smooth!r}.")
        self._smooth = smooth

    def make_point(self, x: Array) -> SmoothPoint:
        return SmoothPoint(self._smooth, x)

    def objective(self, point: SmoothPoint) -> float:
        return point.loss

    def gap(self, point: SmoothPoint, at: SmoothPoint) -> float:
        return self._smooth.gap_between(point, at)
