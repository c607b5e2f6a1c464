"""Detect that a fit of classes or counts stopped only because its gradient had become small."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import solve_semidefinite
from ..._util.typing import Array
from ...design import GRAM_LIMIT
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .linear_model import LinearModel
from .restriction import Restriction

# Rows that a separating direction has pushed out are fitted at least this well at any usual tol.
CERTAIN = 1e-3
# Halfway between the Newton step at a true minimum, zero, and that along such a direction, one.
RUNAWAY_STEP = 0.5


def is_separated(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> bool:
    """Whether a logistic fit's classes are separated, wholly or in part."""
    if (model.features(penalty.ridges) > 0).all():
        return False
    eta = point.predictor
    certain = np.abs(model.loss.noise(eta)).reshape(len(eta), -1).max(axis=1) < CERTAIN
    return runs_away(model, penalty, point, certain)


def runs_away(
    model: LinearModel, penalty: BlockPenalty, point: SmoothPoint, certain: Array
) -> bool:
    """Whether the coefficients that the penalty leaves alone could grow without end.

    `certain` marks the rows whose loss has nearly vanished, and does so only at infinity.
    Near a true minimum a Newton step is tiny. Along a separating direction the loss decays
    exponentially, so every Newton step moves the nearest rows' scores by about one.
    """
    loss, eta = model.loss, point.predictor
    free = (point.x != 0) & (penalty.slope(point.x) == 0) & (penalty.curvature(point.x) == 0)
    free &= penalty.room(point.x) == np.inf
    if not (certain.any() and model.features(free & (penalty.ridges == 0)).any()):
        return False
    if certain.all() or np.count_nonzero(free) > GRAM_LIMIT:
        return bool(certain.all())
    restriction = Restriction(model, np.flatnonzero(free))
    hessian = restriction.hessian(loss.hessian(eta))
    step = solve_semidefinite(hessian, point.gradient[restriction.coordinates])[0]
    moves = restriction.predictor(step)
    return bool((np.abs(moves) if moves.ndim == 1 else np.ptp(moves, axis=1)).max() > RUNAWAY_STEP)
