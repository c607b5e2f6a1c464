"""Penalties on the norms of blocks of coordinates."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg import dot
from .._numerics.partition import Partition
from .._util.cached import cached
from .._util.typing import Array
from ._block import BlockPenalty, InverseStep
from ._builtin import Terms
from ._separable import Separable


def _ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or zero where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator != 0)


class Grouped(BlockPenalty):
    """A separable penalty of the blocks' norms. Its prox scales each block, and never turns it.

    An inverse step must be the same within a block.
    """

    blocks: Partition

    @cached
    def _terms(self) -> Separable:
        first, numbers = self.blocks.first, (self.scale, self.alpha, self.l1_ratio)
        fixed = None if self.fixed_ridge is None else self.fixed_ridge[first]
        weights = self.weights[first], self.ridge_weights[first]
        return Separable(self.shape, *numbers, *weights, None, fixed)

    def _of_blocks(self, inverse_step: InverseStep) -> InverseStep:
        if isinstance(inverse_step, np.ndarray):
            return inverse_step[self.blocks.first]
        return inverse_step

    def _spread(self, values: Array) -> Array:
        return values[self.blocks.index]

    def _across(self, norms: Array) -> Array:
        """The penalty's gradient in each nonzero block, as a multiple of the block."""
        ridges = np.where(norms > 0, self._terms.ridges, 0.0)
        return _ratio(self._terms.slope(norms), norms) + ridges

    def _violations(self, x: Array, gradient: Array, norms: Array) -> Array:
        return self.blocks.norms(gradient + self._spread(self._across(norms)) * x)

    @property
    def compiled(self) -> Terms:
        return self._terms.compiled

    def sizes(self, values: Array) -> Array:
        return self._spread(self.blocks.norms(values))

    def value(self, x: Array) -> float:
        return self._terms.value(self.blocks.norms(x))

    def slope(self, x: Array) -> Array:
        return self._spread(self._terms.slope(self.blocks.norms(x)))

    def curvature(self, x: Array) -> Array:
        return self._spread(self._terms.curvature(self.blocks.norms(x)))

    def directional(self, x: Array, direction: Array) -> float:
        norms, lengths = self.blocks.norms(x), self.blocks.norms(direction)
        along = np.where(norms > 0, _ratio(self.blocks.sums(x * direction), norms), lengths)
        return self._terms.directional(norms, along)

    def prox(self, z: Array, inverse_step: InverseStep) -> Array:
        norms = self.blocks.norms(z)
        shares = _ratio(self._terms.prox(norms, self._of_blocks(inverse_step)), norms)
        return z * self._spread(shares) + 0.0

    def threshold(self, inverse_step: InverseStep) -> Array:
        return self._spread(self._terms.threshold(self._of_blocks(inverse_step)))

    def overshoot(self, gradient: Array, inverse_step: InverseStep) -> float:
        return self._terms.overshoot(self.blocks.norms(gradient), self._of_blocks(inverse_step))

    def residual(self, x: Array, gradient: Array, inverse_step: InverseStep) -> float:
        if not np.isfinite(dot(gradient, gradient)):
            return np.inf
        moves = self.blocks.norms(x - self.prox(x - gradient / inverse_step, inverse_step))
        rho, norms = self._of_blocks(inverse_step), self.blocks.norms(x)
        if (short := moves < 1e-10 * norms).any():
            # So short a move is mostly rounding. The slope that causes it is still exact.
            exact = self._violations(x, gradient, norms) / (rho + self._terms.ridges)
            moves = np.where(short, exact, moves)
        return float((rho * moves).max(initial=0.0))

    def stationarity_gap(self, x: Array, gradient: Array) -> float:
        norms = self.blocks.norms(x)
        gaps = self._violations(x, gradient, norms)
        return float(np.where(norms > 0, gaps, gaps - self._terms.slope(norms)).max(initial=0.0))
