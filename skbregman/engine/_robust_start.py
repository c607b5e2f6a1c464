"""A deterministic, high-breakdown fit and scale, from which the robust losses start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._linalg import EPS, dot
from .._robust import NORMAL_MAD, lowest_share, m_scale, typical_size, weighted_median
from .._typing import Array
from .._validation import Data
from ..design import GRAM_LIMIT, Design, Scaling, linear_predictor, make_design, outlyingness
from ..losses import SquaredLoss
from ..penalties._separable import Separable
from ._model import Model
from ._s_estimate import SEstimate
from ._universal import UNPENALIZED_LIMIT, search_penalty, sparse_pilot

# Rows this many robust deviations out in the space of X have no say in choosing a sparse start.
GROSS = 5.0


class RobustStart(NamedTuple):
    """A fit in the units of the data.

    `inliers` are the row weights with the outliers' set to zero. `leverage` masks the rows that are
    gross outliers in X, if the fit misses most of them. `exact` says that the fit passes
    through most rows, so that `scale` is only the size of rounding; `tied`, that it does so because
    most of y is one value.
    """

    coef: Array
    intercept: float
    scale: float
    inliers: Array
    leverage: Array
    mean_deviation: float
    exact: bool
    tied: bool


def _deviations(values: Array, weights: Array) -> Array:
    """Signed distances from the median, in robust standard deviations; zero if there is none."""
    centred = values - weighted_median(values, weights)
    spread = float(weighted_median(np.abs(centred), weights)) / NORMAL_MAD
    return centred / spread if spread > 1e-9 * np.abs(values).mean() else np.zeros(len(values))


def _leading_component(design: Design, distance: Array, usable: Array) -> Array:
    """The rows' scores on the first principal axis of their directions, where a cluster shows."""
    weights = design.weights / np.maximum(distance, 1e-3 * distance.max(initial=1e-100)) ** 2
    score = distance
    for _ in range(8):
        axis = design.rmatvec(weights * score)
        axis[: len(usable)] *= usable
        axis[len(usable) :] = 0.0
        score = design.matvec(axis / (np.abs(axis).max() or 1.0))
    return score


class _SparseSearch:
    """Concentration steps with a sparse fit, for when the rows are too few for an S-estimate."""

    def __init__(
        self, data: Data, intercept: bool, penalty_weights: Array, positive: bool, trusted: Array
    ) -> None:
        self._data, self._intercept, self._positive = data, intercept, positive
        self._penalty_weights, self._trusted = penalty_weights, trusted
        self._count = int(np.count_nonzero(penalty_weights < np.inf))
        self._seen: dict[bytes, tuple[float, Array, float, float, Array]] = {}

    def _fit(self, subset: Array) -> tuple[float, Array, float, float, Array]:
        """The score, coefficients, intercept, scale and residuals of a sparse fit to some rows."""
        key = np.round(subset / self._data.weights, 6).tobytes()
        if key in self._seen:
            return self._seen[key]
        data, weights = self._data, subset / subset.sum()
        loss = SquaredLoss(np.where(subset > 0, data.y, 0.0), weights, self._intercept)
        model = Model.build(data.X, weights, Scaling(self._intercept), loss)
        bounds = model.penalty_weights(self._penalty_weights), model.per_coordinate(self._positive, False)
        penalty = Separable("mcp", 3.0, 1.0, 1.0, 1.0, *bounds)
        point = sparse_pilot(model, penalty, data.total * subset.sum())
        (coef,), (intercept,) = model.to_user(point.x)
        residuals = data.y - loss.offset - point.predictor
        size, total = int(np.count_nonzero(coef)), data.total * self._trusted.sum()
        level = 0.5 * max(1 - (size + self._intercept) / total, 0.2)
        scale = m_scale(residuals, self._trusted, level)
        score = 2 * total * math.log(scale + 1e-9 * loss.unit + 1e-300)
        score += search_penalty(size, self._count, total)
        self._seen[key] = score, coef, float(intercept), scale, residuals
        return self._seen[key]

    def _concentrate(self, subset: Array, steps: int, among: Array) -> tuple[float, Array, float, float, Array]:
        best = fit = self._fit(subset)
        for step in range(steps):
            size = np.abs(fit[4])
            # At first a fixed share is trimmed, in case outliers have inflated the scale.
            subset = among * (size <= 2.7 * fit[3])
            if step == 0 and subset.sum() > 0.8 * among.sum() or not subset.any():
                subset = lowest_share(size, among, 0.8)
            fit = self._fit(subset)
            best = fit if fit[0] < best[0] - 1e-6 else best
        return best

    def search(self, scores: list[Array]) -> tuple[Array, float, float]:
        trusted = self._trusted
        subsets = [trusted, *(lowest_share(score, trusted, 0.75) for score in scores)]
        subsets.append(lowest_share(scores[0], trusted, 0.55))
        fits = [self._concentrate(subset, 2, trusted) for subset in subsets]
        best = min(fits, key=lambda fit: round(fit[0] - fits[0][0], 5))
        # The last fits use every row that is not clearly an outlier, so they are the most exact.
        final = best
        for _ in range(4):
            subset = trusted * (np.abs(final[4]) <= 3 * final[3])
            fit = self._fit(subset) if subset.any() else final
            if fit[3] > 1.25 * best[3]:
                break
            final = fit
        return final[1:4]


def robust_start(
    data: Data, intercept: bool, penalty_weights: Array, positive: bool, unpenalized: bool
) -> RobustStart:
    """An S-estimate if the rows are enough, as they must be if `unpenalized`; else a sparse fit."""
    X, weights, total = data.X, data.weights, data.total
    usable = (make_design(X, weights, Scaling(intercept)).factor[: X.shape[1]] > 0) & (penalty_weights < np.inf)
    offset = float(weighted_median(data.y, weights)) if intercept else 0.0
    y = data.y - offset
    spread = typical_size(y, weights)
    floor = 1e-10 * spread + 16 * EPS * abs(offset) or 1.0
    rows = outlyingness(X, weights, usable)
    design = make_design(X, weights, Scaling(intercept, moments=(rows.center, rows.scale)))
    size = np.count_nonzero(usable) + intercept
    few = size <= min(max(total / 10, min(6, total / 3)), UNPENALIZED_LIMIT)
    tied = weights[y == 0].sum() > 0.5 + 1e-12
    trusted = weights
    if tied:
        coef, shift, scale = np.zeros(len(usable)), 0.0, 0.0
    else:
        component = np.abs(_deviations(_leading_component(design, rows.distance, usable), weights))
        distance, response = _deviations(rows.distance, weights), np.abs(y) * NORMAL_MAD / spread
        combined = np.maximum.reduce([response, distance, component, _deviations(rows.largest, weights)])
        scores = [combined, response, rows.largest, component]
        if size and not positive and (few or (unpenalized and size < min(total - 1, GRAM_LIMIT))):
            columns = np.concatenate([np.flatnonzero(usable), np.arange(len(usable), design.n_columns)])
            search = SEstimate(design.block(columns), y, weights, total, floor)
            fit = search.search([*scores, rows.distance])
            x = np.zeros((1, design.n_columns))
            x[0, columns] = fit.coef
            (coef,), (shift,) = design.to_user(x)
            scale = fit.scale
        else:
            gross = (distance > GROSS) | (component > GROSS)
            trusted = weights * ~gross if weights[gross].sum() < 0.45 else weights
            sparse = _SparseSearch(data._replace(y=y), intercept, penalty_weights, positive, trusted)
            coef, shift, scale = sparse.search(scores)
    deviations = np.abs(y - linear_predictor(X, coef, shift))
    # Large offsets in X cost the intercept some digits, and the scale must stay above that error.
    floor += 16 * EPS * dot(np.abs(coef), np.abs(rows.center))
    inliers = trusted * (deviations <= 3.5 * max(scale, 10 * floor))
    gross = trusted == 0
    missed = weights[gross & (deviations > 3.5 * max(scale, 10 * floor))].sum()
    return RobustStart(
        coef,
        offset + float(shift),
        max(scale, 10 * floor),
        inliers if inliers.any() else weights,
        gross & (missed > 0.5001 * weights[gross].sum()),
        dot(weights, deviations),
        scale <= 10 * floor,
        bool(tied and spread > 0),
    )
