"""The penalty as every solver sees it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._numerics.partition import Partition
from .._util.typing import Array
from ._bounds import at_bound, room_towards
from ._builtin import Terms
from ._compiled import CompiledPenalty, Support
from ._shapes import L1, Shape

Self = TypeVar("Self", bound="BlockPenalty")
# One number, or one for each coordinate.
InverseStep = Array | float


@dataclass(frozen=True, eq=False)
class BlockPenalty(ABC):
    """``Σ_b P(scale·‖x_b‖; level·weights_b) / scale + ½ ridge·Σ_j ridge_weights_j·x_j²``.

    The first sum is over blocks of coordinates, which are kept or dropped whole. A coordinate on
    its own is a block of one. Every array here has an entry for each coordinate, which repeats its
    block's value, and every set of indices is made of whole blocks. A subclass may cache what it
    derives from the fields as `_terms`.

    Attributes
    ----------
    alpha, l1_ratio : float
        `level` is their product, and `ridge` is the rest of `alpha`.
    weights : ndarray
        Zero frees a block, and infinity pins it at zero.
    bounds : ndarray of shape (2, n_coordinates) or None
        The lowest and the highest value of each coordinate, with zero between them.
    fixed_ridge : ndarray or None
        For each coordinate, a further ridge that does not change with alpha.
    blocks : Partition or None
        None if every coordinate is a block of its own.
    """

    shape: Shape
    scale: float
    alpha: float
    l1_ratio: float
    weights: Array
    ridge_weights: Array
    bounds: Array | None
    fixed_ridge: Array | None = None
    blocks: Partition | None = None

    @property
    def level(self) -> float:
        return self.alpha * self.l1_ratio

    @property
    def ridge(self) -> float:
        return self.alpha * (1 - self.l1_ratio)

    @property
    def ridges(self) -> Array:
        """The whole ridge of each coordinate."""
        ridges = self.ridge * self.ridge_weights if self.ridge else np.zeros(len(self.weights))
        return ridges if self.fixed_ridge is None else ridges + self.fixed_ridge

    @property
    def concavity(self) -> float:
        """The least L for which adding ``L·‖x‖²/2`` makes the penalty convex, the ridge aside."""
        return self.shape.concavity(self.level, self.scale) if self.level else 0.0

    # --- Related penalties, on the same blocks ---

    def replace(self: Self, **changes: Any) -> Self:
        """A copy with some fields changed. Paths make many, so it bypasses `__init__`."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **changes)
        copy.__dict__.pop("_terms", None)
        return copy

    def at(self: Self, alpha: float) -> Self:
        """The same penalty at another alpha."""
        return self.replace(alpha=alpha)

    def over(self: Self, divisor: float) -> Self:
        """A built-in penalty divided by a number."""
        fixed = None if self.fixed_ridge is None else self.fixed_ridge / divisor
        return self.replace(
            scale=self.scale / divisor, alpha=self.alpha / divisor, fixed_ridge=fixed
        )

    def only(self: Self, allowed: Array) -> Self:
        """Only the fixed ridge on the coordinates of a mask, and the others pinned at zero."""
        return self.replace(alpha=0.0, weights=np.where(allowed, 0.0, np.inf))

    def with_shape(self: Self, shape: Shape) -> Self:
        """Another shape with the same weights, which gets the whole of alpha."""
        return self.replace(shape=shape, l1_ratio=1.0)

    def tangent(self: Self, x: Array) -> Self:
        """The weighted l1 penalty with this one's slopes at `x`, and the same ridge."""
        if self.level == 0:
            return self
        return self.replace(shape=L1, scale=1.0, weights=self.slope(x) / self.level)

    def take(self: Self, index: Array | slice) -> Self:
        """The terms of some blocks."""
        return self.replace(
            weights=self.weights[index],
            ridge_weights=self.ridge_weights[index],
            bounds=None if self.bounds is None else np.ascontiguousarray(self.bounds[:, index]),
            fixed_ridge=None if self.fixed_ridge is None else self.fixed_ridge[index],
            blocks=self.blocks and Partition(np.ascontiguousarray(self.blocks.index[index])),
        )

    def tiled(self: Self, levels: Array) -> Self:
        """The terms once for each of `levels`, a factor of the level and, squared, of the ridge."""
        assert self.fixed_ridge is None and self.blocks is None
        return self.replace(
            weights=np.outer(levels, self.weights).ravel(),
            ridge_weights=np.outer(levels**2, self.ridge_weights).ravel(),
            bounds=None if self.bounds is None else np.tile(self.bounds, len(levels)),
        )

    # --- What follows from the rest ---

    def project(self, x: Array) -> Array:
        """The nearest point that meets the constraints."""
        x = np.where(np.isinf(self.weights), 0.0, x)
        return x if self.bounds is None else np.clip(x, *self.bounds)

    def room(self, sides: Array | float) -> Array:
        """`room_towards` for this penalty's bounds, which is infinite if it has none."""
        if self.bounds is None:
            return np.full(len(self.weights), np.inf)
        return room_towards(sides, self.bounds)

    def loose(self, x: Array) -> Array:
        """A mask of the coordinates that are held neither at zero nor at a bound."""
        if self.bounds is None:
            return self.sizes(x) != 0
        return (x != 0) & ~at_bound(x, self.bounds)

    def values(self, x: Array, alphas: Array) -> Array:
        """`value` at each of some alphas."""
        if self.shape.compiled:
            return CompiledPenalty(self).values(x, alphas)
        return np.array([self.at(alpha).value(x) for alpha in alphas])

    def gap(self, x: Array, at: Array) -> float:
        """The generalized Bregman function."""
        return self.value(x) - self.value(at) - self.directional(at, x - at)

    def support(self, x: Array) -> tuple[Array, Support]:
        """The `loose` coordinates, a block after another, and the penalty's derivatives there."""
        index = np.flatnonzero(self.loose(x))
        starts = np.arange(len(index) + 1, dtype=np.intp)
        if self.blocks is not None:
            chosen = np.unique(self.blocks.index[index])
            index = self.blocks.entries(chosen)
            starts = np.append(starts[:1], np.cumsum(self.blocks.counts[chosen]))
        first = index[starts[:-1]]
        derivatives = self.slope(x)[first] + self.ridges[first] * self.sizes(x)[first]
        return index, Support(starts, x[index], derivatives, self.curvature(x)[first])

    # --- What a kind of block must define ---

    @property
    @abstractmethod
    def compiled(self) -> Terms:
        """The term of each block, for the compiled sweeps. Only a built-in shape has it."""

    @abstractmethod
    def sizes(self, values: Array) -> Array:
        """For each coordinate, the norm of its block of a vector."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """The sum of the terms; infinite where a constraint is broken."""

    @abstractmethod
    def slope(self, x: Array) -> Array:
        """The right derivative of each term in its block's norm, without the ridge."""

    @abstractmethod
    def curvature(self, x: Array) -> Array:
        """The second derivative of each term in its block's norm, away from the kinks."""

    @abstractmethod
    def directional(self, x: Array, direction: Array) -> float:
        """The one-sided derivative at `x`. Infinite if l0 or bridge is to leave zero."""

    @abstractmethod
    def prox(self, z: Array, inverse_step: InverseStep) -> Array:
        """The global minimiser of ``inverse_step·(x − z)²/2`` plus the penalty."""

    @abstractmethod
    def threshold(self, inverse_step: InverseStep) -> Array:
        """The size of gradient that moves each block off zero."""

    @abstractmethod
    def overshoot(self, gradient: Array, inverse_step: InverseStep) -> float:
        """The largest ratio of a gradient to its threshold, over the penalised blocks."""

    @abstractmethod
    def residual(self, x: Array, gradient: Array, inverse_step: InverseStep) -> float:
        """``‖ρ(x − T(x))‖∞`` for the thresholding map T."""

    @abstractmethod
    def stationarity_gap(self, x: Array, gradient: Array) -> float:
        """The steepest rate at which moving one block lowers loss plus penalty."""
