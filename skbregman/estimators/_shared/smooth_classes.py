"""The problem of a smooth loss of class labels, with the ridge that keeps its fit finite."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.separation import is_separated
from ...engine._path.homotopy import fit_level
from ...engine._path.levels import Solution
from ...engine._working_set.batch_bounds import exact_point
from ...penalties import BlockPenalty
from .classifier import ClassProblem
from .fitted import Attributes
from .reviews import warn_of_separation

# A fit needs no ridge if it leaves this much deviance for each coefficient. That is the usual ten
# events for each variable, counting only the rows whose class is still in doubt.
DEVIANCE_A_COEFFICIENT = 10


@dataclass(frozen=True, eq=False)
class SmoothClassProblem(ClassProblem):
    """`chooses_ridge` leaves the ridge to whatever chooses alpha. Until then it is zero."""

    chooses_ridge: bool = False

    def with_ridge(self, ridge: float) -> SmoothClassProblem:
        penalty = self.penalty.replace(
            fixed_ridge=self.model.per_coordinate(ridge, 0.0) if ridge else None
        )
        estimates = self.estimates | {"ridge_": ridge}
        return replace(self, penalty=penalty, estimates=estimates, chooses_ridge=False)

    @property
    def chosen_parameters(self) -> dict[str, Any]:
        return {"ridge": self.prior_ridge} if self.chooses_ridge else {}

    @property
    def prior_ridge(self) -> float:
        """The ridge of a standard normal prior on the coefficient of a typical column."""
        return self.column_variance / self.data.size

    def fit_automatically(self, start: Array | None = None) -> Attributes:
        if not self.chooses_ridge:
            return super().fit_automatically(start)
        ridged = self.with_ridge(self.prior_ridge)
        solver, solution, lowered = ridged.solve_automatically(self.noise_alpha, start)
        if not lowered and self._has_doubtful_rows(solution):
            bare = self.new_solver()
            plain = fit_level(bare, self.noise_alpha, start)
            point = exact_point(self.model, plain.point)
            if self._has_doubtful_rows(plain) and not self._is_separated(plain.penalty, point):
                return self.report(bare, plain)
        return ridged.report(solver, solution)

    def _has_doubtful_rows(self, solution: Solution) -> bool:
        count = np.count_nonzero(self.model.features(solution.point.x))
        return bool(self.deviance(solution.point.loss) >= DEVIANCE_A_COEFFICIENT * count)

    def _is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return self.family.probabilistic and is_separated(self.model, penalty, point)

    def _coefficients(self, solution: Solution) -> tuple[Array, Array]:
        coef, intercept = super()._coefficients(solution)
        if not self.family.shift_invariant:
            return coef, intercept
        # Where no penalty decides the shift, the classes' coefficients are made to sum to zero.
        penalty, features = solution.penalty, self.model.features
        if (free := (features(penalty.weights) == 0) | (penalty.alpha == 0)).any():
            unbounded = features(np.minimum(penalty.room(-1.0), penalty.room(1.0)) == np.inf)
            coef = coef - (free & unbounded) * coef.mean(axis=0)
        return coef, intercept - intercept.mean()

    def _review(self, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
        if self._is_separated(penalty, point):
            warn_of_separation()
        return {}
