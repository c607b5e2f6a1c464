"""The default alpha: the universal one, unless fits below it show that real effects were missed.

Each fit is scored by its deviance plus a price for its features. The j-th of p features costs
``2·log(ep/j)``, about what the j-th best of p features would gain if all were noise.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from ...design import GRAM_LIMIT
from ...losses import SMALLEST_UNIT
from .._core.smooth import SmoothPoint
from .._linear.restriction import Restriction
from .criteria import LARGEST_SHARE, Deviance, inflation, selection_price
from .levels import LevelSolver, Position
from .universal import usable_features

# Each level is this share of the last, which adds about half as many features again at most.
STEP = 0.8
# The search goes on until it has this many features more than its best fit, or half as many again.
# Correlated features may help only together.
PATIENCE = 10
# A lower level must gain this much. Less is the error of a rough solution, or not worth a feature.
NEGLIGIBLE = 0.1


def degrees_of_freedom(solver: LevelSolver, alpha: float, point: SmoothPoint) -> float:
    """The number of nonzero coefficients, less what a ridge takes from each."""
    model, support = solver.model, np.flatnonzero(point.x)
    count, ridges = int(np.count_nonzero(model.features(point.x))), solver.penalty.at(alpha).ridges
    if len(support) > GRAM_LIMIT or not ridges[support].any():
        return count
    restriction = Restriction(model, support)
    hessian = restriction.hessian(model.loss.newton_hessian(point.predictor, 0.0))
    ridges = ridges[restriction.coordinates]
    # A trace more fixes the directions that the loss ignores, such as a shift of all scores.
    hessian.flat[:: len(ridges) + 1] += ridges + 1e-9 * ridges.max()
    factor, failed = lapack.dpotrf(hessian, overwrite_a=1)
    return count if failed else count - float(ridges @ lapack.dpotri(factor)[0].diagonal())


class _Search:
    """Scores the fits of one solver."""

    def __init__(self, solver: LevelSolver, deviance: Deviance, size: float) -> None:
        self.solver, self.deviance, self.size = solver, deviance, size
        self.n_usable = int(np.count_nonzero(usable_features(solver.model, solver.penalty)))

    def counts(self, point: SmoothPoint) -> tuple[int, int]:
        """The number of features in use, and of their coefficients."""
        nonzero = self.solver.model.features(point.x) != 0
        return int(np.count_nonzero(nonzero.any(axis=0))), int(np.count_nonzero(nonzero))

    def price(self, features: float, coefficients: float) -> float:
        """A feature is searched for once. Its coefficients for further outputs cost the AIC's 2."""
        price = selection_price(features, self.n_usable) + 2 * (coefficients - features)
        return price * inflation(features, self.size) if self.deviance.estimated else price

    def score(self, alpha: float, point: SmoothPoint) -> float:
        features, coefficients = self.counts(point)
        share = degrees_of_freedom(self.solver, alpha, point) / max(coefficients, 1)
        return float(self.deviance(point.loss)) + self.price(share * features, share * coefficients)

    def next_alpha(self, alpha: float, point: SmoothPoint) -> float:
        """The next level, which skips a stretch on which the fit could not change."""
        penalty, used = self.solver.penalty.at(alpha), point.x != 0
        if penalty.ridge or penalty.slope(point.x)[used].any():
            return STEP * alpha
        entry = penalty.overshoot(point.gradient * ~used, self.solver.model.rho)
        return alpha * min(STEP, math.sqrt(STEP) * entry)


def search_below(
    solver: LevelSolver, top: Position, deviance: Deviance, size: float, least_loss: float
) -> Position | None:
    """The best fit below `top`, if it is clearly better. No fit has a loss below `least_loss`.

    `size` is the effective number of rows.
    """
    search, point, alpha = _Search(solver, deviance, size), top.point, top.alpha
    assert point is not None
    features, coefficients = search.counts(point)
    if features > LARGEST_SHARE * size:
        return None
    # With this margin, one more feature must pass the universal threshold, and the AIC's 2 on top.
    lowest = search.score(alpha, point)
    bar, best, best_features = lowest - 2 * math.log(math.e * (features + 1)), None, features
    # Below this, a level is lost in the rounding of the gradient.
    weights = solver.penalty.weights
    end = SMALLEST_UNIT * solver.model.gradient_unit / weights[weights < np.inf].max(initial=1e-300)
    while features < best_features + max(PATIENCE, best_features // 2):
        unshrunk = not solver.penalty.at(alpha).ridges[point.x != 0].any()
        if deviance(least_loss) + unshrunk * search.price(features, coefficients) >= bar:
            break
        if (lower := search.next_alpha(alpha, point)) <= end:
            break
        point, alpha = solver.advance(lower, top._replace(point=point, alpha=alpha)), lower
        features, coefficients = search.counts(point)
        if features > LARGEST_SHARE * size:
            break
        if (score := search.score(alpha, point)) < lowest - NEGLIGIBLE:
            lowest, best_features = score, features
            if score < bar:
                bar, best = score - NEGLIGIBLE, top._replace(point=point, alpha=alpha)
        elif score > lowest and features == search.n_usable:
            break
    return best
