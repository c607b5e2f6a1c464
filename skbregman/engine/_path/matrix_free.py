"""The default solver for an X that has only products: accelerated thresholding, in stages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...penalties import BlockPenalty
from .._core.settings import Settings
from .._core.smooth import SmoothPoint
from .coordinate import ROUGH_SLACK, stages_between
from .solver import Solution, Start, ThresholdingSolver

# A stage takes at most so many steps.
ROUGH_STEPS = 30


class MatrixFreeSolver(ThresholdingSolver):
    """Stages keep the iterates sparse, and along sparse changes long steps are safe.

    So a line search begins at the step that suits one column. The features that can enter are then
    nearly those of the tuned solver.
    """

    def _descend(self, penalty: BlockPenalty, point: SmoothPoint, settings: Settings) -> Solution:
        searches, model = settings.step_size is None, self.model
        rho = float(model.rho.max()) if searches else model.lipschitz
        return self._run(penalty, point, settings, rho)

    def _threshold(self, penalty: BlockPenalty) -> float:
        """The lowest of the penalty, in the units of residuals. For a ridge, alpha stands in."""
        weights = penalty.weights[(penalty.weights > 0) & (penalty.weights < np.inf)]
        level = penalty.level or penalty.alpha
        return level * float(weights.min(initial=1.0)) / self.model.gradient_unit

    def _first_point(self, alpha: float, start: Start) -> SmoothPoint:
        return start.point or self.base

    def solve_roughly(self, alphas: Sequence[float], start: SmoothPoint) -> SmoothPoint:
        """Move through some falling alphas without certifying any."""
        for alpha in alphas:
            penalty = self.penalty.at(alpha)
            tol = ROUGH_SLACK * self._threshold(penalty)
            start = self._descend(penalty, start, Settings(tol=tol, max_iter=ROUGH_STEPS)).point
        return start

    def advance(self, alpha: float, start: Start) -> SmoothPoint:
        return self.solve_roughly([alpha], self._first_point(alpha, start))

    def solve(self, alpha: float, start: Start) -> Solution:
        penalty, settings = self.penalty.at(alpha), self.settings
        stages = stages_between(self._first_stage(start), alpha) if penalty.level else []
        point = self.solve_roughly(stages, self._first_point(alpha, start))
        # As the tuned solver does, it may leave the slack of the settings.
        tol = max(settings.tol, settings.slack * self._threshold(penalty) * bool(penalty.level))
        return self._descend(penalty, point, settings._replace(tol=tol))
