"""The penalty as the solvers see it: one term for each coordinate of a fixed-size problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._util.cached import cached
from .._util.checks import check_number
from .._util.typing import Array
from ._builtin import Terms
from ._rule import RuleTerms, ThresholdingRule

# name: (kernel, default gamma, lowest and highest gamma). Without a range, gamma is not a choice.
BUILT_IN: dict[str, tuple[str, float, tuple[float, float] | None]] = {
    "l1": ("l1", 1.0, None),
    "soft": ("l1", 1.0, None),
    "mcp": ("mcp", 3.0, (0.0, math.inf)),
    "scad": ("scad", 3.7, (1.0, math.inf)),
    "hard": ("mcp", 1.0, None),
    "l0": ("l0", 1.0, None),
    "capped_l1": ("capped_l1", 0.5, (0.0, math.inf)),
    "bridge": ("bridge", 0.5, (0.0, 1.0)),
}


def resolve_rule(penalty: Any, gamma: Any) -> tuple[str | ThresholdingRule, float]:
    """Check a `penalty` and `gamma` as users give them, and return the rule and its shape."""
    if isinstance(penalty, ThresholdingRule):
        rule: str | ThresholdingRule = penalty
        default, limits = 1.0, None
    elif isinstance(penalty, str) and penalty in BUILT_IN:
        rule, default, limits = BUILT_IN[penalty]
    else:
        hint = " Wrap a function in ThresholdingRule." if callable(penalty) else ""
        raise ValueError(
            f"penalty must be one of {', '.join(map(repr, BUILT_IN))} or a ThresholdingRule; "
            f"got {penalty!r}.{hint}"
        )
    if gamma is None:
        return rule, default
    if limits is None:
        raise ValueError(
            f"gamma has no meaning with penalty={penalty!r}. Leave gamma=None, or choose "
            "'mcp', 'scad', 'capped_l1' or 'bridge'."
        )
    check_number(f"gamma for penalty={penalty!r}", gamma, *limits, ends="()")
    return rule, float(gamma)


def _as_array(inverse_step: Array | float) -> Array:
    return inverse_step if isinstance(inverse_step, np.ndarray) else np.array([float(inverse_step)])


class Separable:
    """``Σ P(scale·|x_j|; level·weights_j) / scale + ½ ridge·ridge_weights_j·x_j²``.

    An infinite weight pins a coordinate at zero, and `positive` masks those that may not be
    negative. An `inverse_step` is a number, or an array with one for each coordinate.
    """

    def __init__(
        self,
        rule: str | ThresholdingRule,
        gamma: float,
        scale: float,
        alpha: float,
        l1_ratio: float,
        weights: Array,
        positive: Array,
        ridge_weights: Array | None = None,
    ) -> None:
        self.rule, self.gamma, self.scale = rule, gamma, scale
        self.alpha, self.l1_ratio = alpha, l1_ratio
        self.level, self.ridge = alpha * l1_ratio, alpha * (1 - l1_ratio)
        self.weights, self.positive = weights, positive
        self.ridge_weights = weights if ridge_weights is None else ridge_weights

    def _with(
        self, alpha: float, weights: Array, positive: Array, ridge_weights: Array
    ) -> Separable:
        shape = self.rule, self.gamma, self.scale
        return Separable(*shape, alpha, self.l1_ratio, weights, positive, ridge_weights)

    def at(self, alpha: float) -> Separable:
        """The same penalty at another level."""
        return self._with(alpha, self.weights, self.positive, self.ridge_weights)

    def take(self, index: Array | slice) -> Separable:
        """The terms of some coordinates."""
        parts = self.weights[index], self.positive[index], self.ridge_weights[index]
        return self._with(self.alpha, *parts)

    def tiled(self, levels: Array) -> Separable:
        """The terms once for each of `levels`, a factor of the level and, squared, of the ridge."""
        weights, ridge = np.outer(levels, self.weights), np.outer(levels**2, self.ridge_weights)
        positive = np.tile(self.positive, len(levels))
        return self._with(self.alpha, weights.ravel(), positive, ridge.ravel())

    def over(self, divisor: float) -> Separable:
        """A built-in penalty divided by a number."""
        numbers = self.gamma, self.scale / divisor, self.alpha / divisor, self.l1_ratio
        return Separable(self.rule, *numbers, self.weights, self.positive, self.ridge_weights)

    def only(self, allowed: Array) -> Separable:
        """No penalty on the coordinates of a mask, and the others pinned at zero."""
        return self._with(0.0, np.where(allowed, 0.0, np.inf), self.positive, self.ridge_weights)

    def as_rule(self, rule: str, gamma: float = 1.0) -> Separable:
        """Another built-in rule with the same weights, and no ridge."""
        return Separable(rule, gamma, self.scale, self.alpha, 1.0, self.weights, self.positive)

    def tangent(self, x: Array) -> Separable:
        """The weighted l1 penalty with this one's slopes at `x`, and the same ridge."""
        if self.level == 0:
            return self
        weights = self.slope(x) / self.level
        return Separable(
            "l1", 1.0, 1.0, self.alpha, self.l1_ratio, weights, self.positive, self.ridge_weights
        )

    @property
    def concavity(self) -> float:
        """The least L for which adding ``L·x²/2`` makes a term convex, the ridge aside."""
        if self.level == 0 or self.rule == "l1":
            return 0.0
        if isinstance(self.rule, ThresholdingRule):
            return self.scale * max(self.rule.concavity(self.level), 0.0)
        if self.rule in ("mcp", "scad"):
            return self.scale / (self.gamma - (self.rule == "scad"))
        return math.inf

    @cached
    def terms(self) -> Any:
        """The compiled or tabulated functions of each coordinate."""
        numbers = self.scale, self.level, self.ridge
        if isinstance(self.rule, ThresholdingRule) and self.level > 0:
            return RuleTerms(self.rule, *numbers, self.weights, self.ridge_weights, self.positive)
        arrays = self.weights, self.ridge_weights, self.positive.view(np.uint8)
        rule = self.rule if isinstance(self.rule, str) else "l1"
        return Terms(rule, self.gamma, *numbers, self.concavity, *arrays)

    def value(self, x: Array) -> float:
        """The sum of the terms; infinite where a constraint is broken."""
        return self.terms.value(x)

    def slope(self, x: Array) -> Array:
        """The right derivative of each term in ``|x_j|``, without the ridge."""
        return self.terms.slope(x)

    def curvature(self, x: Array) -> Array:
        """The second derivative of each term, away from its kinks."""
        return self.terms.curvature(x)

    def prox(self, z: Array, inverse_step: Array | float) -> Array:
        """The global minimiser of ``inverse_step·(x − z)²/2`` plus the penalty."""
        return self.terms.prox(z, _as_array(inverse_step))

    def threshold(self, inverse_step: Array | float) -> Array:
        """The size of gradient that moves each coordinate off zero."""
        return self.terms.threshold(_as_array(inverse_step))

    def residual(self, x: Array, gradient: Array, inverse_step: Array | float) -> float:
        """``‖ρ(x − T(x))‖∞`` for the thresholding map T."""
        return self.terms.residual(x, gradient, _as_array(inverse_step))

    def overshoot(self, gradient: Array, inverse_step: Array | float) -> float:
        """The largest ratio of a gradient to its threshold, over the penalised coordinates."""
        return self.terms.overshoot(gradient, _as_array(inverse_step))

    def project(self, x: Array) -> Array:
        """The nearest point that meets the constraints."""
        return np.where(np.isinf(self.weights) | (self.positive & (x < 0)), 0.0, x)

    def stationarity_gap(self, x: Array, gradient: Array) -> float:
        """The steepest rate at which moving one coordinate lowers loss plus penalty."""
        return self.terms.stationarity_gap(x, gradient)

    def directional(self, x: Array, direction: Array) -> float:
        """The one-sided derivative at `x`. Infinite if `l0` or `bridge` is to leave zero."""
        return self.terms.directional(x, direction)

    def gap(self, x: Array, at: Array) -> float:
        """The generalized Bregman function."""
        return self.value(x) - self.value(at) - self.directional(at, x - at)
