"""The sandwich errors of an unpenalised fit, and what to add to them when the clusters are few.

The correction is that of Bell and McCaffrey, "Bias reduction in standard errors for linear
regression with multi-stage samples": for the share of each residual that the fit has absorbed, and
by a t distribution whose freedom is the effective number of clusters behind a coefficient.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._numerics.linalg import matmul
from ..._util.typing import Array
from .._noise import Noise, Sandwich, panels
from .._quadratic import Maximum
from .findings import wald_test

# An interval stays the usual one if the correction would widen it by less than this factor, at the
# cost of at most a point of its coverage.
TOLERATED = 1.05
# A joint test stays the usual one if it has so many clusters for each coefficient.
CLUSTERS_A_COEFFICIENT = 20


class RobustErrors:
    """For the coefficients of a maximum, of which `rank` are independent.

    Attributes
    ----------
    error : ndarray
        The usual sandwich errors.
    widening, freedom : ndarray
        The factor and the t distribution that correct them.
    """

    def __init__(self, noise: Noise, best: Maximum, rank: int) -> None:
        model, count = noise.model, len(best.columns)
        self._noise, self._inverse = noise, best.inverse
        self._block = model.design.block(best.columns)
        self._sandwich = Sandwich(noise, best.point, best.columns, np.full(count, rank / count))
        self._factor, clusters, size = 1.0, noise.repeats.sum(), noise.copies.sum()
        if noise.clusters is not None and not model.loss.coupled:
            # statsmodels has this factor for clusters, and R's coxph does not.
            self._factor = clusters / (clusters - 1) * (size - 1) / max(size - rank, 1)
        runs, leverages = list(panels(count, len(noise.copies))), self._leverages()
        variance, bias, freedom = np.hstack([self._measure(own, *leverages) for own in runs])
        self.error, widening = np.sqrt(self._factor * variance), np.sqrt(bias / self._factor)
        freedom = np.clip(freedom, 1.0, self._sandwich.freedom)
        few = widening * stdtrit(freedom, 0.975) > TOLERATED * ndtri(0.975)
        self.widening, self.freedom = np.where(few, widening, 1.0), np.where(few, freedom, np.inf)

    def _influence(self, places: slice | Array) -> Array:
        """The changes of η along which the gradient is the error of some coefficients."""
        return self._block.matvec(self._inverse[:, places])

    def _leverages(self) -> tuple[Array, Array]:
        """The share that the fit absorbs of each cluster's mean residual, and of its other ones."""
        noise, sandwich, identity = self._noise, self._sandwich, np.eye(len(self._inverse))
        whole, between = np.zeros((2, len(noise.repeats)))
        for own in panels(len(identity), len(noise.copies)):
            pair = self._block.matvec(identity[:, own]), self._influence(own)
            parts = sandwich.cluster_parts(*map(sandwich.centred, pair))
            whole, between = whole + parts[0].sum(axis=1), between + parts[1].sum(axis=1)
        others = np.maximum(noise.by_cluster(np.ones(len(noise.copies))) - 1, 1)
        return between[:, None], ((whole - between) / others)[:, None]

    def _measure(self, own: slice, between: Array, within: Array) -> Array:
        """Some coefficients' variances, the factor by which those fall short, and their freedom."""
        sandwich, repeats = self._sandwich, self._noise.repeats
        centred = sandwich.centred(influence := self._influence(own))
        whole, means = sandwich.cluster_parts(centred, centred)
        share = means / np.maximum(whole, 1e-300)
        expected = sandwich.expect(centred)
        expected = expected / np.maximum(expected.max(axis=0), 1e-300) + 1e-30
        left = expected * np.clip(1 - share * between - (1 - share) * within, 1e-6, 1.0)
        total, kept, squares = (matmul(part.T, repeats) for part in (expected, left, left**2))
        return np.array([sandwich.observed(influence), total / kept, kept**2 / squares])

    def test(self, places: Array, contrasts: Array, estimate: Array, p_values: Array) -> float:
        """The joint test of some coefficients, whose own tests have given the `p_values`."""
        scores = self._sandwich.scores(self._influence(places) * self.widening[places])
        scores, count = matmul(scores, contrasts), contrasts.shape[1]
        terms = matmul(contrasts.T, estimate), self._factor * matmul(scores.T, scores)
        freedom, clusters = float(self.freedom[places].min()), self._sandwich.freedom
        if freedom == np.inf and clusters >= CLUSTERS_A_COEFFICIENT * count:
            return wald_test(*terms, freedom)
        # One rare category can leave the F test powerless, so Bonferroni's test gets half a say.
        freedom = min(freedom, clusters - count + 1)
        together = wald_test(*terms, freedom) if freedom >= 1 else 1.0
        return min(2 * together, 2 * len(places) * float(p_values.min()), 1.0)
