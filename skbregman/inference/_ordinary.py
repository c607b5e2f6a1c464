"""The unpenalised fit and its usual standard errors, for when the rows are many."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._numerics.linalg import matmul
from .._util.typing import Array
from .._util.warnings import warn
from ..design import GRAM_LIMIT
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.restriction import Restriction
from ..estimators._shared.problem import Problem
from ..exceptions import DegenerateFitWarning
from ._pool import POOL
from ._quadratic import mean_curvature, move_towards, noise_variance

# The rows are many if each coefficient has this many. Behind a link it must also have the usual ten
# events, or ten times the curvature of one.
ROWS_A_COEFFICIENT, EVENTS_A_COEFFICIENT = 4, 10
# Newton's method has arrived once no row's score moves by more than this, and does so within so
# many steps unless a coefficient is running to infinity.
ARRIVED, NEWTON_STEPS = 1e-7, 15
# A direction with less than this share of the curvature is not determined by the data.
FLAT = 1e-12
# Pearson's estimate has about the variance 2 / freedom. So many deviations too high are no chance.
OVERDISPERSED = 5


class Effects(NamedTuple):
    """For each column of the design, an estimate and its standard error; and the latter's rows."""

    estimate: Array
    error: Array
    freedom: float


def _inverse(hessian: Array) -> tuple[Array, Array, int]:
    """A generalised inverse, a mask of the coefficients that are not determined, and the rank."""
    diagonal = hessian.diagonal()
    unit = 1 / np.sqrt(np.where(diagonal > FLAT**2 * diagonal.max(), diagonal, np.inf))
    values, vectors = eigh(hessian * unit * unit[:, None])
    kept = values > FLAT * values[-1]
    root = vectors[:, kept] * unit[:, None] / np.sqrt(values[kept])
    return matmul(root, root.T), (vectors[:, ~kept] ** 2).sum(axis=1) > 1e-8, int(kept.sum())


def _has_many_rows(problem: Problem, point: SmoothPoint, count: int) -> bool:
    model, size = problem.model, problem.data.size
    enough = (
        model.is_quadratic or size * mean_curvature(model, point) >= EVENTS_A_COEFFICIENT * count
    )
    return enough and count <= min(POOL, size / ROWS_A_COEFFICIENT)


def ordinary_effects(problem: Problem, point: SmoothPoint, unpenalized: bool) -> Effects | None:
    """Those of maximum likelihood, if the fit was `unpenalized` or they can be relied on."""
    model, size = problem.model, problem.data.size
    columns = np.flatnonzero(problem.penalty.weights < np.inf)
    estimate, error = np.zeros(len(point.x)), np.full(len(point.x), np.inf)
    if not model.features(problem.penalty.weights < np.inf).any():
        return Effects(estimate, error, 1.0)
    if unpenalized and not len(columns) < min(size, GRAM_LIMIT):
        raise ValueError(
            f"An unpenalised fit of {len(columns)} coefficients to {size:g} sample(s) has no "
            f"standard errors, which need fewer coefficients than rows and than {GRAM_LIMIT}. Use "
            "a penalty. A rule chooses an alpha of zero if no feature can lower the loss, as when "
            "y does not vary."
        )
    if not (unpenalized or _has_many_rows(problem, point, len(columns))):
        return None
    restriction, arrived = Restriction(model, columns), False
    for _ in range(NEWTON_STEPS):
        inverse, unknown, rank = _inverse(restriction.hessian(model.loss.hessian(point.predictor)))
        step, target = matmul(inverse, restriction.gradient(point.slope)), point.x.copy()
        target[columns] -= step
        point = move_towards(model, point, target, size)
        if arrived := model.is_quadratic or np.ptp(restriction.predictor(step)) <= ARRIVED:
            break
    if not unpenalized and (unknown.any() or not arrived):
        return None
    if not arrived:
        warn(
            "The likelihood has no finite maximum, so the standard errors of the coefficients that "
            "grow without end mean nothing. Fit with a penalty.",
            DegenerateFitWarning,
        )
    variance, freedom = noise_variance(model, point, size, rank), size - rank
    if unpenalized and not model.is_quadratic:
        if variance > 1 + OVERDISPERSED * (2 / freedom) ** 0.5:
            warn(
                f"y varies {variance:.2g} times as much as the loss assumes, so these standard "
                f"errors are about {variance**0.5:.2g} times too small. Those of a penalised fit "
                "allow for it.",
                DegenerateFitWarning,
            )
        variance = 1.0
    error[columns] = np.where(unknown, np.inf, np.sqrt(variance / size * inverse.diagonal()))
    return Effects(point.x, error, freedom)
