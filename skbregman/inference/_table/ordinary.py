"""The unpenalised fit and its standard errors, for when the rows are many."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import matmul
from ..._util.typing import Array
from ..._util.warnings import warn
from ...design import GRAM_LIMIT
from ...engine._linear.restriction import Restriction
from ...exceptions import DegenerateFitWarning
from .._pool import POOL
from .._quadratic import Maximum, inverse_of, maximize, mean_curvature
from .._subject import Subject
from .dependence import Dependence
from .findings import Findings, wald_test
from .robust import RobustErrors
from .unbounded import enter_unbounded

METHOD = "maximum likelihood"
# The rows are many if each coefficient has this many. Behind a link it must also have the usual ten
# events, or ten times the curvature of one.
ROWS_A_COEFFICIENT, EVENTS_A_COEFFICIENT = 4, 10


def _is_unpenalized(subject: Subject) -> bool:
    penalty = subject.problem.penalty.at(subject.alpha)
    free = (penalty.ridges == 0) & ((penalty.weights == 0) | (penalty.level == 0))
    return bool(free[penalty.weights < np.inf].all())


def _has_many_rows(subject: Subject, count: int) -> bool:
    model, size, has_events = subject.problem.model, subject.noise.size, subject.noise.least > 0
    if has_events and size * mean_curvature(model, subject.point) < EVENTS_A_COEFFICIENT * count:
        return False
    return count <= min(POOL, size / ROWS_A_COEFFICIENT)


class _ModelErrors:
    """Those that the loss implies, in the form of `RobustErrors`."""

    widening = 1.0

    def __init__(self, subject: Subject, best: Maximum, rank: int, variance: float) -> None:
        model, size = subject.problem.model, subject.noise.size
        information = model.loss.information(best.point.predictor)
        inverse = inverse_of(Restriction(model, best.columns).hessian(information))[0]
        self._covariance = variance / size * inverse
        self.error = np.sqrt(self._covariance.diagonal())
        # Where the loss sets the noise, the t distribution is the normal one.
        self.freedom = max(size - rank, 1e-3) if model.is_quadratic else np.inf

    def test(self, places: Array, contrasts: Array, estimate: Array, p_values: Array) -> float:
        covariance = matmul(
            contrasts.T, matmul(self._covariance[np.ix_(places, places)], contrasts)
        )
        return wald_test(matmul(contrasts.T, estimate), covariance, self.freedom)


def _model_variance(subject: Subject, best: Maximum, rank: int) -> float:
    """An unpenalised fit of counts has the variance that its loss assumes."""
    noise = subject.noise
    if not (noise.least and _is_unpenalized(subject)):
        return noise.variance(best.point, noise.size, rank)
    if noise.is_overdispersed(best.point, rank):
        warn(
            "y varies more than the loss assumes, so these standard errors are too small. Leave "
            "errors at 'auto' to allow for it.",
            DegenerateFitWarning,
        )
    return noise.least


def _findings(
    subject: Subject, columns: Array, dependence: Dependence, wanted: Array, level: float
) -> Findings:
    model, noise, rank = subject.problem.model, subject.noise, dependence.rank
    best = maximize(model, model.null, columns, np.zeros(len(columns)), noise.size)
    findings = Findings(subject.units, level, METHOD, noise.is_robust(best.point, rank))
    errors: RobustErrors | _ModelErrors
    if findings.robust:
        errors = RobustErrors(noise, best, rank)
    else:
        errors = _ModelErrors(subject, best, rank, _model_variance(subject, best, rank))
    estimate, error = best.point.x[columns], np.where(dependence.unknown, np.inf, errors.error)
    findings.enter(columns, estimate, error, errors.freedom, errors.widening)
    partition = subject.units.partition
    for unit in np.unique(partition.index[wanted]).tolist():
        if partition.counts[unit] > 1 and len(
            own := np.flatnonzero(partition.index[columns] == unit)
        ):
            terms = dependence.contrasts(own), estimate[own], findings.p_value[columns[own]]
            findings.joint[unit] = errors.test(own, *terms)
    # The likelihood counts for as many rows as the finite estimates' errors imply.
    rows, finite = noise.size, (best.runaway == 0) & ~dependence.unknown & (errors.error > 0)
    rows /= noise.variance(best.point, rows, rank)
    if findings.robust and finite.any():
        rows = min(rows, np.median(best.inverse.diagonal()[finite] / errors.error[finite] ** 2))
    best = best._replace(runaway=best.runaway * ~dependence.unknown)
    enter_unbounded(findings, subject, best, rows, wanted)
    return findings


def ordinary_findings(subject: Subject, wanted: Array, level: float) -> Findings | None:
    """Those of maximum likelihood, if the fit was unpenalised or they can be relied on."""
    problem, unpenalized = subject.problem, _is_unpenalized(subject)
    columns, size = np.flatnonzero(problem.penalty.weights < np.inf), problem.data.size
    if not problem.model.features(problem.penalty.weights < np.inf).any():
        return Findings(subject.units, level, METHOD)
    if unpenalized and not len(columns) < min(size, GRAM_LIMIT):
        raise ValueError(
            f"An unpenalised fit of {len(columns)} coefficients to {size:g} sample(s) has no "
            f"standard errors, which need fewer coefficients than rows and than {GRAM_LIMIT}. Use "
            "a penalty. A rule chooses an alpha of zero if no feature can lower the loss, as when "
            "y does not vary."
        )
    if not (unpenalized or _has_many_rows(subject, len(columns))):
        return None
    if (dependence := Dependence(subject, columns)).across_units and not unpenalized:
        return None
    dependence.warn()
    return _findings(subject, columns, dependence, wanted, level)
