"""Problems of classes and of survival times, whose loss has no noise of unknown size.

Such a loss can fall without end, as coefficients grow that separate the rows. A ridge prevents it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...engine._path.homotopy import fit_level
from ...engine._path.levels import Solution
from ...engine._working_set.batch_bounds import exact_point
from ...penalties import BlockPenalty
from .fitted import Attributes
from .objective import Fit
from .problem import Problem

Self = TypeVar("Self", bound="RidgeProblem")

# A fit needs no ridge if it leaves this much deviance for each coefficient. That is the usual ten
# events for each variable, counting only the rows whose outcome is still in doubt.
DEVIANCE_A_COEFFICIENT = 10


class SeparableProblem(Problem):
    """A problem whose predictor is a log-odds, a log-hazard or a margin."""

    def _least_loss(self) -> float:
        return self.model.loss.lowest

    def signal_below(self, fit: Fit) -> None:
        """Such a predictor has no scale of its own, so no effect can dwarf the others."""


@dataclass(frozen=True, eq=False)
class RidgeProblem(SeparableProblem):
    """`chooses_ridge` leaves the ridge to whatever chooses alpha. Until then it is zero."""

    chooses_ridge: bool = False

    def _is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        raise NotImplementedError

    def with_ridge(self: Self, ridge: float | str) -> Self:
        """With a number, or with what "auto" stands for."""
        if isinstance(ridge, str):
            return replace(self.with_ridge(0.0), chooses_ridge=not self.penalty.shape.linear)
        penalty = self.penalty.replace(
            fixed_ridge=self.model.per_coordinate(float(ridge), 0.0) if ridge else None
        )
        estimates = self.estimates | {"ridge_": float(ridge)}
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
