"""Detect that a logistic fit stopped only because its gradient had become small."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import solve_semidefinite
from ...design import GRAM_LIMIT
from ...penalties._separable import Separable
from .._core.smooth import SmoothPoint
from .linear_model import Model
from .restriction import Restriction


def is_separated(model: Model, penalty: Separable, point: SmoothPoint) -> bool:
    """Whether the coefficients that the penalty leaves alone could grow without end.

    Near a true minimum a Newton step is tiny. Along a separating direction the loss decays
    exponentially, so every Newton step moves the nearest rows' scores by about one.
    """
    if penalty.ridge > 0 and (model.features(penalty.weights) > 0).all():
        return False
    loss, eta = model.loss, point.predictor
    certain = np.abs(loss.gradient(eta)).reshape(len(eta), -1).max(axis=1) < 1e-3
    free = (point.x != 0) & (penalty.slope(point.x) == 0) & (penalty.curvature(point.x) == 0)
    if not (certain.any() and model.features(free).any()):
        return False
    if certain.all() or np.count_nonzero(free) > GRAM_LIMIT:
        return bool(certain.all())
    restriction = Restriction(model, np.flatnonzero(free))
    hessian = restriction.hessian(loss.curvature(eta), loss.cross_curvature(eta))
    step = solve_semidefinite(hessian, point.gradient[restriction.coordinates])[0]
    moves = restriction.predictor(step)
    return bool((np.abs(moves) if moves.ndim == 1 else np.ptp(moves, axis=1)).max() > 0.5)
