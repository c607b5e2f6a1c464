"""The default alpha of the hinge loss, which has no likelihood to judge its own fits by.

The universal alpha is often too high for it: with a rare class, or one against many others, the
hinge keeps the null model far below the alpha at which a smooth loss leaves it. So alpha comes down
until the fit separates the classes as well as a logistic model of its own choosing does.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ...._numerics.linalg import dot
from ...._util.typing import Array
from ....losses import Loss
from ..._path.solver import PathSolver, Start

# Each alpha is this share of the last. They are linear programs, so the steps are long.
STEP = 0.6
# The search gives up after so many alphas without a gain, or at this share of the first.
PATIENCE = 2
LOWEST = 1e-3
# Scores that separate the classes could be stretched without end. This many log-odds for each unit
# of margin already make the error on the margin negligible.
LARGEST_STRETCH = 10.0


def calibrated_loss(logistic: Loss, scores: Array, intercept: bool) -> float:
    """The least logistic loss of the scores, after one stretch and a shift for each class."""

    def objective(parameters: Array) -> tuple[float, Array]:
        eta = parameters[0] * scores + intercept * parameters[1:]
        slope = logistic.slope(eta)
        return logistic.total(eta), np.append(dot(slope, scores), intercept * slope.sum(axis=0))

    start = np.append(0.0, logistic.null.predictor)
    bounds = [(0.0, LARGEST_STRETCH)] + [(None, None)] * logistic.n_outputs
    return float(minimize(objective, start, jac=True, bounds=bounds, tol=1e-10).fun)


def search_below(
    solver: PathSolver, top: Start, logistic: Loss, size: float, target: float
) -> Start | None:
    """The highest alpha whose deviance reaches `target`, or else the best by the AIC.

    It is None if that is `top`. `size` is the effective number of rows.
    """
    model, position = solver.model, top
    best, lowest, idle = top, np.inf, 0
    while idle < PATIENCE and position.alpha > LOWEST * top.alpha:
        assert position.point is not None
        loss = calibrated_loss(logistic, position.point.predictor, model.design.scaling.intercept)
        deviance, count = 2 * size * loss, np.count_nonzero(model.features(position.point.x))
        if deviance <= target:
            best = position
            break
        if deviance + 2 * count < lowest - 1e-3:
            best, lowest, idle = position, deviance + 2 * count, 0
        elif deviance + 2 * count > lowest + 1e-3:
            idle += 1
        if idle < PATIENCE:
            alpha = STEP * position.alpha
            position = Start(solver.advance(alpha, position), alpha)
    return None if best is top else best
