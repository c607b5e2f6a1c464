"""A rule together with its gamma: the shape P(t; a) of a penalty, whatever it is applied to."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._util.checks import check_number
from ._builtin import KERNELS
from ._custom import ThresholdingRule


class BuiltInShape(NamedTuple):
    """A row of the table of rules in ``_rules.pxi``, which the compiled sweeps can run."""

    name: str
    gamma: float = 1.0

    @property
    def compiled(self) -> bool:
        return True

    @property
    def linear(self) -> bool:
        """Whether it is l1."""
        return KERNELS[self.name].convex_step(self.gamma) == math.inf

    def concavity(self, level: float, scale: float) -> float:
        """The least L for which adding ``L·t²/2`` makes ``P(scale·t; level) / scale`` convex."""
        step = KERNELS[self.name].convex_step(self.gamma)
        return scale / step if step else math.inf

    def require_tangent(self) -> None:
        """Refuse a shape that a solver cannot replace by its tangent."""
        if KERNELS[self.name].slope_at_zero(self.gamma) == math.inf:
            raise ValueError(
                f"LLA and mirror descent cannot take the {self.name!r} penalty, whose slope at "
                "zero is infinite. Use another solver, or another penalty."
            )


class CustomShape(NamedTuple):
    """A user's rule, with the methods of a `BuiltInShape`."""

    rule: ThresholdingRule

    @property
    def compiled(self) -> bool:
        return False

    @property
    def linear(self) -> bool:
        return False

    def concavity(self, level: float, scale: float) -> float:
        return scale * max(self.rule.concavity(level), 0.0)

    def require_tangent(self) -> None:
        """Its slope at zero is its threshold, which is finite."""


Shape = BuiltInShape | CustomShape


def resolve_shape(penalty: object, gamma: float | None = None) -> Shape:
    """Check a `penalty` and `gamma` as users give them. This is where a name is looked up."""
    shape: Shape
    if isinstance(penalty, ThresholdingRule):
        shape, limits = CustomShape(penalty), None
    elif isinstance(penalty, str) and penalty in KERNELS:
        shape = BuiltInShape(penalty, KERNELS[penalty].default_gamma)
        limits = KERNELS[penalty].gamma_range
    else:
        hint = " Wrap a function in ThresholdingRule." if callable(penalty) else ""
        raise ValueError(
            f"penalty must be one of {', '.join(map(repr, KERNELS))} or a ThresholdingRule; "
            f"got {penalty!r}.{hint}"
        )
    if gamma is None:
        return shape
    if limits is None:
        *others, last = (repr(name) for name, kernel in KERNELS.items() if kernel.gamma_range)
        raise ValueError(
            f"gamma has no meaning with penalty={penalty!r}. Leave gamma=None, or choose "
            f"{', '.join(others)} or {last}."
        )
    check_number(f"gamma for penalty={penalty!r}", gamma, *limits, ends="()")
    return BuiltInShape(str(penalty), float(gamma))


L1, MCP = resolve_shape("l1"), resolve_shape("mcp")
