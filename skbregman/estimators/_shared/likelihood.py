"""The rules for losses that can fall without end, as coefficients grow that separate the rows.

They are those of classes, of survival times, and of counts or costs with zeros. Where the library
chooses alpha, it also chooses a ridge that prevents it.
"""

from __future__ import annotations

import numpy as np

from ..._util.cached import cached
from ..._util.typing import Array
from ...design import within_variances
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.separation import is_monotone, is_separated, means_vanish
from ...engine._path.criteria import Deviance, dispersion_at
from ...engine._path.solver import PathSolver, Solution, Start
from ...engine._path.universal import (
    classification_pilot,
    noise_at,
    universal_rate,
    usable_features,
)
from ...penalties import BlockPenalty
from .alpha_rule import AlphaRule
from .fitted import Attributes
from .problem import Problem

# A fit needs no ridge if it leaves this much deviance for each coefficient. That is the usual ten
# events for each variable, counting only the rows whose outcome is still in doubt.
DEVIANCE_A_COEFFICIENT = 10
# Classes are small if they have no more than so many rows on average. Where real features abound,
# their alpha is the second of these over the number of rows, about that of scikit-learn's C=1.
SMALL_CLASS, WEAK_ALPHA = 20, 0.5
# A ridge of this share of the loss's curvature stops the coefficient of a category without counts
# at about −3, whatever its size.
EMPTY_CATEGORY_RIDGE = 0.03


class _RidgeRule(AlphaRule):
    """It also chooses the ridge of a problem that is `undecided`."""

    def is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        raise NotImplementedError

    @property
    def _noise_size(self) -> float:
        """`Chance.size`, which needs no pilot if the rows are of equal weight."""
        return self.size if self.problem.data.evidence.is_even else self.chance.size

    @property
    def prior_ridge(self) -> float:
        """The ridge of a standard normal prior on the coefficient of a typical column."""
        return self.column_variance / self._noise_size

    def _with_ridge(self, ridge: float) -> Problem:
        """The ridge spares the unpenalised features, unless they separate the rows on their own."""
        free = self.penalty.weights == 0
        spares = self.model.features(free).any() and not self.is_separated(
            self.penalty.only(free), self._tuned.new_solver().base
        )
        return self.problem.with_ridge(ridge).sparing_free(bool(spares))

    @cached
    def ridged(self) -> Problem:
        return self._with_ridge(self.prior_ridge) if self.problem.undecided else self.problem


class CountRule(_RidgeRule):
    """For a numeric response, whose problem is `undecided` only if it has zeros and a log link."""

    def is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return means_vanish(self.model, penalty, point)

    @cached
    def _empty(self) -> Array:
        """The features that are constant over the rows whose y is not zero."""
        weights = self.model.weights * (self.problem.data.y > 0)
        usable = usable_features(self.model, self.penalty)
        return np.flatnonzero(usable & (self.model.design.X.moments(weights, weights)[2] == 0))

    @property
    def _firm_ridge(self) -> float:
        variance = self.model.design.curvature[self._empty].max(initial=self.column_variance)
        return EMPTY_CATEGORY_RIDGE * self.model.loss.null.curvature * float(variance)

    @property
    def prior_ridge(self) -> float:
        """A prior on standardised coefficients hardly holds a rare category, which needs more."""
        if len(self._empty):
            return self._firm_ridge
        return min(super().prior_ridge * dispersion_at(self.model, self._pilot), self._firm_ridge)

    def fit(self, start: Array | None = None) -> Attributes:
        if not self.problem.undecided:
            return super().fit(start)
        if not len(self._empty):
            solver, solution, _ = self.solve(self.chance.alpha, start)
            if not self.is_separated(solution.penalty, solution.point):
                return self._report(self.problem, solver, solution)
        ridged = self._with_ridge(self._firm_ridge)
        return self._report(ridged, *self.on(ridged).solve(self.chance.alpha, start)[:2])


class ClassRule(_RidgeRule):
    """For classes, which have no noise of unknown size."""

    separable = True

    def _find_pilot(self, universal: bool) -> SmoothPoint:
        model, penalty, total = self.model, self.penalty, self.problem.data.total
        if not universal:
            return classification_pilot(model, penalty, lambda fit: self._chance_at(fit).alpha)
        rate = universal_rate(model, penalty, total, model.null)
        return classification_pilot(
            model, penalty, lambda fit: rate * noise_at(model, fit, total)[0]
        )

    def _find_deviance(self) -> Deviance:
        exact = self.problem.family.probabilistic
        dispersion = 1.0 if exact else dispersion_at(self.model, self._pilot)
        return Deviance.of_likelihood(self.model, self._noise_size, dispersion)

    def _search_below(self, guide: PathSolver, top: Start) -> Start | None:
        """Many small classes cannot pay for their features, even if more are real than rows."""
        outputs, alpha = self.model.shape[0], WEAK_ALPHA * self.column_variance**0.5 / self.size
        small = outputs > 1 and self.size <= min(SMALL_CLASS * outputs, self.model.shape[1])
        if small and alpha < top.alpha:
            base = self._tuned.new_solver().base
            if self._chance_at(base).count_discoveries() > self.size:
                return Start(guide.fit(alpha).point, alpha)
        return self._descend(guide, top)

    def _descend(self, guide: PathSolver, top: Start) -> Start | None:
        return super()._search_below(guide, top)

    def is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return self.problem.family.probabilistic and is_separated(self.model, penalty, point)

    def fit(self, start: Array | None = None) -> Attributes:
        if not self.problem.undecided:
            return super().fit(start)
        solver, solution, lowered = self.on(self.ridged).solve(self.chance.alpha, start)
        if not lowered and self._has_doubtful_rows(solution):
            bare = self.problem.new_solver()
            plain = bare.fit(self.chance.alpha, start)
            if self._has_doubtful_rows(plain) and not self.is_separated(plain.penalty, plain.point):
                return self._report(self.problem, bare, plain)
        return self._report(self.ridged, solver, solution)

    def _has_doubtful_rows(self, solution: Solution) -> bool:
        count = np.count_nonzero(self.model.features(solution.point.x))
        return bool(self.deviance(solution.point.loss) >= DEVIANCE_A_COEFFICIENT * count)


class SurvivalRule(ClassRule):
    """The same for a partial likelihood, whose noise is set by its events, whatever the fit."""

    def _find_pilot(self, universal: bool) -> SmoothPoint:
        return self.model.null

    def _find_left(self) -> Array | float:
        data = self.problem.data
        if data.strata is None:
            return super()._find_left()
        _, total, within = within_variances(data.X, data.weights, data.strata)
        return super()._find_left() * within / np.where(total > 0, total, 1.0)

    def _find_deviance(self) -> Deviance:
        events = self.size * self.model.loss.null.curvature
        return Deviance.of_likelihood(self.model, self._noise_size)._replace(rows=events)

    def is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return is_monotone(self.model, penalty, point)
