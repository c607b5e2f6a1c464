"""Detect that a fit stopped only because its gradient had become small, and not at a minimum."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import is_semidefinite, solve_semidefinite
from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .linear_model import LinearModel
from .restriction import Restriction

# Rows that a separating direction has pushed out are fitted at least this well at any usual tol.
CERTAIN = 1e-3
# Halfway between the Newton step at a true minimum, zero, and that along such a direction, one.
RUNAWAY_STEP = 0.5
# A direction with less than this share of the null model's curvature has lost it to rounding.
FADED = 1e-7


def is_running(model: LinearModel, moves: Array) -> bool:
    """Whether a last Newton step, which so `moves` the predictor, is on the way to infinity.

    Near a true minimum it is tiny. Along a separating direction the loss decays exponentially, so
    every step moves the nearest rows' scores by about one, against whatever they are compared with.
    """
    if moves.ndim == 2:
        moves = np.ptp(moves, axis=1)
    return bool((np.ptp(moves) if model.loss.coupled else np.abs(moves).max()) > RUNAWAY_STEP)


def is_separated(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> bool:
    """Whether a logistic fit's classes are separated, wholly or in part."""
    if (model.features(penalty.ridges) > 0).all():
        return False
    eta = point.predictor
    certain = np.abs(model.loss.noise(eta)).reshape(len(eta), -1).max(axis=1) < CERTAIN
    return runs_away(model, penalty, point, certain)


def means_vanish(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> bool:
    """Whether coefficients take the means of some rows whose y is zero towards zero."""
    vanishing = model.loss.vanishing(point.predictor)
    return vanishing is not None and runs_away(model, penalty, point, vanishing)


def runs_away(
    model: LinearModel, penalty: BlockPenalty, point: SmoothPoint, certain: Array
) -> bool:
    """Whether the coefficients that the penalty leaves alone could grow without end.

    `certain` marks the rows whose loss has nearly vanished, and does so only at infinity.
    """
    if not certain.any() or (free := _free_coordinates(model, penalty, point)) is None:
        return False
    if certain.all() or len(free) > model.design.gram_limit:
        return bool(certain.all())
    restriction = Restriction(model, free)
    hessian = restriction.hessian(model.loss.hessian(point.predictor))
    return is_running(model, _newton_moves(restriction, hessian, point))


def is_monotone(model: LinearModel, penalty: BlockPenalty, point: SmoothPoint) -> bool:
    """`runs_away` for a partial likelihood, which sees only the differences between the rows."""
    free = _free_coordinates(model, penalty, point)
    if free is None or len(free) > model.design.gram_limit:
        return False
    restriction, loss = Restriction(model, free), model.loss
    hessian, null = (restriction.hessian(loss.hessian(p.predictor)) for p in (point, model.null))
    size = null.diagonal() + 1e-5 * model.rho[free]
    if not is_semidefinite(hessian - FADED * null, size):
        return True
    return is_running(model, _newton_moves(restriction, hessian, point))


def _free_coordinates(
    model: LinearModel, penalty: BlockPenalty, point: SmoothPoint
) -> Array | None:
    """Those in use that the penalty does not bend, if a feature among them has no ridge."""
    free = (point.x != 0) & (penalty.slope(point.x) == 0) & (penalty.curvature(point.x) == 0)
    free &= penalty.room(point.x) == np.inf
    return np.flatnonzero(free) if model.features(free & (penalty.ridges == 0)).any() else None


def _newton_moves(restriction: Restriction, hessian: Array, point: SmoothPoint) -> Array:
    step = solve_semidefinite(hessian, point.gradient[restriction.coordinates])[0]
    return restriction.predictor(step)
