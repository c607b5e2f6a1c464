"""The default alpha: that of chance, unless fits below it show that real effects were missed.

Each fit is scored by its deviance plus a price for its features. The j-th of p features costs
``2·log(ep/j)``, about what the j-th best of p features would gain if all were noise.

Unpenalised features are not counted, and a coefficient that a ridge shrinks counts as less than
one. The further coefficients of a group, or of a feature with many classes, cost 2 each. The price
rises as features use up the rows of a numeric response, or the events of survival times. The
default solver makes the choice, whichever then fits the result, and MCP stands in for a user's own
penalty.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from ..._util.typing import Array
from ...losses import SMALLEST_UNIT
from .._core.smooth import SmoothPoint
from .._linear.linear_model import Usage
from .._linear.restriction import Restriction
from .criteria import LARGEST_SHARE, Deviance, inflation, selection_price
from .solver import PathSolver, Start

# Each alpha is this share of the last, which adds about half as many features again at most.
STEP = 0.8
# The search goes on until it has this many features more than its best fit, or half as many again.
# Correlated features may help only together.
PATIENCE = 10
# A lower alpha must gain this much. Less is the error of a rough solution, or not worth a feature.
NEGLIGIBLE = 0.1
# Beyond so many coefficients, their degrees of freedom are dear to compute. Under a fixed ridge,
# the share that they had at that size is kept.
MANY = 1000
# A rough fit that separates some rows has no curvature left there, and its features would be free
# of charge. So this share of the safe curvature is kept.
DAMPING = 0.002
# A feature whose chance gradient has r times the usual variance gains r times as much by chance. So
# it costs this much more for each unit of r − 1, which is twice the charge of Takeuchi's criterion.
UNEVEN_PRICE = 4.0


def degrees_of_freedom(solver: PathSolver, alpha: float, point: SmoothPoint) -> float:
    """The number of nonzero coefficients, less what a ridge takes from each."""
    model, support = solver.model, np.flatnonzero(point.x)
    count, ridges = int(np.count_nonzero(model.features(point.x))), solver.penalty.at(alpha).ridges
    if len(support) > model.design.gram_limit or not ridges[support].any():
        return count
    restriction = Restriction(model, support)
    hessian = restriction.hessian(model.loss.newton_hessian(point.predictor, DAMPING))
    ridges = ridges[restriction.coordinates]
    # A trace more fixes the directions that the loss ignores, such as a shift of all scores.
    hessian.flat[:: len(ridges) + 1] += ridges + 1e-9 * ridges.max()
    factor, failed = lapack.dpotrf(hessian, overwrite_a=1)
    return count if failed else count - float(ridges @ lapack.dpotri(factor)[0].diagonal())


class _Search:
    """Scores the fits of one solver."""

    def __init__(self, solver: PathSolver, deviance: Deviance, ratios: Array | float) -> None:
        self.solver, self.deviance = solver, deviance
        design, weights = solver.model.design, solver.model.features(solver.penalty.weights)[0]
        self._has_ridge = bool(solver.penalty.ridges.any())
        self._share, self._measured = 1.0, 0
        self.n_free = design.count_groups(weights == 0)
        self.n_usable = design.count_groups(weights < np.inf)
        # A likelihood knows its own noise in each row. An estimated one is only right on average.
        excess = (ratios - 1) * (weights > 0) * deviance.estimated
        self._surcharges = UNEVEN_PRICE * excess / design.group_sizes

    def usage(self, alpha: float, point: SmoothPoint) -> Usage:
        """What is in use. Beyond a block's norm, its coefficients count as far as they are free.

        That is Yuan and Lin's estimate of the group lasso's degrees of freedom.
        """
        model, usage = self.solver.model, self.solver.model.usage(point.x)
        if model.blocks is None or not usage.groups:
            return usage
        penalty = self.solver.penalty.at(alpha)
        held = model.loss.null.curvature / model.curvature * model.rho * penalty.sizes(point.x)
        slope, counts = penalty.slope(point.x), model.blocks.counts[model.blocks.index]
        shrunk = np.where(held > 0, (1 - 1 / counts) / (1 + held / slope), 0.0)
        share = 1 - float(model.features(shrunk).sum()) / usage.coefficients
        columns = max(share * usage.columns, usage.groups)
        return Usage(usage.groups, columns, share * usage.coefficients)

    def price(self, groups: float, columns: float, coefficients: float) -> float:
        """A feature or a group is searched for once. Its further coefficients cost the AIC's 2."""
        further = max(self.deviance.share * coefficients - groups, 0.0)
        price = (
            selection_price(max(groups - self.n_free, 0), self.n_usable - self.n_free) + 2 * further
        )
        return price * inflation(columns, self.deviance.rows)

    def _is_steady(self, count: float) -> bool:
        """Whether the share that the ridge leaves of so many coefficients hardly changes."""
        return not self._has_ridge or (count > MANY and not self.solver.penalty.ridge)

    def score(self, alpha: float, point: SmoothPoint, usage: Usage) -> float:
        used = self.solver.model.features(point.x) != 0
        count = int(used.sum())
        if not self._is_steady(min(count, self._measured)):
            self._share = degrees_of_freedom(self.solver, alpha, point) / max(count, 1)
            self._measured = count
        price = self.price(*(self._share * size for size in usage))
        price += self._share * float((self._surcharges * used.any(axis=0)).sum())
        return float(self.deviance(point.loss)) + price

    def least_price(self, usage: Usage) -> float:
        """What any lower alpha will cost, after the last fit that was scored."""
        steady = self._is_steady(usage.coefficients)
        return self.price(*(self._share * size for size in usage)) if steady else 0.0

    def next_alpha(self, alpha: float, point: SmoothPoint) -> float:
        """The next alpha, which skips a stretch on which the fit could not change."""
        penalty, used = self.solver.penalty.at(alpha), point.x != 0
        if penalty.ridge or penalty.slope(point.x)[used].any():
            return STEP * alpha
        entry = penalty.overshoot(point.gradient * ~used, self.solver.model.rho)
        return alpha * min(STEP, math.sqrt(STEP) * entry)


def search_below(
    solver: PathSolver,
    top: Start,
    deviance: Deviance,
    size: float,
    least_loss: float,
    ratios: Array | float = 1.0,
) -> Start | None:
    """The best fit below `top`, if it is clearly better. No fit has a loss below `least_loss`.

    `size` is the effective number of rows, and `ratios` are those of a `Chance`.
    """
    search, point, alpha = _Search(solver, deviance, ratios), top.point, top.alpha
    assert point is not None
    features, columns, _ = usage = search.usage(alpha, point)
    if columns > LARGEST_SHARE * size:
        return None
    # With this margin, one more feature must pass the universal threshold, and the AIC's 2 on top.
    lowest, chosen = search.score(alpha, point, usage), max(features - search.n_free, 0)
    bar, best, best_features = lowest - 2 * math.log(math.e * (chosen + 1)), None, features
    least = float(deviance(least_loss))
    # Below this, an alpha is lost in the rounding of the gradient.
    weights = solver.penalty.weights
    end = SMALLEST_UNIT * solver.model.gradient_unit / weights[weights < np.inf].max(initial=1e-300)
    score = last = lowest
    # It also goes on while the score falls fast enough to be the lowest at the next step.
    while features < best_features + max(PATIENCE, best_features // 2) or 2 * score - last < lowest:
        if least + search.least_price(usage) >= bar:
            break
        if (lower := search.next_alpha(alpha, point)) <= end:
            break
        point, alpha = solver.advance(lower, top._replace(point=point, alpha=alpha)), lower
        features, columns, _ = usage = search.usage(alpha, point)
        if columns > LARGEST_SHARE * size:
            break
        last, score = score, search.score(alpha, point, usage)
        if score < lowest - NEGLIGIBLE:
            lowest, best_features = score, features
            if score < bar:
                bar, best = score - NEGLIGIBLE, top._replace(point=point, alpha=alpha)
        elif score > lowest and features == search.n_usable:
            break
    return best
