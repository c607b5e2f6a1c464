"""The rules for the alpha of classes and of survival times, which have no noise of unknown size.

Such a loss can fall without end, as coefficients grow that separate the rows. A ridge prevents it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.separation import is_monotone, is_separated
from ...engine._path.criteria import Deviance, dispersion_at
from ...engine._path.solver import Solution
from ...engine._path.universal import classification_pilot
from ...penalties import BlockPenalty
from .alpha_rule import AlphaRule
from .fitted import Attributes
from .report import report

# A fit needs no ridge if it leaves this much deviance for each coefficient. That is the usual ten
# events for each variable, counting only the rows whose outcome is still in doubt.
DEVIANCE_A_COEFFICIENT = 10


class ClassRule(AlphaRule):
    """It also chooses the ridge of a problem that is `undecided`."""

    separable = True

    def _find_pilot(self, universal: bool) -> SmoothPoint:
        alpha_at = self._universal_at if universal else lambda fit: self._chance_at(fit).alpha
        return classification_pilot(self.model, self.penalty, alpha_at)

    def _find_deviance(self) -> Deviance:
        exact = self.problem.family.probabilistic
        dispersion = 1.0 if exact else dispersion_at(self.model, self._pilot)
        return Deviance.of_likelihood(self.model, self.size, dispersion)

    def is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return self.problem.family.probabilistic and is_separated(self.model, penalty, point)

    @property
    def chosen_parameters(self) -> dict[str, Any]:
        return {"ridge": self.prior_ridge} if self.problem.undecided else {}

    @property
    def prior_ridge(self) -> float:
        """The ridge of a standard normal prior on the coefficient of a typical column."""
        return self.column_variance / self.size

    def fit(self, start: Array | None = None) -> Attributes:
        if not self.problem.undecided:
            return super().fit(start)
        ridged = self.problem.with_ridge(self.prior_ridge)
        solver, solution, lowered = type(self)(ridged).solve(self.noise_alpha, start)
        if not lowered and self._has_doubtful_rows(solution):
            bare = self.problem.new_solver()
            plain = bare.fit(self.noise_alpha, start)
            if self._has_doubtful_rows(plain) and not self.is_separated(plain.penalty, plain.point):
                return report(self.problem, bare, plain)
        return report(ridged, solver, solution)

    def _has_doubtful_rows(self, solution: Solution) -> bool:
        count = np.count_nonzero(self.model.features(solution.point.x))
        return bool(self.deviance(solution.point.loss) >= DEVIANCE_A_COEFFICIENT * count)


class SurvivalRule(ClassRule):
    """The same for a partial likelihood, whose noise is set by its events, whatever the fit."""

    def _find_pilot(self, universal: bool) -> SmoothPoint:
        return self.model.null

    def _find_deviance(self) -> Deviance:
        return Deviance.of_likelihood(self.model, self.size)

    def is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return is_monotone(self.model, penalty, point)
