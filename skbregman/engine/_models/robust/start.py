"""A deterministic, high-breakdown fit and scale, from which the robust losses start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._input.data import Data
from ...._numerics.linalg import EPS, dot
from ...._numerics.robust import NORMAL_MAD, lowest_share, m_scale, typical_size, weighted_median
from ...._util.typing import Array
from ....design import GRAM_LIMIT, Design, Scaling, linear_predictor, make_design, outlyingness
from ....families import SquaredError
from ....penalties import MCP, make_penalty
from ..._linear.linear_model import LinearModel
from ..._path.criteria import search_penalty
from ..._path.universal import UNPENALIZED_LIMIT, sparse_pilot
from .s_estimate import SEstimate

# Rows this many robust deviations out in the space of X have no say in choosing a sparse start.
GROSS = 5.0
# They are set aside only if they are clearly the minority.
LARGEST_GROSS_SHARE = 0.45
# An S-estimate needs this many rows for each coefficient, or its bias outweighs a sparse fit's.
# Up to `TINY_MODEL` coefficients, where there is little to select, `TINY_ROWS` each will do.
ROWS_A_COEFFICIENT = 10
TINY_MODEL, TINY_ROWS = 6, 3
# Candidates keep these shares of the rows: one that is efficient under light contamination, and
# one just over half, for heavy contamination.
LIGHT_SHARE, HEAVY_SHARE = 0.75, 0.55
# A first refit keeps a majority, but trims at least a fifth in case outliers inflated the scale.
FIRST_SHARES = 0.5, 0.8
# Cutoffs in scales. Of normal errors they lose 0.7% while candidates are compared, 0.3% in the last
# refits, and 0.05% of the rows on which the columns are then measured.
SEARCH_CUTOFF, FINAL_CUTOFF, INLIER_CUTOFF = 2.7, 3.0, 3.5
# A last refit that raises the scale by more than this factor has let outliers back in.
LARGEST_RISE = 1.25
# However many coefficients are fitted, the M-scale allows for no more than this share of the rows.
LARGEST_ALLOWANCE = 0.8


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


class _SparseFit(NamedTuple):
    """A sparse fit to some rows. Its `score` is an extended BIC of its robust scale."""

    score: float
    coef: Array
    intercept: float
    scale: float
    deviations: Array


class _SparseSearch:
    """Concentration steps with a sparse fit, for when the rows are too few for an S-estimate.

    Only the rows with a weight in `trusted` are fitted, or have a say in the scale.
    """

    def __init__(
        self, data: Data, intercept: bool, penalty_weights: Array, positive: bool, trusted: Array
    ) -> None:
        self._data, self._intercept, self._positive = data, intercept, positive
        self._penalty_weights, self._trusted = penalty_weights, trusted
        self._seen: dict[bytes, _SparseFit] = {}

    def _fit(self, subset: Array) -> _SparseFit:
        key = np.round(subset / self._data.weights, 6).tobytes()
        if key in self._seen:
            return self._seen[key]
        data, weights = self._data, subset / subset.sum()
        loss = SquaredError().bind(np.where(subset > 0, data.y, 0.0), weights, self._intercept)
        model = LinearModel.build(data.X, Scaling(self._intercept), loss)
        signs = model.per_coordinate(self._positive, False)
        penalty = make_penalty(MCP, model.penalty_weights(self._penalty_weights), positive=signs)
        point = sparse_pilot(model, penalty, data.size * subset.sum())
        (coef,), (intercept,) = model.to_user(point.x)
        deviations = np.abs(data.y - loss.center - point.predictor)
        size, total = int(np.count_nonzero(coef)), data.size * self._trusted.sum()
        scale = m_scale(
            deviations,
            self._trusted,
            0.5 * max(1 - (size + self._intercept) / total, 1 - LARGEST_ALLOWANCE),
        )
        score = 2 * total * math.log(scale + 1e-9 * loss.null.unit + 1e-300)
        score += search_penalty(size, int(np.count_nonzero(self._penalty_weights < np.inf)), total)
        self._seen[key] = _SparseFit(score, coef, float(intercept), scale, deviations)
        return self._seen[key]

    def _refit(self, fit: _SparseFit, cutoff: float) -> _SparseFit:
        """The fit to the rows within so many scales of another."""
        subset = self._trusted * (fit.deviations <= cutoff * fit.scale)
        return self._fit(subset) if subset.any() else fit

    def _concentrate(self, subset: Array) -> list[_SparseFit]:
        first = self._fit(subset)
        kept = (
            self._trusted[first.deviations <= SEARCH_CUTOFF * first.scale].sum()
            / self._trusted.sum()
        )
        second = self._fit(
            lowest_share(first.deviations, self._trusted, float(np.clip(kept, *FIRST_SHARES)))
        )
        return [first, second, self._refit(second, SEARCH_CUTOFF)]

    def search(self, scores: list[Array]) -> _SparseFit:
        trusted = self._trusted
        subsets = [trusted, *(lowest_share(score, trusted, LIGHT_SHARE) for score in scores)]
        subsets.append(lowest_share(scores[0], trusted, HEAVY_SHARE))
        fits = [fit for subset in subsets for fit in self._concentrate(subset)]
        final = best = min(fits, key=lambda fit: round(fit.score - fits[0].score, 5))
        # The last fits use every row that is not clearly an outlier, so they are the most exact.
        for _ in range(4):
            fit = self._refit(final, FINAL_CUTOFF)
            if fit.scale > LARGEST_RISE * best.scale:
                break
            final = fit
        return final


def robust_start(
    data: Data, intercept: bool, penalty_weights: Array, positive: bool, unpenalized: bool
) -> RobustStart:
    """An S-estimate if the rows are enough, as they must be if `unpenalized`; else a sparse fit."""
    X, weights, total = data.X, data.weights, data.size
    usable = (make_design(X, weights, Scaling(intercept)).factor[: X.shape[1]] > 0) & (
        penalty_weights < np.inf
    )
    offset = float(weighted_median(data.y, weights)) if intercept else 0.0
    y = data.y - offset
    spread = typical_size(y, weights)
    floor = 1e-10 * spread + 16 * EPS * abs(offset) or 1.0
    rows = outlyingness(X, weights, usable)
    design = make_design(X, weights, Scaling(intercept, moments=(rows.center, rows.scale)))
    size = np.count_nonzero(usable) + intercept
    enough = max(total / ROWS_A_COEFFICIENT, min(TINY_MODEL, total / TINY_ROWS))
    few = size <= min(enough, UNPENALIZED_LIMIT)
    tied = weights[y == 0].sum() > 0.5 + 1e-12
    trusted = weights
    if tied:
        coef, shift, scale = np.zeros(len(usable)), 0.0, 0.0
    else:
        component = np.abs(_deviations(_leading_component(design, rows.distance, usable), weights))
        distance, response = _deviations(rows.distance, weights), np.abs(y) * NORMAL_MAD / spread
        combined = np.maximum.reduce(
            [response, distance, component, _deviations(rows.largest, weights)]
        )
        scores = [combined, response, rows.largest, component]
        if size and not positive and (few or (unpenalized and size < min(total - 1, GRAM_LIMIT))):
            columns = np.concatenate(
                [np.flatnonzero(usable), np.arange(len(usable), design.n_columns, dtype=np.intp)]
            )
            search = SEstimate(design.block(columns), y, weights, total, floor)
            fit = search.search([*scores, rows.distance])
            x = np.zeros((1, design.n_columns))
            x[0, columns] = fit.coef
            (coef,), (shift,) = design.to_user(x)
            scale = fit.scale
        else:
            gross = (distance > GROSS) | (component > GROSS)
            trusted = weights * ~gross if weights[gross].sum() < LARGEST_GROSS_SHARE else weights
            sparse = _SparseSearch(
                data.with_response(y), intercept, penalty_weights, positive, trusted
            )
            _, coef, shift, scale, _ = sparse.search(scores)
    deviations = np.abs(y - linear_predictor(X, coef, shift))
    # Large offsets in X cost the intercept some digits, and the scale must stay above that error.
    floor += 16 * EPS * dot(np.abs(coef), np.abs(rows.center))
    fitted = deviations <= INLIER_CUTOFF * max(scale, 10 * floor)
    inliers, gross = trusted * fitted, trusted == 0
    missed = weights[gross & ~fitted].sum()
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
