"""Effects from the average over sparse models, for when the rows are few."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..._util.progress import Progress
from ..._util.typing import Array
from .._pool import POSSIBLE, leading
from .._posterior import Posterior
from .._skew import reaches
from .._subject import Subject
from .dependence import Dependence
from .findings import Findings, wald_test
from .robust import RobustErrors
from .unbounded import enter_unbounded


def _warn_if_dependent(subject: Subject, posterior: Posterior) -> None:
    """Among the blocks that may matter, as far as the rows could tell them apart."""
    blocks, probability = posterior.blocks, posterior.probability
    possible = np.flatnonzero(probability > POSSIBLE)
    possible = leading(blocks, possible, probability, posterior.largest)
    Dependence(subject, np.sort(blocks.entries(np.union1d(possible, posterior.forced)))).warn()


def _widen(findings: Findings, columns: Array, own: RobustErrors) -> None:
    """A column of the fit hides some of its noise, so it gets at least the fit's own interval."""
    halves = np.diff(findings.ends[:, columns], axis=0)[0] / 2
    wider = findings.deviations(own.freedom) * own.widening * own.error > halves
    error, columns = (own.widening * own.error)[wider], columns[wider]
    findings.enter(columns, findings.estimate[columns], error, own.freedom[wider])


def averaged_findings(
    subject: Subject, wanted: Array, level: float, progress: Progress
) -> Findings:
    """Each block is added without shrinkage to each of the models."""
    posterior = Posterior(subject, np.random.RandomState(0), progress)
    model, blocks, likelihood = subject.problem.model, posterior.blocks, posterior.likelihood
    best = posterior.refit() if likelihood.robust or not model.is_quadratic else None
    findings = Findings(subject.units, level, "model average", likelihood.robust)
    # Where the loss sets the noise, the t distribution is the normal one.
    freedom = likelihood.freedom if model.is_quadratic or likelihood.robust else np.inf
    estimate, variance, wide = findings.estimate.copy(), findings.error.copy(), []
    for block, mean, covariance in posterior.effects(np.unique(blocks.index[wanted])):
        own, unit = blocks.entries(np.array([block], dtype=np.intp)), int(posterior.units[block])
        estimate[own], variance[own] = mean, covariance.diagonal()
        if subject.units.partition.counts[unit] > 1:
            wide.append((unit, own, covariance))
    findings.enter(wanted, estimate[wanted], np.sqrt(variance[wanted]), freedom)
    if best is not None and likelihood.robust and len(best.columns):
        _widen(findings, best.columns, RobustErrors(subject.noise, best, len(best.columns)))
    parts = Counter(unit for unit, *_ in wide)
    for unit, own, covariance in wide:
        widening = findings.error[own] / np.sqrt(np.maximum(variance[own], 1e-300))
        p_value = wald_test(estimate[own], covariance * np.outer(widening, widening), freedom)
        # The blocks of a unit are joined by Bonferroni's rule.
        findings.joint[unit] = min(findings.joint.get(unit, 1.0), parts[unit] * p_value)
    if best is not None and not model.is_quadratic:
        # An end that faces zero stays, so that the interval agrees with the p-value.
        deviations, ends = float(findings.deviations(freedom)), findings.ends[:, wanted]
        factors = reaches(model, likelihood.point, wanted, likelihood.rows, deviations)
        further = estimate[wanted] + (ends - estimate[wanted]) * factors
        findings.ends[:, wanted] = np.where(ends * [[-1], [1]] > 0, further, ends)
        enter_unbounded(findings, subject, best, likelihood.rows, wanted)
    _warn_if_dependent(subject, posterior)
    return findings
