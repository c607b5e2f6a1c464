"""How the likelihood behind a link differs, along one column, from what its curvature says.

A column with a few extreme values, such as a rare indicator, has most of its curvature in those
rows, and it changes fast as they are fitted. So the quadratic can promise too much of a gain. And
once they are fitted, a larger coefficient costs little, so an interval must reach further.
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
from ..losses import Hessian

# An end is looked for at these multiples of its usual distance. Beyond the last it is infinite.
MULTIPLES = 1.0, 1.1, 1.3, 1.6, 2.0, 3.0, 5.0, 10.0
# The best coefficient is looked for at these shares of the quadratic's.
SHARES = 2.0 ** -np.linspace(7, -0.5, 16)
# So much of an overstatement is let pass. It goes either way in ordinary columns, and to count it
# in one way alone would cost power. That of a rare indicator is several times as large.
SLACK = 0.2


def overstatement(
    model: LinearModel, point: SmoothPoint, hessian: Hessian, column: Array, held: float
) -> tuple[float, float]:
    """What a column gains by the quadratic over its true gain, and the true best over its best.

    The point has the coefficient `held` for it. Both are one unless the quadratic gains more.
    """
    if not (bend := dot(column, hessian.product(column))) > 0:
        return 1.0, 1.0
    best = held - dot(point.slope, column) / bend
    moves = np.append(0.0, SHARES * best) - held
    losses = model.loss.kernel.totals((point.predictor + moves[:, None] * column)[:, None])
    gains = np.nan_to_num(losses[0] - losses[1:], nan=-np.inf)
    k = min(max(int(gains.argmax()), 1), len(SHARES) - 2)
    gain, share = float(gains.max()), float(SHARES[gains.argmax()])
    if (curve := 2 * gains[k] - gains[k - 1] - gains[k + 1]) > 0 and gains[k] == gain:
        # The top of the parabola through the best three.
        shift = (gains[k + 1] - gains[k - 1]) / (2 * curve)
        gain, share = gain + curve * shift**2 / 2, share * (SHARES[1] / SHARES[0]) ** shift
    if not 0 < gain < (promised := bend * best**2 / 2):
        return 1.0, 1.0
    return max(promised / gain - SLACK, 1.0), min(share, 1.0)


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
