"""The problem of a smooth loss of class labels."""

from __future__ import annotations

import numpy as np

from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.separation import is_separated
from ...engine._path.levels import Solution
from ...penalties import BlockPenalty
from .classifier import ClassProblem
from .fitted import Attributes
from .likelihood import RidgeProblem
from .reviews import warn_of_separation


class SmoothClassProblem(ClassProblem, RidgeProblem):
    """Classes under the logistic loss, or the squared hinge."""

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
