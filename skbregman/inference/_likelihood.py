"""The quadratic that stands in for the log-likelihood in the average over models.

It is scaled so that the gradient of a typical column varies as a likelihood's would. A column whose
gradient varies more, or along which the true loss falls less, has an *inflation* above one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._numerics.linalg import matmul, solve_semidefinite
from .._util.typing import Array
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..losses import Hessian
from ._noise import Noise, Sandwich, bent, dense, panels
from ._quadratic import QuadraticLoss
from ._skew import overstatement

# Below this square of a column's score, its loss is taken to be the quadratic.
NOTABLE = 4.0
# So many columns show what a typical one is like.
SAMPLE = 64


class Approximation(NamedTuple):
    """A `quadratic`, and what is known to be wrong with it for each of its columns.

    Attributes
    ----------
    inflation : ndarray
        The square of a score by the quadratic, over the one that the evidence warrants.
    shrinkage : ndarray
        The best coefficient by the true loss, over that by the quadratic.
    gains : ndarray
        Roughly, the square of the score.
    """

    quadratic: QuadraticLoss
    inflation: Array
    shrinkage: Array
    gains: Array


def _distinct_rows(model: LinearModel) -> int:
    """How many rows differ in X or in y."""
    mixture = model.point(np.random.RandomState(0).standard_normal(len(model.null.x))).predictor
    residuals = model.null.slope / model.weights
    keys = np.sort(sum(part / (np.ptp(part) or 1) for part in (mixture, residuals)))
    return 1 + int(np.count_nonzero(np.diff(keys) > 1e-12))


class Likelihood:
    """That of a model with some `forced` columns, as last measured at a `point`.

    Attributes
    ----------
    size, variance : float
        The number of independent rows that the data is worth, and the variance of their noise.
    freedom : float
        What a typical model leaves of the rows or the clusters, to tell the noise by.
    """

    point: SmoothPoint
    variance: float
    freedom: float

    def __init__(self, noise: Noise, forced: Array) -> None:
        self._noise, self._model, self._forced, self.size = noise, noise.model, forced, noise.size
        self._sandwich: Sandwich | None = None
        self._last: QuadraticLoss | None = None
        self._excess = 1.0

    @property
    def robust(self) -> bool:
        return self._sandwich is not None

    @property
    def rows(self) -> float:
        """What turns the mean loss into minus the log-likelihood."""
        return self.size / self.variance

    def capacity(self, columns: Array) -> float:
        """How many columns like these could pass through every row, or every cluster's mean."""
        noise, forced, model = self._noise, self._forced, self._model
        rows = min(noise.size, _distinct_rows(model)) - len(forced)
        if noise.clusters is None:
            return rows
        sandwich = Sandwich(noise, model.null, forced, np.ones(len(forced)))
        sample = self._directions(sandwich.hessian, columns[:: 1 + len(columns) // SAMPLE])
        return min(rows, sandwich.freedom / (float(sandwich.between(sample).mean()) + 1e-300))

    def measure(self, point: SmoothPoint, probability: Array, columns: Array) -> Approximation:
        """Move to an average fit, and give the approximation `of` some columns there."""
        noise, model, used = self._noise, self._model, float(probability.sum())
        self.point, self.size, self._sandwich = point, noise.size, None
        self.freedom = max(self.size - used, 1.0)
        self.variance = noise.variance(point, self.size, self.size - self.freedom)
        if not noise.is_robust(point, used):
            return self.of(columns)
        pool = columns[len(self._forced) :]
        fitted = np.flatnonzero(probability > 0.1 / len(pool))
        self._sandwich = sandwich = Sandwich(noise, point, fitted, probability[fitted])
        observed, expected = spreads = self._spreads(sandwich, pool)
        if (known := expected > 0).any() and self.variance > 1e-299:
            # Many columns together show whether the working model has the variance too low.
            self._excess = max(float(np.mean(observed[known] / expected[known])), 1.0)
            rows = 1 / (self._excess * float(np.median(expected[known])))
            if model.is_quadratic:
                self.size = 2 * point.loss * rows + used
            self.variance = self.size / rows
        self.freedom = min(max(self.size - used, 1.0), sandwich.freedom)
        return self.of(columns, spreads)

    def needed(self, evidence: Array, inflation: Array) -> Array:
        """The rise in the approximate log-likelihood that is worth some true `evidence`.

        A sandwich of few clusters has the tails of Student's t.
        """
        if self._sandwich is None:
            return evidence * inflation
        clusters = self._sandwich.freedom
        square = inflation * clusters * np.expm1(np.minimum(2 * evidence / clusters, 50))
        if self._model.is_quadratic:
            return self.size * np.log1p(square / self.size) / 2
        return square / 2

    def _directions(self, hessian: Hessian, columns: Array) -> Array:
        """Some columns, less what the forced ones explain of them."""
        values = dense(self._model, columns)
        if not len(self._forced):
            return values
        forced = dense(self._model, self._forced)
        weighted = bent(hessian, forced).T
        leans = solve_semidefinite(matmul(weighted, forced), matmul(weighted, values))[0]
        return values - matmul(forced, leans)

    def _spreads(self, sandwich: Sandwich, pool: Array) -> Array:
        """The observed and the expected variance of each column's gradient, over its curvature."""
        found, bends = np.zeros((3, len(pool))), sandwich.hessian.diagonal
        for own in panels(len(pool), len(bends)):
            centred = sandwich.centred(values := self._directions(sandwich.hessian, pool[own]))
            curvature = matmul((centred * centred).T, bends)
            found[:, own] = sandwich.observed(values), sandwich.expected(centred), curvature
        return found[:2] / np.where(found[2] > 1e-12 * bends.sum(), found[2], np.inf)

    def _quadratic(self, columns: Array) -> QuadraticLoss:
        model, x = self._model, np.zeros(len(self.point.x))
        if not model.is_quadratic:
            x[columns] = self.point.x[columns]
            return QuadraticLoss.at(model, columns, model.point(x)).times(self.rows)
        if self._last is None or not np.array_equal(columns, self._last.columns):
            self._last = QuadraticLoss.at(model, columns, model.point(x))
        return self._last.times(self.size)

    def of(self, columns: Array, spreads: Array | None = None) -> Approximation:
        """The approximation for some columns, of which the forced ones come first."""
        model, point, first = self._model, self.point, len(self._forced)
        quadratic, pool = self._quadratic(columns), columns[first:]
        inflation, shrinkage, gains = np.ones((3, len(columns)))
        if (sandwich := self._sandwich) is not None:
            observed, expected = self._spreads(sandwich, pool) if spreads is None else spreads
            ratios = self.rows * np.maximum(observed, self._excess * expected)
            inflation[first:] = np.where(expected > 0, ratios, 1.0)
        if not model.is_quadratic:
            x, lengths = point.x[columns], np.maximum(quadratic.gram.diagonal(), 1e-300)
            gains = (quadratic.linear - matmul(quadratic.gram, x) + lengths * x) ** 2 / lengths
            notable = first + np.flatnonzero(gains[first:] > NOTABLE)
            hessian = model.loss.information(point.predictor)
            for own in panels(len(notable), model.design.n_rows):
                lines = self._directions(hessian, columns[notable[own]]).T
                for j, line in zip(notable[own], lines):
                    factor, shrinkage[j] = overstatement(model, point, hessian, line, x[j])
                    inflation[j] *= factor
        return Approximation(quadratic, inflation, shrinkage, gains)
