"""The default alpha of the hinge loss, which has no likelihood to judge its own fits by.

The universal alpha is often too high for it: with a rare class, or one against many others, the
hinge keeps the null model far below the alpha at which a smooth loss leaves it. So alpha comes down
until the fit separates the classes as well as a logistic model of its own choosing does.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...._numerics.linalg import dot
from ...._util.typing import Array
from ....losses import Loss
from ..._core.smooth import SmoothPoint
from ..._linear.linear_model import LinearModel, Usage
from ..._path.criteria import Deviance, selection_price
from ..._path.solver import PathSolver, Start

# Each alpha is this share of the last. They are linear programs, so the steps are long. One that
# closes over half of the gap to the target is followed by half a step.
STEP = 0.6
# The search gives up after so many alphas without a gain, or at this share of the first.
PATIENCE = 2
LOWEST = 1e-3
# Scores that separate the classes could be stretched without end. This many log-odds for each unit
# of margin already make the error on the margin negligible.
LARGEST_STRETCH = 10.0


def calibrated_loss(logistic: Loss, scores: Array, intercept: bool) -> float:
    """The least logistic loss of the scores, after one stretch and, for two classes, a shift.

    Many classes are predicted by comparing their scores, so those must be comparable as they are.
    """
    intercept = intercept and logistic.n_outputs == 1

    def objective(parameters: Array) -> tuple[float, Array]:
        eta = parameters[0] * scores + intercept * parameters[1:]
        slope = logistic.slope(eta)
        return logistic.total(eta), np.append(dot(slope, scores), intercept * slope.sum(axis=0))

    start = np.append(0.0, logistic.null.predictor)
    bounds = [(0.0, LARGEST_STRETCH)] + [(None, None)] * logistic.n_outputs
    return float(minimize(objective, start, jac=True, bounds=bounds, tol=1e-10).fun)


def _terms(
    logistic: LinearModel, rival: SmoothPoint, deviance: Deviance
) -> tuple[float, Callable[[Usage], float]]:
    """The deviance at which the search is content, and the price of the features in use.

    One score may fall short of the rival by the AIC's charge and by what one chance feature would
    gain. Among many scores that would cover the loss of whole classes. So they must match it, and
    their features are priced in proportion to the noise that it leaves: between classes that lie
    apart, spare features cost little and steady the fit. A feature's further coefficients cost one
    each, which is what they would gain by chance.
    """
    own, width = float(deviance(rival.loss)), logistic.design.n_features
    if logistic.shape[0] == 1:
        slack = 2 * int(np.count_nonzero(rival.x)) + selection_price(1, width)
        return own + slack, lambda used: 2 * used.columns
    noise = logistic.unexplained(rival.loss)

    def price(used: Usage) -> float:
        return noise * selection_price(used.columns, width) + used.coefficients - used.columns

    return own, price


def search_below(
    solver: PathSolver, top: Start, logistic: LinearModel, rival: SmoothPoint, deviance: Deviance
) -> Start | None:
    """The best fit on the way down to one as good as the `rival`. It is None if that is `top`."""
    model, (target, price) = solver.model, _terms(logistic, rival, deviance)
    position, best, lowest, idle, gap = top, top, np.inf, 0, np.inf
    while position.alpha > LOWEST * top.alpha:
        point = position.point
        assert point is not None
        loss = calibrated_loss(logistic.loss, point.predictor, model.design.scaling.intercept)
        misfit = float(deviance(loss))
        score = misfit + price(model.usage(point.x))
        if score < lowest - 1e-3:
            best, lowest, idle = position, score, 0
        idle += score > lowest + 1e-3
        if misfit <= target or idle >= PATIENCE:
            break
        gap, last = misfit - target, gap
        alpha = (STEP**0.5 if gap < last / 2 < np.inf else STEP) * position.alpha
        position = Start(solver.advance(alpha, position), alpha)
    return None if best is top else best
