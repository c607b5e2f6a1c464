"""The paper's universal level, ``σ·sqrt(2 log(ep) / W)``, with σ estimated from the data.

σ is the scale of the effective noise, the negative gradient of the loss at the truth.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from .._linalg import dot
from ..penalties._separable import Separable
from ._homotopy import Homotopy, Settings, solve_tuned, tuned_solver
from ._model import Model
from ._smooth import SmoothPoint

# An unpenalised pilot is used up to this many features, given twice as many rows.
UNPENALIZED_LIMIT = 200
PILOT = Settings(tol=1e-4)


def log_subsets(total: int, chosen: int) -> float:
    """The logarithm of the number of ways to choose: the extended BIC's extra term."""
    return float(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))


def universal_rate(n_features: int, total_weight: float) -> float:
    """The universal level for unit noise and standardised columns."""
    return math.sqrt(2 * math.log(math.e * max(n_features, 1)) / total_weight)


def _noise(model: Model, point: SmoothPoint, total_weight: float) -> tuple[float, int]:
    """The root mean square of the effective noise at a fit, corrected for the features used."""
    noise = model.loss.gradient(point.predictor).reshape(len(model.weights), -1)
    size = int(np.count_nonzero(model.features(point.x).any(axis=0)))
    used = size + model.design.scaling.intercept
    variance = dot(model.weights, (noise * noise).mean(axis=1))
    return math.sqrt(variance / max(1 - used / total_weight, 0.25)), size


def _regression_noise(path: Homotopy, count: int, total_weight: float, rate: float) -> float:
    """Go down a coarse MCP path, and take the noise of the fit with the best extended BIC."""
    model, alpha, point = path.model, path.alpha_max, path.base
    best, best_noise, best_size = math.inf, 0.0, 0
    for _ in range(60):
        noise, size = _noise(model, point, total_weight)
        if noise == 0 or (size > total_weight / 2 and best < math.inf):
            return best_noise if noise else 0.0
        score = 2 * total_weight * math.log(noise) + 2 * log_subsets(count, min(size, count))
        score += size * math.log(max(total_weight, 1.0)) / 2
        if score < best:
            best, best_noise, best_size = score, noise, size
        # Well below the universal level only noise enters, unless the score is still falling.
        if alpha < 0.6 * rate * noise and (size > best_size or alpha < 0.3 * rate * noise):
            break
        alpha *= 0.75 if alpha < 3 * rate * noise else 0.5
        if alpha < 1e-7 * path.alpha_max:
            break
        point = path.sketch(alpha)
    return best_noise


def _classification_noise(path: Homotopy, total_weight: float, rate: float) -> float:
    """Alternate lasso fits and their noise. Shrinkage keeps separable classes from sending σ to 0."""
    noise = _noise(path.model, path.base, total_weight)[0]
    for _ in range(10):
        noise, previous = _noise(path.model, path.sketch(rate * noise), total_weight)[0], noise
        if noise > 0.95 * previous:
            break
    return noise


def universal_alpha(model: Model, penalty: Separable, total_weight: float, labels: bool) -> float:
    """The default level of a penalised model. `labels` says that the response is a class."""
    design, allowed = model.design, penalty.weights < np.inf
    usable = model.features(allowed)[0]
    count = int(np.count_nonzero(usable))
    if count == 0:
        return 0.0
    rate = universal_rate(count, total_weight)
    if not design.scaling.standardize:
        rate *= math.sqrt(design.curvature[: design.n_features][usable].mean())
    if labels:
        path = Homotopy(model, penalty.as_rule("l1"), PILOT)
        noise = _classification_noise(path, total_weight, rate)
    elif count <= min(UNPENALIZED_LIMIT, total_weight / 2 - 1):
        solver = tuned_solver(model, 1e-8)
        point = solve_tuned(solver, penalty.only(allowed), model.null, 1e-8, 10)[1]
        noise = _noise(model, point, total_weight)[0]
    else:
        path = Homotopy(model, penalty.as_rule("mcp", 3.0), PILOT)
        noise = _regression_noise(path, count, total_weight, rate)
    # With no noise at all, a trace of a penalty still keeps round-off out of the support.
    return max(rate * noise, 1e-7 * float(np.abs(model.null.gradient).max()))
