"""Penalties in which every coordinate is a block of its own."""

from __future__ import annotations

import numpy as np

from .._util.cached import cached
from .._util.typing import Array
from ._block import BlockPenalty, InverseStep
from ._builtin import KERNELS, Terms
from ._custom import RuleTerms
from ._shapes import BuiltInShape, CustomShape


def _as_array(inverse_step: InverseStep) -> Array:
    return inverse_step if isinstance(inverse_step, np.ndarray) else np.array([float(inverse_step)])


class Separable(BlockPenalty):
    """One term for each coordinate, compiled or tabulated."""

    @cached
    def _terms(self) -> Terms | RuleTerms:
        shape, numbers = self.shape, (self.scale, self.level)
        if isinstance(shape, CustomShape):
            if self.level > 0:
                fixed = self.fixed_ridge is not None
                ridge, weights = (1.0, self.ridges) if fixed else (self.ridge, self.ridge_weights)
                return RuleTerms(shape.rule, *numbers, ridge, self.weights, weights, self.bounds)
            # At level zero, every shape is the same.
            shape = BuiltInShape("l1")
        rule = KERNELS[shape.name], shape.gamma, *numbers, self.ridge, self.concavity
        return Terms(*rule, self.weights, self.ridge_weights, self.bounds, self.fixed_ridge)

    @property
    def compiled(self) -> Terms:
        assert isinstance(self._terms, Terms)
        return self._terms

    def sizes(self, values: Array) -> Array:
        return np.abs(values)

    def value(self, x: Array) -> float:
        return self._terms.value(x)

    def slope(self, x: Array) -> Array:
        return self._terms.slope(x)

    def curvature(self, x: Array) -> Array:
        return self._terms.curvature(x)

    def directional(self, x: Array, direction: Array) -> float:
        return self._terms.directional(x, direction)

    def prox(self, z: Array, inverse_step: InverseStep) -> Array:
        return self._terms.prox(z, _as_array(inverse_step))

    def threshold(self, inverse_step: InverseStep) -> Array:
        return self._terms.threshold(_as_array(inverse_step))

    def overshoot(self, gradient: Array, inverse_step: InverseStep) -> float:
        return self._terms.overshoot(gradient, _as_array(inverse_step))

    def residual(self, x: Array, gradient: Array, inverse_step: InverseStep) -> float:
        return self._terms.residual(x, gradient, _as_array(inverse_step))

    def stationarity_gap(self, x: Array, gradient: Array) -> float:
        return self._terms.stationarity_gap(x, gradient)
