"""Minima of functions of one variable, from their derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from .._util.typing import Array

# Doublings or halvings that span the whole range of float64.
FULL_RANGE = 2100


def downhill_root(slope: Callable[[float], float], start: float, curvature: float = 1.0) -> float:
    """The nearest minimum downhill from `start`, or NaN if the function falls without end.

    The first step is Newton's for the given curvature. The slope may be NaN outside a domain.
    """
    first = slope(start)
    if first == 0:
        return start
    near, step = start, -first / curvature
    for _ in range(FULL_RANGE):
        far = start + step
        if not math.isfinite(far):
            break
        found = slope(far)
        if not math.isfinite(found):
            start, step = near, (far - near) / 2
        elif math.copysign(1.0, first) * found <= 0:
            return float(brentq(slope, near, far, xtol=1e-15 * abs(far) or 1e-300, disp=False))
        else:
            near, step = far, 2 * step
    return math.nan


def least_values(
    value: Callable[[Array], Array], slope: Callable[[Array], Array], start: Array, step: float
) -> Array:
    """For each entry, about the least value downhill from `start`. The entries are independent.

    A step doubles while it lowers the value, until one fails. From then on, failures halve it.
    """
    x, best = start, value(start)
    steps, growth = np.full(len(x), step), np.full(len(x), 2.0)
    # Enough to grow a step 2⁴⁰ times, and then to find half of the digits of the minimiser.
    for _ in range(160):
        trial = x - np.sign(slope(x)) * steps
        found = value(trial)
        better = np.isfinite(found) & (found < best)
        x, best = np.where(better, trial, x), np.where(better, found, best)
        growth[~better] = 1.0
        steps *= np.where(better, growth, 0.5)
    return best
