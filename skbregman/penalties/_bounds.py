"""Bounds on coefficients, as an array whose two rows are the lower and the upper ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.checks import as_numbers
from .._util.typing import Array

# A coordinate within this share of a bound is at it. The compiled terms use the same share.
BOUND_ROUNDING = 1e-12


def _side(name: str, values: Any, size: int) -> Array:
    side = as_numbers(f"bounds ({name})", values, allow_infinity=True)
    if side.shape not in ((), (size,)):
        raise ValueError(
            f"The {name} bounds must be one number, or have shape ({size},), one a feature; got "
            f"{side.shape}."
        )
    return np.broadcast_to(side, size)


def check_bounds(
    bounds: Any,
    size: int,
    by_column: Callable[[str, Any, float], Any] = lambda option, side, default: side,
    name_of: Callable[[int], Any] = int,
) -> Array | None:
    """A user's bounds on so many coefficients. It is None if every one is infinite.

    `by_column` turns a side that is given by name into one that is given by position.
    """
    if bounds is None:
        return None
    is_sequence = isinstance(bounds, tuple | list) or np.ndim(bounds) > 0
    if not (is_sequence and len(bounds) == 2):
        raise ValueError(
            "bounds must be None or a pair (lower, upper), each of which is a number, has one "
            f"for each feature, or is a dict by name; got {bounds!r}."
        )
    lower, upper = (
        _side(name, end if side is None else by_column("bounds", side, end), size)
        for name, side, end in zip(("lower", "upper"), bounds, (-np.inf, np.inf))
    )
    if (wrong := np.flatnonzero((lower > 0) | (upper < 0))).size:
        j = int(wrong[0])
        raise ValueError(
            f"bounds must allow a coefficient of zero, but those of feature {name_of(j)!r} are "
            f"({lower[j]:g}, {upper[j]:g}). For a linear model, subtract a feasible coefficient "
            "times that column from y, and bound the remainder."
        )
    sides = np.array([lower, upper])
    return sides if np.isfinite(sides).any() else None


def with_signs(bounds: Array | None, positive: Array | bool, size: int) -> Array | None:
    """The bounds that also keep the coefficients of a mask, or all, from being negative."""
    if not np.any(positive):
        return bounds
    lower, upper = np.outer([-np.inf, np.inf], np.ones(size)) if bounds is None else bounds
    return np.array([np.where(positive, 0.0, lower), upper])


def room_towards(sides: Array | float, bounds: Array) -> Array:
    """How far from zero each coordinate may go, in the direction of the sign of its side."""
    return np.where(np.greater(sides, 0), bounds[1], -bounds[0])


def at_bound(x: Array, bounds: Array) -> Array:
    """Whether each nonzero coordinate has reached its bound, up to rounding."""
    return np.abs(x) >= room_towards(x, bounds) * (1 - BOUND_ROUNDING)


def snapped(coef: Array, bounds: Array) -> Array:
    """Coefficients that a change of units has left near a bound, put exactly on it."""
    for side in bounds:
        coef = np.where(np.isclose(coef, side, rtol=1e-9, atol=0.0), side + 0.0, coef)
    return np.clip(coef, *bounds)
