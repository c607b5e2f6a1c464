"""The contract between the loop and a surrogate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._numerics.linalg import EPS
from ..._util.typing import Array
from ...bregman import Euclidean, Geometry


class Point:
    """An iterate as a surrogate's methods receive it. The array is in the attribute `x`.

    The ready surrogates attach what they have computed at a point, so that it is computed once.
    """

    def __init__(self, x: Array) -> None:
        self.x = x

    def _towards(self, other: Any, weight: float) -> Point:
        """The point ``self + weight·(other − self)``."""
        return Point(self.x + weight * (other.x - self.x))


def resolvable(residual: float, x: Array, inverse_step: float) -> float:
    """A residual, raised to the least that rounding in `x` lets a step reveal.

    A step so short that it changes nothing would otherwise pass for a fixed point.
    """
    return max(residual, inverse_step * EPS * float(np.abs(x).max()) / 2)


class Surrogate(ABC):
    """The base class of the surrogates that :func:`minimize` takes.

    To minimise f, a surrogate replaces a part ψ₀ of it by its tangent at a point `at`, and adds a
    proximity term in some geometry φ::

        g(x) = f(x) − Δψ₀(x, at) + inverse_step · Dφ(x, anchor)

    A plain iteration has `anchor` equal to `at`. A subclass defines :meth:`objective`, :meth:`gap`
    and :meth:`step`, and gets the line search and both accelerations from the loop.

    Attributes
    ----------
    geometry : skbregman.bregman.Geometry
        φ. Euclidean unless a subclass sets another.
    majorizes : bool
        Whether ψ₀ is concave, so that g lies above f with no proximity term. The plain iteration
        then runs with an inverse step of zero.
    """

    geometry: Geometry = Euclidean()
    majorizes: bool = False
    # Whether `gap` stays accurate for steps so short that the objective cannot tell them apart.
    _exact_gap = False
    _last: tuple[Point, float, Point] | None = None

    @abstractmethod
    def objective(self, point: Point) -> float:
        """f at ``point.x``; infinite outside its domain."""

    @abstractmethod
    def gap(self, point: Point, at: Point) -> float:
        """``Δψ₀(point.x, at.x)``, the error of the tangent."""

    @abstractmethod
    def step(self, at: Point, anchor: Point, inverse_step: float) -> Array | Point:
        """The minimiser of g, as a new array."""

    def residual(self, point: Point, inverse_step: float) -> float:
        """``‖ρ(x − T(x))‖∞`` for the plain step T. If `majorizes`, ρ counts as at least one."""
        image = self._map(point, point, inverse_step)
        scale = max(inverse_step, 1.0) if self.majorizes else inverse_step
        return resolvable(scale * float(np.abs(point.x - image.x).max()), point.x, inverse_step)

    def _point(self, x: Array) -> Point:
        return Point(x)

    def _map(self, at: Point, anchor: Point, inverse_step: float) -> Point:
        """`step`, checked. The last plain step is kept, since the residual takes it too."""
        last = self._last
        if at is anchor and last is not None and last[0] is at and last[1] == inverse_step:
            return last[2]
        image = self.step(at, anchor, inverse_step)
        if not isinstance(image, Point):
            if not isinstance(image, np.ndarray) or image.shape != at.x.shape:
                got = f"shape {image.shape}" if isinstance(image, np.ndarray) else repr(image)
                raise ValueError(
                    f"{type(self).__name__}.step must return an array of shape {at.x.shape}, "
                    f"like x0; got {got}."
                )
            image = self._point(image.astype(np.float64, order="C", copy=False))
        if at is anchor:
            self._last = at, inverse_step, image
        return image

    def _kept_gap(self, old: Point, new: Point) -> float:
        """``Δ(old, new)`` of f − ψ₀. Zero bounds it from below whenever that part is convex."""
        return 0.0

    def _error(self, old: Point, new: Point, inverse_step: float, decrease: float) -> float:
        """The paper's optimisation error, twice the symmetrised Δψ plus Δf."""
        error = self._kept_gap(old, new) - self.gap(new, old)
        if inverse_step:
            divergence = self.geometry.divergence
            error += inverse_step * (divergence(old.x, new.x) + divergence(new.x, old.x))
        # Where a term is infinite, as with the slope of l0 at zero, the bound itself stands in.
        return error if np.isfinite(error) else decrease
