"""How hard chance alone pulls on each feature. Every automatic choice is measured against it.

With g the rows' loss gradients, w their weights and v the weights of the independent observations
that they belong to, the gradient of a useless column x has the variance ``Σ w v g² x²``.

What unpenalised columns and strata explain of x is taken out first. An estimate from single rows is
rough, so a column's variance is raised above the common level only as far as both the noise and the
column have heavier tails than normal ones. Under a log link the largest counts carry the fit, so a
first fit may have no more features than half of their effective number. The noise of a quantile is
known in advance, and is never taken to be less.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.special import chdtri, ndtr

from ..._input.repeats import Evidence
from ..._numerics.linalg import column_means, dot, solve_semidefinite
from ..._util.cached import cached
from ..._util.typing import Array
from ...design import GRAM_LIMIT
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel
from .criteria import Deviance
from .group_noise import block_threshold
from .universal import (
    LARGEST_CORRECTION,
    has_rows_to_spare,
    least_alpha,
    sparse_pilot,
    unpenalized_fit,
)

# The noise is taken to be of one size unless its kurtosis is so many standard errors over normal.
KURTOSIS_ERRORS = 4.0
# The share of the discoveries that may be false.
FALSE_DISCOVERIES = 0.05


def _threshold(deviations: Array) -> float:
    """The level that normal variables pass as often as p equal ones pass ``sqrt(2 log(ep))``."""
    score = math.sqrt(2 * math.log(math.e * len(deviations)))
    largest, allowed = float(deviations.max()), len(deviations) * float(ndtr(-score))
    if deviations.min() >= (1 - 1e-9) * largest:
        return score * largest
    inverses = largest / deviations[deviations > largest / 8]
    # Newton's method on the logarithm of the expected count, which is nearly a parabola.
    for _ in range(50):
        scores = score * inverses
        passing = float(ndtr(-scores).sum())
        slope = dot(inverses, np.exp(-0.5 * scores**2)) / math.sqrt(2 * math.pi)
        step = math.log(passing / allowed) * passing / slope
        score = max(score + step, score / 2)
        if abs(step) < 1e-9:
            break
    return score * largest


def left_by_free_columns(model: LinearModel, penalty: BlockPenalty) -> Array | float:
    """The share of each feature's variance that the unpenalised features do not explain."""
    design, free = model.design, np.flatnonzero(model.features(penalty.weights)[0] == 0)
    if not 0 < len(free) <= min(GRAM_LIMIT, design.X.entries // design.n_features):
        return 1.0
    columns = design.block(free).matvec(np.eye(len(free)))
    products = design.rmatvec(columns * model.weights[:, None])[: design.n_features].T
    explained = (products * solve_semidefinite(products[:, free], products)[0]).sum(axis=0)
    return np.maximum(1 - explained / np.maximum(design.curvature[: design.n_features], 1e-300), 0)


def bearing_rows(model: LinearModel, evidence: Evidence, point: SmoothPoint) -> float:
    """The effective number of rows that bear a fit. Under a log link, the largest counts do."""
    if model.loss.bound is not None or model.loss.coupled:
        return evidence.size
    bends = model.loss.newton_hessian(point.predictor).diagonal.reshape(len(model.weights), -1)
    shares = bends.sum(axis=1) / (bends.sum() or 1.0)
    squares = dot(shares * shares, evidence.units / model.weights)
    return min(1 / squares, evidence.distinct) if squares > 0 else evidence.size


def numeric_pilot(model: LinearModel, penalty: BlockPenalty, evidence: Evidence) -> SmoothPoint:
    """A fit that leaves the noise: with all the features, if the bearing rows can spare them."""
    bearing = partial(bearing_rows, model, evidence)
    if has_rows_to_spare(model, penalty, evidence.size):
        pilot = unpenalized_fit(model, penalty, model.null)
        if has_rows_to_spare(model, penalty, bearing(pilot)):
            return pilot
    return sparse_pilot(model, penalty, evidence.size, bearing=bearing)


class Chance:
    """What the residuals at `point` say of the noise.

    `left` is the share of each feature's variance that free columns and strata leave.

    Attributes
    ----------
    variance : float
        Of the gradient of a useless column of unit size that has nothing to do with the noise.
    size : float
        The number of rows of equal weight that would give that variance.
    rows : float
        The `bearing_rows`, which the features in use take their share of.
    """

    def __init__(
        self,
        model: LinearModel,
        penalty: BlockPenalty,
        evidence: Evidence,
        point: SmoothPoint,
        left: Array | float = 1.0,
    ) -> None:
        self._model, self._penalty, self.point, self._left = model, penalty, point, left
        self._evidence, self._shares = evidence, model.weights * evidence.units * evidence.size
        noise = model.loss.noise(point.predictor).reshape(len(model.weights), -1)
        self._noise, self._squares = noise, (noise * noise).mean(axis=1)
        self._mean = dot(self._shares, self._squares)
        used = model.usage(point.x).columns + model.design.scaling.intercept
        self.rows = bearing_rows(model, evidence, point)
        spare = max(1 - used / self.rows, 1 / LARGEST_CORRECTION)
        self.variance = max(self._mean / spare, model.loss.least_noise()) / evidence.size
        self.size = evidence.size
        if self._mean > 0 and not evidence.is_even:
            by_noise = evidence.size * dot(model.weights, self._squares) / self._mean
            self.size = max(min(by_noise, evidence.distinct), evidence.size)

    def deviance(self) -> Deviance:
        """What criteria make of a mean loss, if the noise is of unknown size."""
        model = self._model
        if model.loss.quadratic and model.shape[0] > 1:
            deviance = Deviance.of_tasks(model, self.size, self.point)
        else:
            deviance = Deviance.of_numbers(
                model, self.size, None if model.loss.quadratic else self.point
            )
        return deviance._replace(rows=self.rows)

    def _row_variances(self) -> Array | None:
        """Each row's share of `variance`, or None if they are all as the weights say.

        A squared residual estimates its row's variance. It is believed only as far as the squares
        vary more than those of a normal noise would.
        """
        if not self._mean > 0:
            return None
        squares = self._squares / self._mean
        spread = dot(self._shares, (squares - 1) ** 2)
        normal = 2 + KURTOSIS_ERRORS * math.sqrt(24 / self._evidence.size)
        if spread > normal:
            return self._shares * (1 + (1 - normal / spread) * (squares - 1))
        return None if self._evidence.is_even else self._shares

    @cached
    def ratios(self) -> Array:
        """For each feature, the variance of its chance gradient over that of a usual column.

        It is above one if the column is large where the noise is, as a rare indicator can be, and
        by more than a normal column would be.
        """
        design, ratios = self._model.design, np.ones(self._model.design.n_features)
        if (shares := self._row_variances()) is None:
            return ratios
        observations = shares / self._model.weights * self._evidence.units
        rows = 1 / max(dot(shares, observations), 1e-300)
        usual = chdtri(rows, 0.5 / len(ratios)) / rows
        return np.maximum(design.reweighted_variances(shares) / usual, ratios)

    def count_discoveries(self) -> int:
        """How many features pull harder than chance, by Benjamini and Hochberg's rule."""
        model, design = self._model, self._model.design
        outputs = column_means(self._noise**2, self._shares) / self._evidence.size
        variances = np.outer(outputs, design.curvature[: design.n_features] * self.ratios)
        scores = np.abs(model.features(self.point.gradient)) / np.sqrt(variances + 1e-300)
        scores = scores.max(axis=0)[self._by_feature(self._penalty.weights) < np.inf]
        chances = np.sort(2 * len(outputs) * ndtr(-scores))
        passing = chances <= FALSE_DISCOVERIES * np.linspace(0, 1, len(chances) + 1)[1:]
        return int(np.flatnonzero(passing).max(initial=-1)) + 1

    def _by_feature(self, values: Array) -> Array:
        """A value for each feature. Outputs differ in it only if they have units of their own."""
        table = self._model.features(values)
        return table[0] if (table == table[0]).all() else np.median(table, axis=0)

    def _level(self, entries: Array) -> float:
        """The alpha, if each feature enters at a gradient of alpha times its one of `entries`."""
        model, design = self._model, self._model.design
        penalized = (entries > 0) & (entries < np.inf)
        factors = np.where(penalized, self.ratios * self._left / entries**2, 0.0)
        if not (factors * design.spectrum[: len(factors)]).any():
            return 0.0
        if model.blocks is None:
            rate = _threshold(np.sqrt(factors * design.curvature[: len(factors)])[penalized])
        else:
            rate = block_threshold(model, penalized, self.point, factors * design.group_sizes)
        return rate * math.sqrt(self.variance)

    @cached
    def alpha(self) -> float:
        """The alpha that lets in as few useless features as the universal one ideally does."""
        model, penalty = self._model, self._penalty
        weights = self._by_feature(penalty.weights)
        alpha = self._level(weights)
        if alpha > 0 and penalty.shape.compiled and not penalty.shape.linear:
            # On a small column the penalty bends more than the loss, and a feature jumps in early.
            thresholds = penalty.replace(alpha=alpha, l1_ratio=1.0).threshold(
                model.rho * model.loss.null.curvature / model.curvature
            )
            entries = np.minimum(self._by_feature(thresholds) / alpha, weights)
            alpha = self._level(entries) if (entries < (1 - 1e-9) * weights).any() else alpha
        return max(alpha, model.alpha_unit * least_alpha(model, penalty))
