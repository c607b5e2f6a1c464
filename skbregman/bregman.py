"""Generalized Bregman functions, and the geometries that mirror descent runs in.

For any directionally differentiable ψ, convex or not, the generalized Bregman function is
``Δψ(x, y) = ψ(x) − ψ(y) − δψ(y; x − y)``, where δψ is the one-sided directional derivative.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ._numerics.linalg import dot, matmul
from ._util.checks import as_numbers, check_number
from ._util.typing import Array

__all__ = [
    "Burg",
    "Entropy",
    "Euclidean",
    "Geometry",
    "QuadraticForm",
    "bregman",
    "convexity_gap",
    "directional_derivative",
    "reversed_bregman",
    "symmetrized_bregman",
]

_Function = Callable[[Array], float]
_Gradient = Callable[[Array], Array]
_Directional = Callable[[Array, Array], float]


def _pair(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    first, second = as_numbers("x", x), as_numbers("y", y)
    if first.shape != second.shape:
        raise ValueError(f"The points must have one shape; got {first.shape} and {second.shape}.")
    return first, second


def directional_derivative(psi: _Function, x: ArrayLike, direction: ArrayLike) -> float:
    """Estimate the one-sided derivative δψ(x; direction) from values of ψ.

    The estimate has about eight digits where ψ is smooth on a short ray from `x`, which may itself
    be a kink. Where a closed form is known, give it to :func:`bregman`.

    Parameters
    ----------
    psi : callable
        A function of an array that returns a number.
    x, direction : array-like
        Of one shape.

    Returns
    -------
    float
    """
    x, direction = _pair(x, direction)
    if not direction.any():
        return 0.0
    # Second-order differences at shrinking steps. The pair that agrees best is past any nearby
    # kink, and not yet lost in rounding.
    reach = max(float(np.abs(x).max() / np.abs(direction).max()), 1.0)
    steps = min(1e-3 * reach, 1.0) * 0.25 ** np.arange(10, dtype=np.intp)
    base = psi(x)
    slopes = np.array([(psi(x + step * direction) - base) / step for step in steps])
    estimates = (4 * slopes[1:] - slopes[:-1]) / 3
    doubt = np.abs(np.diff(estimates)) + 1e-15 * abs(base) / steps[2:]
    return float(estimates[1 + np.argmin(np.where(np.isfinite(doubt), doubt, np.inf))])


def bregman(
    psi: _Function,
    x: ArrayLike,
    y: ArrayLike,
    *,
    gradient: _Gradient | None = None,
    directional: _Directional | None = None,
) -> float:
    """The generalized Bregman function ``Δψ(x, y) = ψ(x) − ψ(y) − δψ(y; x − y)``.

    Parameters
    ----------
    psi : callable or Geometry
        A function of an array that returns a number.
    x, y : array-like
        Points of one shape.
    gradient : callable, optional
        ``gradient(y)``, for a smooth ψ.
    directional : callable, optional
        ``directional(y, h)``, the one-sided derivative of a nonsmooth ψ. With neither this nor
        `gradient`, :func:`directional_derivative` estimates it.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman.bregman import bregman
    >>> round(bregman(lambda x: np.abs(x).sum(), [-1.0, 2.0], [3.0, 0.0]), 6)
    2.0
    """
    x, y = _pair(x, y)
    if gradient is not None and directional is not None:
        raise ValueError("Give gradient or directional, not both.")
    if gradient is not None:
        linear = dot(np.asarray(gradient(y), dtype=np.float64), x - y)
    elif directional is not None:
        linear = directional(y, x - y)
    elif isinstance(psi, Geometry):
        return psi.divergence(x, y)
    else:
        linear = directional_derivative(psi, y, x - y)
    return float(psi(x) - psi(y) - linear)


def reversed_bregman(
    psi: _Function,
    x: ArrayLike,
    y: ArrayLike,
    *,
    gradient: _Gradient | None = None,
    directional: _Directional | None = None,
) -> float:
    """``Δψ(y, x)``, with the arguments of :func:`bregman`."""
    return bregman(psi, y, x, gradient=gradient, directional=directional)


def symmetrized_bregman(
    psi: _Function,
    x: ArrayLike,
    y: ArrayLike,
    *,
    gradient: _Gradient | None = None,
    directional: _Directional | None = None,
) -> float:
    """The mean of ``Δψ(x, y)`` and ``Δψ(y, x)``, with the arguments of :func:`bregman`.

    For a smooth ψ it is half of ``⟨∇ψ(x) − ∇ψ(y), x − y⟩``.
    """
    orders = ((x, y), (y, x))
    return (
        sum(bregman(psi, a, b, gradient=gradient, directional=directional) for a, b in orders) / 2
    )


def convexity_gap(psi: _Function, x: ArrayLike, y: ArrayLike, theta: float) -> float:
    """The paper's C operator, ``θψ(x) + (1 − θ)ψ(y) − ψ(θx + (1 − θ)y)``.

    It is nonnegative for all arguments exactly when ψ is convex.

    Parameters
    ----------
    psi : callable or Geometry
    x, y : array-like
    theta : float
        Between 0 and 1.

    Returns
    -------
    float
    """
    x, y = _pair(x, y)
    check_number("theta", theta, 0.0, 1.0, "[]")
    return float(theta * psi(x) + (1 - theta) * psi(y) - psi(theta * x + (1 - theta) * y))


class Geometry(ABC):
    """A strictly convex, smooth function φ whose divergence measures the length of a step.

    A subclass defines ``__call__``, :meth:`gradient` and :meth:`inverse_gradient`, and overrides
    :meth:`project` if its domain has a boundary.
    """

    @abstractmethod
    def __call__(self, x: Array) -> float:
        """φ(x)."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """∇φ(x), the mirror map."""

    @abstractmethod
    def inverse_gradient(self, dual: Array) -> Array:
        """The x whose gradient is `dual`."""

    def divergence(self, x: Array, y: Array) -> float:
        """The Bregman divergence ``Dφ(x, y)``."""
        return self(x) - self(y) - dot(self.gradient(y), x - y)

    def step(self, anchor: Array, direction: Array) -> Array:
        """The minimiser over x of ``⟨direction, x⟩ + Dφ(x, anchor)``."""
        return self.inverse_gradient(self.gradient(anchor) - direction)

    def project(self, x: Array) -> Array:
        """The nearest point, in Euclidean distance, of the closure of the domain."""
        return x


class Euclidean(Geometry):
    """``φ(x) = ‖x‖² / 2``, which gives gradient descent."""

    def __call__(self, x: Array) -> float:
        return dot(x, x) / 2

    def gradient(self, x: Array) -> Array:
        return x

    def inverse_gradient(self, dual: Array) -> Array:
        return dual

    def divergence(self, x: Array, y: Array) -> float:
        return self(x - y)


def _log_excess(change: Array) -> Array:
    """``change − log(1 + change)``, accurate for small changes too."""
    series = change * change * (1 / 2 - change * (1 / 3 - change / 4))
    return np.where(np.abs(change) < 1e-4, series, change - np.log1p(change))


class Entropy(Geometry):
    """``φ(x) = Σ x log x − x`` on x ≥ 0. It gives the KL divergence and multiplicative steps."""

    def __call__(self, x: Array) -> float:
        return dot(x, np.log(np.where(x == 0, 1.0, x)) - 1)

    def gradient(self, x: Array) -> Array:
        return np.log(x)

    def inverse_gradient(self, dual: Array) -> Array:
        return np.exp(dual)

    def divergence(self, x: Array, y: Array) -> float:
        with np.errstate(all="ignore"):
            near = x * _log_excess((y - x) / x)
            far = x * (np.log(x) - np.log(y)) - x + y
            close = np.abs(y - x) < x / 2
            return float(np.where(close, near, np.where(x == 0, y, far)).sum())

    def step(self, anchor: Array, direction: Array) -> Array:
        return anchor * np.exp(-direction)

    def project(self, x: Array) -> Array:
        return np.maximum(x, 0.0)


class Burg(Geometry):
    """``φ(x) = −Σ log x`` on x > 0. Its divergence is that of Itakura and Saito."""

    def __call__(self, x: Array) -> float:
        return -float(np.log(x).sum())

    def gradient(self, x: Array) -> Array:
        return -1 / x

    def inverse_gradient(self, dual: Array) -> Array:
        """``−1 / dual``. Where `dual` is not negative the step is unbounded, so it is infinite."""
        return np.divide(-1.0, dual, out=np.full(np.shape(dual), np.inf), where=dual < 0)

    def divergence(self, x: Array, y: Array) -> float:
        return float(_log_excess((x - y) / y).sum())

    def project(self, x: Array) -> Array:
        return np.maximum(x, 0.0)


class QuadraticForm(Geometry):
    """``φ(x) = xᵀBx / 2``, which gives steps preconditioned by B.

    Parameters
    ----------
    matrix : array-like of shape (p, p)
        B, symmetric and positive definite. It is factorised once.
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = B = as_numbers("matrix", matrix)
        square = B.ndim == 2 and B.shape[0] == B.shape[1] and B.size > 0
        if not square or np.abs(B - B.T).max() > 1e-10 * np.abs(B).max():
            raise ValueError("The matrix of a QuadraticForm must be square and symmetric.")
        try:
            self._factor = cho_factor(B)
        except LinAlgError as error:
            raise ValueError("The matrix of a QuadraticForm must be positive definite.") from error

    def __call__(self, x: Array) -> float:
        return dot(x, self.gradient(x)) / 2

    def gradient(self, x: Array) -> Array:
        return matmul(self.matrix, x)

    def inverse_gradient(self, dual: Array) -> Array:
        return cho_solve(self._factor, dual, check_finite=False)

    def divergence(self, x: Array, y: Array) -> float:
        return self(x - y)

    def step(self, anchor: Array, direction: Array) -> Array:
        return anchor - self.inverse_gradient(direction)
