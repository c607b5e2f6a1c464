"""A sparse robust fit, for when the rows are too few for an S-estimate."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy.special import entr

from ...._numerics.linalg import dot
from ...._numerics.robust import NORMAL_MAD, bulk_scale, lowest_share, m_scale
from ...._util.typing import Array
from ....design import Scaling
from ....families import TUKEY_TUNING, SquaredError
from ....penalties import MCP, BlockPenalty, make_penalty
from ..._core.smooth import SmoothPoint
from ..._linear.linear_model import LinearModel
from ..._path.automatic import search_below
from ..._path.coordinate import CoordinateSolver
from ..._path.criteria import Deviance, search_penalty
from ..._path.solver import Start
from ..._path.universal import PILOT, sparse_pilot, universal_alpha
from .candidates import FOR_ANY_FIT
from .rows import Rows
from .search import Fit, RobustMethod, Round, best_of

# A quick fit uses this share of the universal alpha, since outliers hide real effects at first.
LENIENCY = 0.6
# With more unused features than this, their gradients measure the noise too. Correlated columns
# make it less than the residuals suggest, and it is believed down to the second share of that.
MANY_UNUSED, LEAST_NOISE = 20, 0.5
# The bulk of the residuals ends at so many of its own deviations, which loses 0.7% of normal ones.
# Among many outliers some are near the fit, so the scale that is reported takes the second cutoff.
BULK_CUTOFF, CORE_CUTOFF = 2.7, 2.5
# In a score, a feature uses up so many rows, because it and the rows were chosen for each other.
# The further columns of a group use up one each.
ROWS_A_FEATURE = 3
# Rows outside the bulk cost what it takes to say which they are. They are free if their predictions
# are so many deviations from the usual ones, since X alone then marks them out.
EXTRAPOLATION = 4.0
# Among so few rows some majority is often fitted closely by chance, so that cost is doubled.
FEW_ROWS = 20
# A quick step always trims some rows, in case outliers have inflated the scale.
LARGEST_SHARE = 0.85
# Quick steps end once the score changes by no more than this.
SETTLED = 0.01
# A full fit starts afresh. If its score is worse by this much, it has lost what the steps found.
LOST = 0.1
# Up to this share of clear outliers, an M-scale is too large by no more than 7%.
FEW_OUTLIERS = 0.05
# However many coefficients are fitted, an M-scale allows for no more than this share of the rows.
LARGEST_ALLOWANCE = 0.8


def _lenient_alpha(
    model: LinearModel, penalty: BlockPenalty, size: float, point: SmoothPoint
) -> float:
    alpha = universal_alpha(model, penalty, size, point)
    pulls = np.abs(point.gradient[(point.x == 0) & (penalty.weights < np.inf)])
    if (count := len(pulls)) > MANY_UNUSED and penalty.blocks is None:
        median = np.partition(pulls, count // 2)[count // 2]
        seen = median / NORMAL_MAD * math.sqrt(2 * math.log(math.e * count))
        alpha = min(alpha, max(seen, LEAST_NOISE * alpha))
    return LENIENCY * alpha


class SparseEstimate(RobustMethod):
    """Least squares with MCP on the rows that fit best, scored by the scale of the bulk."""

    generators, share = FOR_ANY_FIT, 0.55

    def __init__(
        self, rows: Rows, gross: Array, penalty_weights: Array, bounds: Array | None
    ) -> None:
        super().__init__(rows, gross)
        self._penalty_weights, self._bounds = penalty_weights, bounds
        self._size = rows.size * self.trusted.sum()
        self._seen: dict[bytes, Fit] = {}

    @property
    def rounds(self) -> list[Round]:
        """A candidate keeps its size at first, so that outliers cannot return while it is rough."""
        return [
            Round(partial(self._quick_step, growth=0.0), 1, SETTLED, 3, patient=True),
            Round(partial(self._quick_step, growth=0.1), 7, SETTLED, 1, patient=True),
            Round(self._last_step, 1, 0.0, 1),
        ]

    def without(self, gross: Array) -> SparseEstimate:
        """The same method, with other rows set aside."""
        return SparseEstimate(self.rows, gross, self._penalty_weights, self._bounds)

    def _pose(self, subset: Array) -> tuple[LinearModel, BlockPenalty, float]:
        """The objective on some rows, and their number."""
        rows = self.rows
        y, weights = np.where(subset > 0, rows.y, 0.0), subset / subset.sum()
        loss = SquaredError().bind(y, weights, rows.intercept)
        model = LinearModel.build(rows.X, Scaling(rows.intercept, groups=rows.groups), loss)
        factors = model.penalty_weights(self._penalty_weights)
        bounds = model.coordinate_bounds(self._bounds)
        penalty = make_penalty(MCP, factors, bounds=bounds, blocks=model.blocks)
        return model, penalty, rows.size * subset.sum()

    def _judge(self, model: LinearModel, point: SmoothPoint) -> Fit:
        """The score is a deviance, with prices for features and outliers, over twice the rows."""
        rows, weights, eta = self.rows, self.trusted / self.trusted.sum(), point.predictor
        (coef,), (intercept,) = model.to_user(point.x)
        residuals, (groups, size, _) = rows.y - model.loss.center - eta, model.usage(point.x)
        used = (ROWS_A_FEATURE - 1) * groups + size + rows.intercept
        scale, bulk = bulk_scale(residuals, weights * self._size, BULK_CUTOFF, used)
        usual = np.abs(eta) <= EXTRAPOLATION * math.sqrt(dot(model.weights * eta, eta)) + rows.floor
        missed = weights[usual & (np.abs(residuals) > BULK_CUTOFF * scale + rows.floor)].sum()
        count = model.design.count_groups(rows.usable)
        price = search_penalty(size, count, bulk * self._size, groups)
        entropy = float(entr([missed, max(1 - missed, 0.0)]).sum())
        entropy *= 1 + (FEW_ROWS / self._size) ** 2
        score = math.log(max(scale, rows.floor)) + price / (2 * self._size) + entropy
        share = float(weights[model.weights > 0].sum())
        return Fit(score, scale, coef, float(intercept), residuals, share, size)

    def _quick_fit(self, subset: Array, near: Fit | None = None) -> Fit:
        """A rough fit at one alpha. From the null model, it first comes down in stages."""
        model, penalty, size = self._pose(subset)
        path, point = CoordinateSolver(model, penalty, PILOT), model.null
        if near is None:
            alpha = _lenient_alpha(model, penalty, size, point)
            point = path.solve_roughly([2 * alpha, 1.4 * alpha, alpha], point)
        else:
            point = model.point(penalty.project(model.from_user(near.coef[None])))
        alpha = _lenient_alpha(model, penalty, size, point)
        return self._judge(model, path.solve_roughly([alpha], point))

    def _quick_step(self, fit: Fit, growth: float) -> Fit:
        bulk = self.trusted[self.within(fit, BULK_CUTOFF)].sum() / self.trusted.sum()
        share = max(min(bulk, fit.share + growth, LARGEST_SHARE), 0.5)
        return self._quick_fit(lowest_share(np.abs(fit.residuals), self.trusted, share), fit)

    def _full_step(self, near: Fit, kept: Array) -> Fit:
        if not kept.any():
            return near
        fit = self.fit_to(kept)
        if fit.score <= near.score + LOST:
            return fit
        return best_of(fit, self._quick_fit(self.rows.weights * kept, near))

    def _last_step(self, fit: Fit) -> Fit:
        """Trimming can hide effects that show in a few rows, so the untrimmed fit competes too."""
        return best_of(self.fit_to(~self.gross), self._full_step(fit, self.accepted(fit)))

    def begin(self, subset: Array) -> Fit:
        return self._quick_fit(subset)

    def fit_to(self, kept: Array) -> Fit:
        """The pilot fit or, as for the default alpha, a clearly better one below it."""
        if (key := np.packbits(kept).tobytes()) not in self._seen:
            model, penalty, size = self._pose(self.rows.weights * kept)
            pilot = sparse_pilot(model, penalty, size)
            best = Start(pilot, universal_alpha(model, penalty, size, pilot))
            if model.features(pilot.x).any():
                path = CoordinateSolver(model, penalty, PILOT)
                deviance = Deviance.of_numbers(model, size, None)
                best = search_below(path, best, deviance, size, 0.0) or best
            self._seen[key] = self._judge(model, best.point or pilot)
        return self._seen[key]

    def finish(self, fit: Fit, regained: Array) -> Fit:
        """Its scale is the M-scale, unless outliers have inflated that."""
        fit = self._full_step(fit, self.accepted(fit) | regained)
        used = fit.size + self.rows.intercept
        counts = self.trusted * self.rows.size
        fit = fit._replace(scale=bulk_scale(fit.residuals, counts, CORE_CUTOFF, used)[0])
        outliers = self.trusted[~self.within(fit, TUKEY_TUNING)].sum() / self.trusted.sum()
        if outliers > FEW_OUTLIERS + 1e-12:
            return fit
        share = 0.5 * max(1 - used / self._size, 1 - LARGEST_ALLOWANCE)
        return fit._replace(scale=m_scale(fit.residuals, self.trusted, share))
