"""The tuned solver for a loss with at most q nonzero coefficients."""

from __future__ import annotations

import math

import numpy as np

from ...._numerics.linalg import matmul, solve_semidefinite
from ...._numerics.ranking import largest
from ...._util.memory import require_memory
from ...._util.typing import Array
from ....penalties import L1, make_penalty
from ..._core.result import Result
from ..._core.settings import Settings
from ..._core.smooth import SmoothPoint
from ..._core.surrogate import ExactSteps
from ..._kernels.tableau import Tableau
from ..._linear.linear_model import LinearModel
from ..._linear.separation import means_vanish
from ..._path.criteria import LARGEST_SHARE, Deviance, inflation, size_penalty
from ..._surrogates.top_q import QuantileThresholding
from ..._working_set.position import Position
from .scan import scan_gains

# The multiply-adds that one search of a pool may spend beyond single swaps.
EFFORT = 1e7
# A pool takes this many features more than are wanted, so that a small search has a choice.
SPARE = 16
# The length of a shortlist of features, and of a pool that is emptied, beside their share of q.
SHORTLIST, LARGE_POOL = 2000, 300
# A batch of exchanges has at least one feature for so many of the subset.
EXCHANGE_SHARE = 128
# Sizes are tried this far past the best, or half as far again: features may help only in groups.
PATIENCE = 10


class Screening(QuantileThresholding):
    """Quantile thresholding of a model's features, with a ridge. The intercept is always kept."""

    def __init__(
        self, model: LinearModel, count: int, keep: Array, ridge: float, tol: float, positive: bool
    ) -> None:
        design = model.design
        always = np.concatenate(
            [keep, np.arange(design.n_features, design.n_columns, dtype=np.intp)]
        )
        super().__init__(model, len(always), keep=always)
        self.model, self._tol = model, min(tol, 1e-8)
        self._count = count + design.scaling.intercept
        # The ridge is the same for every coefficient, whatever the size of its group.
        weights = model.penalty_weights(1.0)
        weights[(weights > 0) & (weights < np.inf)] = 1.0
        signs = model.per_coordinate(positive, False)
        self.penalty = make_penalty(L1, weights, alpha=ridge, l1_ratio=0.0, positive=signs)

    def objective(self, point: SmoothPoint) -> float:
        return point.loss + self.penalty.value(point.x)

    def _places(self, coordinates: Array) -> int:
        """How many of the q places some coordinates take."""
        return len(coordinates)

    def _sizes(self, values: Array) -> Array:
        """What each entry of a vector is ranked by."""
        return np.abs(values)

    def _largest(self, z: Array) -> Array:
        """The largest of the entries that are allowed."""
        return super()._threshold(self.penalty.project(z), 1.0)

    def _threshold(self, z: Array, inverse_step: float) -> Array:
        return self.penalty.prox(self._largest(z), inverse_step)

    def selection(self, point: SmoothPoint) -> Array:
        """Exactly q features: the support, filled up by the size of the gradient if need be."""
        pull = np.abs(self.model.null.gradient) + 1e-9 * self.model.gradient_unit * (
            self.model.design.factor > 0
        )
        chosen = self._support(np.where(point.x != 0, 2 * self._sizes(pull).max() + 1, pull))
        return chosen[chosen < self.model.design.n_features]

    def run(
        self, start: SmoothPoint, settings: Settings
    ) -> tuple[Result, SmoothPoint, float, float]:
        """The result and its point, the inverse step that certifies it, and the step size."""
        result, point = settings.run_first_order(self, start, self.model.lipschitz)
        return result, point, result.inverse_step, self.model.lipschitz / result.inverse_step

    def project(self, x: Array) -> SmoothPoint:
        """The nearest point with few enough nonzeros."""
        return self.model.point(self._largest(x))


class BestSubset(ExactSteps[SmoothPoint], Screening):
    """One step searches until no single exchange of features helps, and refits on the result.

    The search runs on the Gram matrix of a pool of features. A scan of all features then gives
    each one's exact gain from its best exchange, and the best join the pool. For other losses than
    the squared one the gains are those of a quadratic model, and a refit has the last word.

    Attributes
    ----------
    rho : float
        An inverse step at which the result is a fixed point of quantile thresholding.
    """

    majorizes = True
    _accelerate = True

    def __init__(
        self, model: LinearModel, count: int, keep: Array, ridge: float, tol: float, positive: bool
    ) -> None:
        super().__init__(model, count, keep, ridge, tol, positive)
        # An exchange moves two coordinates, so this much curvature bounds what it can cost.
        self.rho = 2 * float(model.rho.max())
        self._forced = self._keep[model.design.factor[self._keep] > 0]
        self._pool = model.design.block(self._forced)
        self._gram = np.empty((0, 0))
        self._ridge = np.where(self.penalty.weights == 1, ridge, 0.0)
        # Smaller gains are the error of a refit. Separating subsets differ by no more than that.
        share = 1e-13 if model.loss.quadratic else 1e-11 if model.loss.bound is None else 1e-6
        self._negligible = share * model.null.loss + 1e-30 * model.loss.null.unit**2

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        return super().residual(point, self.rho)

    def run(
        self, start: SmoothPoint, settings: Settings
    ) -> tuple[Result, SmoothPoint, float, float]:
        self._accelerate = settings.acceleration is not None
        return *settings.run_exact(self, start), self.rho, 1.0

    def _is_better(self, found: SmoothPoint, point: SmoothPoint) -> bool:
        return self.objective(found) < self.objective(point) - self._negligible

    def _members(self, point: SmoothPoint) -> Array:
        return np.concatenate([self._forced, np.setdiff1d(np.flatnonzero(point.x), self._forced)])

    def _refit(self, members: Array, start: SmoothPoint, ridge: float = 0.0) -> SmoothPoint:
        model, weights = self.model, np.full(len(start.x), np.inf)
        weights[members] = self.penalty.weights[members]
        ridge, bounds = ridge or self.penalty.ridge, self.penalty.bounds
        penalty = make_penalty(L1, weights, alpha=ridge, l1_ratio=0.0, bounds=bounds)
        if not model.loss.quadratic or start.x[weights == np.inf].any():
            start = model.null
        position = Position(model, penalty, self._tol, self._accelerate)
        return position.fit(start, ridge, self._tol, max_iter=20)

    def _admit(self, columns: Array) -> None:
        new = columns[~np.isin(columns, self._pool.columns)]
        new = new[self.penalty.weights[new] < np.inf]
        size = len(self._pool.columns) + len(new)
        require_memory(8.0 * size**2, "A search among this many features", "Select fewer.")
        self._pool.extend(new)

    def _quadratic(self, point: SmoothPoint) -> tuple[Array, Array]:
        """The Hessian and the linear term, over the pool, of the objective's model at a point."""
        model, index, known = self.model, self._pool.columns, len(self._gram)
        if not model.loss.quadratic:
            hessian = self._pool.gram(model.loss.hessian(point.predictor).diagonal)
        else:
            if known < len(index):
                rows = self._pool.gram(model.design.weights, known)
                self._gram = np.vstack([np.hstack([self._gram, rows[:, :known].T]), rows])
            hessian, point = self._gram.copy(), model.null
        linear = matmul(hessian, point.x[index]) - point.gradient[index]
        hessian.flat[:: len(index) + 1] += self._ridge[index]
        return np.ascontiguousarray(hessian), linear

    def _search(self, point: SmoothPoint, count: int, effort: float) -> SmoothPoint:
        """The refitted result of a search of the pool, if it is better than `point`."""
        index, members = self._pool.columns, self._members(point)
        if len(index) == 0 or self.objective(point) <= self._negligible:
            return point
        hessian, linear = self._quadratic(point)
        forced = np.isin(index, self._forced).view(np.uint8)
        tableau = Tableau(hessian, linear, forced, 2 * count + 1, self._negligible)
        order = np.argsort(index)
        tableau.load(order[np.searchsorted(index, members, sorter=order)])
        # Features that are kept but add nothing still take up their places.
        idle = len(self._keep) - int(np.isin(index[tableau.subset()], self._forced).sum())
        tableau.search(count - idle, effort)
        places = tableau.subset()
        if (
            np.array_equal(np.sort(index[places]), np.flatnonzero(point.x))
            and point.x is not self.model.null.x
        ):
            return point
        if self.model.loss.quadratic:
            values, x = np.zeros(len(index)), np.zeros(len(point.x))
            values[places] = solve_semidefinite(hessian[np.ix_(places, places)], linear[places])[0]
            x[index] = values
            found = self.model.point(x, self._pool.matvec(values))
        else:
            found = self._refit(index[places], point)
        return found if self._is_better(found, point) else point

    def _gains(self, point: SmoothPoint) -> Array:
        """What each feature outside the support gains by its best exchange, or by joining."""
        members = self._members(point)
        full = len(members) + len(self._keep) - len(self._forced) >= self._count
        size, model = SHORTLIST + 4 * self._count, self.model
        # Under another loss the gains are only a guide, which is not worth a dear scan. Copying the
        # shortlist must cost far less than the products with all the members.
        dear = self._count > 2 * SPARE and len(point.x) > 8 * size
        shortlist = self._steepest(point, size) if dear and not model.loss.quadratic else None
        gains = scan_gains(model, point, members, self._forced, self._ridge, full, shortlist)
        gains[members] = gains[self.penalty.weights == np.inf] = -np.inf
        return gains

    def _steepest(self, point: SmoothPoint, count: int) -> Array:
        return largest(np.abs(point.gradient) / np.sqrt(self.model.rho) * (point.x == 0), count)

    def step(self, at: SmoothPoint, anchor: SmoothPoint, inverse_step: float) -> SmoothPoint:
        count, point, searched = self._count, at, False
        self._admit(self._members(at))
        if at.x is not self.model.null.x or len(self._keep) > self.model.design.scaling.intercept:
            point = self._refit(self._members(at), at)
        if at.x is self.model.null.x:
            for size in ((count + len(self._keep) + 1) // 2, count):
                self._admit(self._steepest(point, count + SPARE))
                point = self._search(point, size, 0.0)
        while self.objective(point) > self._negligible:
            if not self.model.loss.quadratic and len(self._pool.columns) > 2 * count + LARGE_POOL:
                # Its Hessian is taken afresh at each point, so old candidates are no saving.
                self._pool = self.model.design.block(self._members(point))
            gains, known = self._gains(point), len(self._pool.columns)
            promising = largest(gains, count + SPARE)
            self._admit(promising)
            self._admit(self._steepest(point, count // 2 + 4))
            settled = gains.max() <= self._negligible
            if settled and searched and known == len(self._pool.columns):
                break
            better, searched = self._search(point, count, EFFORT), True
            if better is point and not settled and not self.model.loss.quadratic:
                better = self._exchange_many(point, promising)
            if better is point:
                break
            point = better
        return self._complete(point)

    def _replaced(self, point: SmoothPoint, joining: Array) -> SmoothPoint:
        """The refit with some features in place of the weakest, if it is better."""
        members = self._members(point)
        movable, joining = members[len(self._forced) :], np.setdiff1d(joining, members)
        excess = len(self._keep) + len(movable) + len(joining) - self._count
        if not len(joining) or excess > len(movable):
            return point
        leaving = movable[largest(-np.abs(point.x[movable]), max(excess, 0))]
        found = self._refit(np.append(members[~np.isin(members, leaving)], joining), point)
        return found if self._is_better(found, point) else point

    def _exchange_many(self, point: SmoothPoint, promising: Array) -> SmoothPoint:
        """Where the quadratic model misleads, exchange by refits: in batches, if q is large."""
        if not (fewest := self._count // EXCHANGE_SHARE):
            columns = np.append(promising[:3], self._steepest(point, 1))
            refits = (self._replaced(point, column) for column in columns[:, None])
            return next((found for found in refits if found is not point), point)
        size = 16 * fewest
        while size >= fewest:
            if (found := self._replaced(point, promising[:size])) is point:
                size //= 2
            else:
                point, promising = found, largest(self._gains(found), size)
        return point

    def _complete(self, point: SmoothPoint) -> SmoothPoint:
        """Refit on exactly q features, and raise `rho` to where thresholding leaves them be."""
        design = self.model.design
        chosen = np.union1d(self.selection(point), self._keep)
        chosen = chosen[design.factor[chosen] > 0]
        if len(chosen) >= design.n_rows and not self.penalty.ridge:
            # Many fits interpolate. A trace of a ridge finds the one that shares the load.
            point = self._refit(chosen, point, 1e-6 * self.model.curvature * design.curvature.max())
        if super().residual(point, self.rho) > self._tol:
            point = self._refit(chosen, point)
        sizes = self._sizes(point.x)[np.setdiff1d(chosen, self._keep)]
        pulls = self._sizes(self.penalty.project(-point.gradient))
        outside = np.delete(pulls, chosen).max(initial=0.0)
        if sizes.size and sizes.min() > 0 and outside > 0.1 * self._tol * self.model.gradient_unit:
            self.rho = max(self.rho, 1.001 * outside / sizes.min())
        return point

    def choose_count(self, deviance: Deviance, total_weight: float) -> int:
        """The number of features with the best extended BIC along a path of quick searches."""
        model, intercept = self.model, self.model.design.scaling.intercept
        usable = self._places(np.flatnonzero(self.penalty.weights == 1))
        first = max(self._places(self._keep) - intercept, 1)
        point, best, best_count, refresh = model.null, math.inf, first, 0
        for count in range(first, max(min(usable, int(LARGEST_SHARE * total_weight)), first) + 1):
            if count >= refresh:
                self._admit(self._steepest(point, count // 2 + SPARE))
                refresh = count + max(count // 4, 2)
            point = self._search(point, count + intercept, 0.0)
            groups, columns, _ = model.usage(point.x)
            size = count + columns - groups
            if size > LARGEST_SHARE * total_weight or means_vanish(model, self.penalty, point):
                break
            price = size_penalty(size, usable, total_weight, True, min(count, usable))
            price *= inflation(size, min(deviance.rows, total_weight))
            score = float(deviance(point.loss)) + price
            if score < best - 1e-6:
                best, best_count = score, count
            if count >= best_count + max(PATIENCE, best_count // 2):
                break
        return best_count
