"""The paper's universal level, ``σ·sqrt(2 log(ep) / W)``, with σ estimated from the data.

σ is the scale of the effective noise, the negative gradient of the loss at the truth.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...penalties._separable import Separable
from .._core.smooth import SmoothPoint
from .._linear.linear_model import Model
from .homotopy import PILOT, Homotopy, solve_tuned, tuned_solver

# An unpenalised pilot is used up to this many features, given twice as many rows.
UNPENALIZED_LIMIT = 200


def size_penalty(size: int, n_features: int, total_weight: float, extended: bool = True) -> float:
    """What the BIC, or the extended BIC, adds to twice the negative log-likelihood."""
    size = min(size, n_features)
    subsets = gammaln(n_features + 1) - gammaln(size + 1) - gammaln(n_features - size + 1)
    return size * math.log(max(total_weight, 1.0)) + 2 * extended * float(subsets)


def search_penalty(size: int, n_features: int, total_weight: float) -> float:
    """The extended BIC's penalty for use with ``W log(RSS)``, which falls without end near size W.

    It is inflated as in the corrected AIC, by the share of the rows that the fit has used up.
    """
    spare = max(1 - (size + 1) / total_weight, 0.1)
    return size_penalty(size, n_features, total_weight) / spare


def usable_features(model: Model, penalty: Separable) -> Array:
    """A mask of the features that are neither constant nor excluded."""
    return model.features(penalty.weights < np.inf)[0]


def universal_rate(model: Model, penalty: Separable, total_weight: float) -> float:
    """The universal level for unit noise."""
    design, usable = model.design, usable_features(model, penalty)
    if not usable.any():
        return 0.0
    variance = 1.0 if design.scaling.standardize else design.curvature[: len(usable)][usable].mean()
    return math.sqrt(2 * variance * math.log(math.e * np.count_nonzero(usable)) / total_weight)


def noise_at(model: Model, point: SmoothPoint, total_weight: float) -> tuple[float, int]:
    """The size of the effective noise, corrected for the features used, and their number."""
    noise = model.loss.gradient(point.predictor).reshape(len(model.weights), -1)
    size = int(np.count_nonzero(model.features(point.x).any(axis=0)))
    used = size + model.design.scaling.intercept
    variance = dot(model.weights, (noise * noise).mean(axis=1))
    return math.sqrt(variance / max(1 - used / total_weight, 0.25)), size


def sparse_pilot(model: Model, penalty: Separable, total_weight: float) -> SmoothPoint:
    """Go down a coarse MCP path, and return the fit with the best extended BIC."""
    path = Homotopy(model, penalty.as_rule("mcp", 3.0), PILOT)
    count = int(np.count_nonzero(usable_features(model, penalty)))
    rate, alpha = universal_rate(model, penalty, total_weight), path.alpha_max
    best, best_size, best_point = math.inf, 0, path.base
    point = best_point
    while alpha > 1e-7 * path.alpha_max:
        noise, size = noise_at(model, point, total_weight)
        if size > total_weight / 2:
            break
        if noise <= 1e-9 * model.loss.unit:
            return point
        score = 2 * total_weight * math.log(noise) + 0.8 * search_penalty(size, count, total_weight)
        if score < best - 1e-6:
            best, best_size, best_point = score, size, point
        # Well below the universal level only noise enters, unless the score is still falling.
        if alpha < 0.6 * rate * noise and (size > best_size or alpha < 0.3 * rate * noise):
            break
        alpha *= 0.75 if alpha < 3 * rate * noise else 0.5
        point = path.sketch(alpha)
    return best_point


def _classification_pilot(model: Model, penalty: Separable, total_weight: float) -> SmoothPoint:
    """Alternate lasso fits and their noise. Shrinkage keeps separable classes from giving σ = 0."""
    path = Homotopy(model, penalty.as_rule("l1"), PILOT)
    rate, point = universal_rate(model, penalty, total_weight), path.base
    noise = noise_at(model, point, total_weight)[0]
    for _ in range(10):
        point = path.sketch(rate * noise)
        noise, previous = noise_at(model, point, total_weight)[0], noise
        if noise > 0.95 * previous:
            break
    return point


def pilot_fit(model: Model, penalty: Separable, total_weight: float, labels: bool) -> SmoothPoint:
    """A fit from which to estimate the noise. `labels` says that the response is a class."""
    if labels:
        return _classification_pilot(model, penalty, total_weight)
    count = np.count_nonzero(usable_features(model, penalty))
    if count > min(UNPENALIZED_LIMIT, total_weight / 2 - 1):
        return sparse_pilot(model, penalty, total_weight)
    free = penalty.only(penalty.weights < np.inf)
    return solve_tuned(tuned_solver(model, 1e-8), free, model.null, 1e-8, 10)[1]


def universal_alpha(
    model: Model, penalty: Separable, total_weight: float, pilot: SmoothPoint
) -> float:
    """The default level of a penalised model."""
    level = universal_rate(model, penalty, total_weight) * noise_at(model, pilot, total_weight)[0]
    # With no noise at all, a trace of a penalty still keeps round-off out of the support.
    return max(level, 1e-7 * float(np.abs(model.features(model.null.gradient)).max()))
