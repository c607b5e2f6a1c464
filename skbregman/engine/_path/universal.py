"""The paper's universal alpha, ``σ·sqrt(2 log(ep) / W)``, with σ estimated from the data.

σ is the scale of the effective noise, the negative gradient of the loss at the truth.

It is measured at a first fit. For classes that is a lasso at its own universal alpha, and for
survival times the null model. A quantile has a fit of the median, moved to the quantile, and
Tukey's and Huber's losses have the robust start. Spectra, and few features with rows to spare, have
the fit with no penalty. All else has the best of a few MCP fits, by the extended BIC.

With counts and costs, a few huge values of y can be most of the noise, and chance features can
explain them. So the MCP fits are then compared by their errors in the logarithm of y, except for
"universal" under Poisson's loss.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...losses import SMALLEST_UNIT
from ...penalties import L1, MCP, BlockPenalty
from .._core.settings import Settings
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel, Usage
from .._working_set.position import Position
from .coordinate import CoordinateSolver
from .criteria import LARGEST_SHARE, search_penalty
from .group_noise import block_threshold
from .matrix_free import MatrixFreeSolver

# For fits that only guide another.
PILOT = Settings(tol=1e-4)
# An unpenalised pilot is used up to this many features, given twice as many rows. Beyond that it
# costs more than a sparse one.
UNPENALIZED_LIMIT = 200
# The correction of a variance for the coefficients fitted is held to this factor.
LARGEST_CORRECTION = 4
# The pilot takes this share of the extended BIC's penalty: a missed effect inflates σ by more than
# a chance feature deflates it.
PILOT_LENIENCY = 0.8
# In units of the universal alpha, the pilot's path takes finer steps below the first of these.
# Below the second only noise should enter, so it goes on, to the third, only while its score falls.
FINE_BELOW, NOISE_BELOW, LOWEST = 3.0, 0.6, 0.3
# Many effects of one size look like noise for longer. Features that earn all but the first of these
# shares of their price, which noise does not, may take the path on to the second.
PROMISING, PROMISING_BELOW = 0.8, 0.5
# However few rows bear a fit, a pilot may have so many features.
FEW = 10
# The pilot of a classifier is settled once a refit leaves this share of the noise.
SETTLED = 0.95


def _pilot_solver(model: LinearModel, penalty: BlockPenalty) -> CoordinateSolver | MatrixFreeSolver:
    kind = MatrixFreeSolver if model.design.X.matrix_free else CoordinateSolver
    return kind(model, penalty, PILOT)


def usable_features(model: LinearModel, penalty: BlockPenalty) -> Array:
    """A mask of the features that are neither constant nor excluded."""
    return model.features(penalty.weights < np.inf)[0]


def universal_rate(
    model: LinearModel, penalty: BlockPenalty, total_weight: float, point: SmoothPoint
) -> float:
    """The universal alpha for unit noise, whose outputs are correlated as at `point`."""
    design, usable = model.design, usable_features(model, penalty)
    if not usable.any():
        return 0.0
    if penalty.blocks is not None:
        return block_threshold(model, usable, point) / math.sqrt(total_weight)
    variance = 1.0 if design.scaling.standardize else design.curvature[: len(usable)][usable].mean()
    return math.sqrt(2 * variance * math.log(math.e * np.count_nonzero(usable)) / total_weight)


def _spread(model: LinearModel, residuals: Array, columns: float, total_weight: float) -> float:
    """The root mean square of residuals, corrected for the columns that were fitted."""
    residuals = residuals.reshape(len(model.weights), -1)
    used = columns + model.design.scaling.intercept
    variance = dot(model.weights, (residuals * residuals).mean(axis=1))
    return math.sqrt(variance / max(1 - used / total_weight, 1 / LARGEST_CORRECTION))


def noise_at(model: LinearModel, point: SmoothPoint, total_weight: float) -> tuple[float, Usage]:
    """The size of the effective noise, corrected for the features used, and their numbers."""
    usage = model.usage(point.x)
    return _spread(model, model.loss.noise(point.predictor), usage.columns, total_weight), usage


def sparse_pilot(
    model: LinearModel,
    penalty: BlockPenalty,
    total_weight: float,
    by_misfit: bool = True,
    bearing: Callable[[SmoothPoint], float] | None = None,
) -> SmoothPoint:
    """Go down a coarse MCP path, and return the fit with the best extended BIC.

    Chance features can explain a noise that is mostly in a few rows. So fits are judged by the
    loss's `misfit`, if it has one.

    For an automatic choice, `bearing` gives the number of rows that bear a fit. The path then stops
    at half as many features, and otherwise goes on while it gains more than noise would.
    """
    path = _pilot_solver(model, penalty.with_shape(MCP))
    count = model.design.count_groups(usable_features(model, penalty))
    rate, alpha = universal_rate(model, penalty, total_weight, path.base), path.alpha_max
    best, best_price, best_size, best_point = math.inf, 0.0, 0.0, path.base
    point = best_point
    while alpha > SMALLEST_UNIT * path.alpha_max:
        noise, (groups, size, _) = noise_at(model, point, total_weight)
        if model.shared:
            rate = universal_rate(model, penalty, total_weight, point)
        if size > LARGEST_SHARE * (bearing(point) if bearing and size > FEW else total_weight):
            break
        if noise <= 1e-9 * model.loss.null.unit:
            return point
        misfit = model.loss.misfit(point.predictor) if by_misfit else None
        spread = noise if misfit is None else _spread(model, misfit, size, total_weight)
        score = 2 * total_weight * math.log(max(spread, 1e-300))
        score += (price := PILOT_LENIENCY * search_penalty(size, count, total_weight, groups))
        if score < best - 1e-6:
            best, best_price, best_size, best_point = score, price, size, point
        promising = bearing and score - best < PROMISING * (price - best_price)
        if alpha < (PROMISING_BELOW if promising else NOISE_BELOW) * rate * noise and (
            size > best_size or alpha < LOWEST * rate * noise
        ):
            break
        alpha *= 0.75 if alpha < FINE_BELOW * rate * noise else 0.5
        point = path.solve_roughly([alpha], point)
    return best_point


def classification_pilot(
    model: LinearModel, penalty: BlockPenalty, alpha_at: Callable[[SmoothPoint], float]
) -> SmoothPoint:
    """Alternate lasso fits and the alphas that their noise calls for.

    Shrinkage keeps separable classes from giving σ = 0.
    """
    path = _pilot_solver(model, penalty.with_shape(L1))
    point, alpha = path.base, alpha_at(path.base)
    for _ in range(10):
        point = path.solve_roughly([alpha], point)
        alpha, previous = alpha_at(point), alpha
        if alpha > SETTLED * previous:
            break
    return point


def has_rows_to_spare(model: LinearModel, penalty: BlockPenalty, total_weight: float) -> bool:
    """Whether `pilot_fit` is the unpenalised fit, whose loss no other can beat."""
    count = np.count_nonzero(usable_features(model, penalty))
    return bool(count <= min(UNPENALIZED_LIMIT, LARGEST_SHARE * total_weight - 1))


def pilot_fit(
    model: LinearModel, penalty: BlockPenalty, total_weight: float, by_misfit: bool = True
) -> SmoothPoint:
    """A fit from which to estimate the noise of a numeric response."""
    if not has_rows_to_spare(model, penalty, total_weight):
        return sparse_pilot(model, penalty, total_weight, by_misfit)
    return unpenalized_fit(model, penalty, model.null)


def least_loss(
    model: LinearModel, penalty: BlockPenalty, total_weight: float, pilot: SmoothPoint
) -> float:
    """A loss that no fit can beat: that of the pilot, if it is the unpenalised fit."""
    whole = pilot.x[penalty.weights < np.inf].all() or model.loss.bound is not None
    return (
        pilot.loss
        if whole and has_rows_to_spare(model, penalty, total_weight)
        else model.loss.lowest
    )


def unpenalized_fit(model: LinearModel, penalty: BlockPenalty, start: SmoothPoint) -> SmoothPoint:
    """The fit of all the features that the penalty does not exclude."""
    free = penalty.only(penalty.weights < np.inf)
    return Position(model, free, 1e-8).fit(start, 0.0, 1e-8, max_iter=10)


def universal_alpha(
    model: LinearModel, penalty: BlockPenalty, total_weight: float, pilot: SmoothPoint
) -> float:
    """The default alpha of a penalised model."""
    rate = universal_rate(model, penalty, total_weight, pilot)
    alpha = rate * noise_at(model, pilot, total_weight)[0]
    return max(alpha, least_alpha(model, penalty))


def least_alpha(model: LinearModel, penalty: BlockPenalty) -> float:
    """With no noise at all, this trace of a penalty still keeps round-off out of the support."""
    return SMALLEST_UNIT * float(model.features(penalty.sizes(model.null.gradient)).max())
