"""The public description of a penalty, for use with the engine."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import as_numbers, check_flag, check_number
from .._util.stored import Restorable
from .._util.typing import Array
from ._block import BlockPenalty
from ._custom import ThresholdingRule
from ._make import make_penalty
from ._shapes import resolve_shape


def check_penalty_weights(name: str, weights: ArrayLike | None, size: int) -> Array:
    """One nonnegative, possibly infinite, weight for each of `size` coefficients."""
    if weights is None:
        return np.ones(size)
    values = as_numbers(name, weights, allow_infinity=True)
    if values.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), one a feature; got {values.shape}.")
    if (values < 0).any():
        raise ValueError(f"{name} must not be negative: 0 frees a feature and np.inf excludes it.")
    return values


@dataclass(frozen=True, eq=False)
class Penalty(Restorable):
    """A separable penalty on a vector x.

    With v for `weights` and s for `scale`, its value is the sum over j of
    ``P(s·x_j; alpha·l1_ratio·v_j) / s + ½ alpha·(1 − l1_ratio)·v_j·x_j²``.
    The paper's ``P(ϱβ; λ)`` is ``Penalty(rule, alpha=ϱ * λ, scale=ϱ**2)``.

    Parameters
    ----------
    rule : str or ThresholdingRule
        "l1", "soft", "mcp", "scad", "hard", "l0", "capped_l1" or "bridge".
    alpha : float
        The strength. At unit step and scale, each rule's threshold is `alpha` at its default gamma.
    gamma : float, optional
        The shape of "mcp" (default 3), "scad" (3.7), "capped_l1" (0.5) or "bridge" (0.5).
    l1_ratio : float, default=1.0
        The share of `alpha` that goes to P. The rest is a ridge.
    weights : array-like, optional
        One for each coordinate. Zero frees it, and infinity pins it at zero.
    scale : float, default=1.0
        The curvature against which `gamma` is measured.
    positive : bool, default=False
        Whether negative coordinates are forbidden.

    Examples
    --------
    >>> from skbregman.penalties import Penalty
    >>> Penalty("mcp", 1.0).prox([0.5, 2.0, -4.0])
    array([ 0. ,  1.5, -4. ])
    """

    rule: str | ThresholdingRule
    alpha: float
    _: KW_ONLY
    gamma: float | None = None
    l1_ratio: float = 1.0
    weights: ArrayLike | None = None
    scale: float = 1.0
    positive: bool = False

    def __post_init__(self) -> None:
        resolve_shape(self.rule, self.gamma)
        check_number("alpha", self.alpha)
        check_number("l1_ratio", self.l1_ratio, 0.0, 1.0, "[]")
        check_number("scale", self.scale, ends="()")
        check_flag("positive", self.positive)

    @property
    def concavity(self) -> float:
        """The least L that makes the penalty plus ``L·‖x‖²/2`` convex, not counting the ridge.

        It is infinite for "l0", "capped_l1" and "bridge".
        """
        return bind(self, 1 if self.weights is None else np.size(self.weights)).concavity

    def value(self, x: ArrayLike) -> float:
        """The penalty of the vector `x`."""
        flat = as_numbers("x", x).ravel()
        return bind(self, len(flat)).value(flat)

    def slope(self, x: ArrayLike) -> Array:
        """The right derivative of each term with respect to ``|x_j|``, without the ridge."""
        flat = as_numbers("x", x).ravel()
        return bind(self, len(flat)).slope(flat).reshape(np.shape(x))

    def prox(self, z: ArrayLike, step: float = 1.0) -> Array:
        """The global minimiser of ``‖x − z‖² / (2 step)`` plus the penalty, at any step."""
        check_number("step", step, ends="()")
        flat = as_numbers("z", z).ravel()
        return bind(self, len(flat)).prox(flat, 1 / step).reshape(np.shape(z))


def bind(penalty: Penalty, size: int) -> BlockPenalty:
    """What a description stands for on vectors of one size."""
    return make_penalty(
        resolve_shape(penalty.rule, penalty.gamma),
        check_penalty_weights("weights", penalty.weights, size),
        alpha=penalty.alpha,
        l1_ratio=penalty.l1_ratio,
        scale=penalty.scale,
        positive=penalty.positive,
    )
