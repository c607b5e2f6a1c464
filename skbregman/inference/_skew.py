"""How far the likelihood behind a link lets a coefficient go, beyond what its curvature says.

A column with a few extreme values has most of its curvature in those rows. Once they are fitted,
a larger coefficient costs little, so the interval must reach further on that side.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._numerics.linalg import dot
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._linear.restriction import Restriction

# An end is looked for at these multiples of its usual distance. Beyond the last it is infinite.
MULTIPLES = 1.0, 1.1, 1.3, 1.6, 2.0, 3.0, 5.0, 10.0


def _crossing(excess: Callable[[float], float]) -> float:
    """The multiple, of at least one, at which a convex function turns positive."""
    before, below = 1.0, 0.0
    for multiple in MULTIPLES:
        if (value := excess(multiple)) >= 0:
            return before + (multiple - before) * below / (below - value) if below else 1.0
        before, below = multiple, value
    return np.inf


def reaches(
    model: LinearModel, point: SmoothPoint, columns: Array, size: float, deviations: float
) -> Array:
    """The factors by which the lower and the upper half of each column's interval must grow.

    The halves are so many standard `deviations` long, and the rows count as `size`.
    """
    hessian, factors = model.loss.hessian(point.predictor), np.ones((2, len(columns)))

    def excess(middle: Array, half: Array, target: float, multiple: float) -> float:
        return model.loss.total(middle + multiple * half) - target

    for k in range(len(columns)):
        column = Restriction(model, columns[k : k + 1]).predictor(np.ones(1))
        slope, bend = dot(point.slope, column), dot(column, hessian.product(column))
        if bend > 0:
            middle = point.predictor - slope / bend * column
            half = deviations / np.sqrt(size * bend) * column
            target = point.loss + (deviations**2 / size - slope**2 / bend) / 2
            factors[:, k] = [_crossing(partial(excess, middle, h, target)) for h in (-half, half)]
    return factors
