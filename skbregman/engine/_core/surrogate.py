"""The contract between the loop and a surrogate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar, cast

import numpy as np

from ..._numerics.linalg import EPS
from ..._util.typing import Array
from ...bregman import Euclidean, Geometry

P = TypeVar("P", bound="Point")


class Point:
    """An iterate as a surrogate's methods receive it. The array is in the attribute `x`.

    The ready surrogates attach what they have computed at a point, so that it is computed once.
    """

    def __init__(self, x: Array) -> None:
        self.x = x

    def towards(self: P, other: P, weight: float) -> P:
        """The point ``self + weight·(other − self)``.

        :meta private:
        """
        return cast(P, Point(self.x + weight * (other.x - self.x)))


def resolvable(residual: float, x: Array, inverse_step: float) -> float:
    """A residual, raised to the least that rounding in `x` lets a step reveal.

    A step so short that it changes nothing would otherwise pass for a fixed point.
    """
    return max(residual, inverse_step * EPS * float(np.abs(x).max()) / 2)


class Surrogate(ABC, Generic[P]):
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

    @abstractmethod
    def objective(self, point: P) -> float:
        """f at ``point.x``; infinite outside its domain."""

    @abstractmethod
    def gap(self, point: P, at: P) -> float:
        """``Δψ₀(point.x, at.x)``, the error of the tangent."""

    @abstractmethod
    def step(self, at: P, anchor: P, inverse_step: float) -> Array | P:
        """The minimiser of g, as a new array."""

    def residual(self, point: P, inverse_step: float) -> float:
        """``‖ρ(x − T(x))‖∞`` for the plain step T. If `majorizes`, ρ counts as at least one."""
        step: Array | Point = self.step(point, point, inverse_step)
        image = _as_point(step, point, type(self).__name__, Point)
        return _step_length(self, point, image, inverse_step)


def _as_point(step: Array | P, at: Point, name: str, make: Callable[[Array], P]) -> P:
    if isinstance(step, Point):
        return step
    if not isinstance(step, np.ndarray) or step.shape != at.x.shape:
        got = f"shape {step.shape}" if isinstance(step, np.ndarray) else repr(step)
        raise ValueError(
            f"{name}.step must return an array of shape {at.x.shape}, like x0; got {got}."
        )
    return make(step.astype(np.float64, order="C", copy=False))


def _step_length(surrogate: Surrogate, point: Point, image: Point, inverse_step: float) -> float:
    scale = max(inverse_step, 1.0) if surrogate.majorizes else inverse_step
    return resolvable(scale * float(np.abs(point.x - image.x).max()), point.x, inverse_step)


class Method(Surrogate[P]):
    """A surrogate with all that the loop asks of one. The package's own surrogates derive from it.

    Attributes
    ----------
    exact_gap : bool
        Whether `gap` stays accurate for steps so short that the objective cannot tell them apart.
    """

    exact_gap = False
    _last: tuple[P, float, P] | None = None

    @property
    def label(self) -> str:
        """What error messages call it."""
        return type(self).__name__

    def make_point(self, x: Array) -> P:
        """The kind of point that the other methods take."""
        return cast(P, Point(x))

    def image(self, at: P, anchor: P, inverse_step: float) -> P:
        """`step`, checked. The last plain step is kept, since the residual may take it too."""
        last = self._last
        if at is anchor and last is not None and last[0] is at and last[1] == inverse_step:
            return last[2]
        image = _as_point(self.step(at, anchor, inverse_step), at, self.label, self.make_point)
        if at is anchor:
            self._last = at, inverse_step, image
        return image

    def end_run(self) -> None:
        """Let go of the points of a run."""
        self._last = None

    def residual(self, point: P, inverse_step: float) -> float:
        return _step_length(self, point, self.image(point, point, inverse_step), inverse_step)

    def kept_gap(self, old: P, new: P) -> float:
        """``Δ(old, new)`` of f − ψ₀. Zero bounds it from below whenever that part is convex."""
        return 0.0

    def step_error(self, old: P, new: P, inverse_step: float, decrease: float) -> float:
        """The paper's optimisation error, twice the symmetrised Δψ plus Δf."""
        error = self.kept_gap(old, new) - self.gap(new, old)
        if inverse_step:
            divergence = self.geometry.divergence
            error += inverse_step * (divergence(old.x, new.x) + divergence(new.x, old.x))
        # Where a term is infinite, as with the slope of l0 at zero, the bound itself stands in.
        return error if np.isfinite(error) else decrease


class ExactSteps(Method[P]):
    """A method that linearises nothing: each step lowers the objective itself."""

    exact_gap = True

    def gap(self, point: P, at: P) -> float:
        return 0.0

    def step_error(self, old: P, new: P, inverse_step: float, decrease: float) -> float:
        return decrease


class _Adapted(Method[Point]):
    """A user's surrogate, whose own attributes cannot clash with those of a `Method`."""

    def __init__(self, surrogate: Surrogate[Point]) -> None:
        self._surrogate = surrogate
        self.geometry, self.majorizes = surrogate.geometry, surrogate.majorizes

    @property
    def label(self) -> str:
        return type(self._surrogate).__name__

    def objective(self, point: Point) -> float:
        return self._surrogate.objective(point)

    def gap(self, point: Point, at: Point) -> float:
        return self._surrogate.gap(point, at)

    def step(self, at: Point, anchor: Point, inverse_step: float) -> Array | Point:
        return self._surrogate.step(at, anchor, inverse_step)

    def residual(self, point: Point, inverse_step: float) -> float:
        own = self._surrogate.residual
        if getattr(own, "__func__", None) is Surrogate.residual:
            return super().residual(point, inverse_step)
        return own(point, inverse_step)


def as_method(surrogate: Surrogate[P]) -> Method[P]:
    """Any surrogate, as the loop runs it."""
    if isinstance(surrogate, Method):
        return surrogate
    return cast(Method[P], _Adapted(cast(Surrogate[Point], surrogate)))
