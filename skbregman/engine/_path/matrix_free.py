"""The default solver for an X that has only products: accelerated thresholding, in stages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._util.cached import cached
from ...penalties import BlockPenalty
from .._core.line_search import LineSearch
from .._core.loop import iterate
from .._core.settings import Settings
from .._core.smooth import SmoothPoint
from .._surrogates.thresholding import Thresholding
from .coordinate import ROUGH_SLACK, stages_between
from .solver import Solution, Start, ThresholdingSolver

# A stage takes at most so many steps.
ROUGH_STEPS = 30


class MatrixFreeSolver(ThresholdingSolver):
    """Stages keep the iterates sparse, and along sparse changes long steps are safe.

    So a line search begins at the step that suits one column. The features that can enter are then
    nearly those of the tuned solver.
    """

    @cached
    def _first_rho(self) -> float:
        return float(self.model.rho.max())

    @property
    def safe_rho(self) -> float:
        return self._first_rho if self.settings.step_size is None else self.model.lipschitz

    def _settings_at(self, penalty: BlockPenalty) -> Settings:
        """As the tuned solver does, it may leave their `slack`."""
        weights = penalty.weights[(penalty.weights > 0) & (penalty.weights < np.inf)]
        threshold = penalty.level * weights.min(initial=1.0) / self.model.gradient_unit
        return self.settings._replace(tol=max(self.settings.tol, self.settings.slack * threshold))

    def solve_roughly(self, alphas: Sequence[float], start: SmoothPoint) -> SmoothPoint:
        """Move through some falling alphas without certifying any."""
        for alpha in alphas:
            penalty, search = self.penalty.at(alpha), LineSearch(self._first_rho)
            tol = ROUGH_SLACK * (penalty.level or alpha) / self.model.gradient_unit
            surrogate = Thresholding(self.model, penalty)
            start = iterate(
                surrogate, start, search, tol=tol, max_iter=ROUGH_STEPS, acceleration="first"
            )[1]
        return start

    def advance(self, alpha: float, start: Start) -> SmoothPoint:
        return self.solve_roughly([alpha], start.point or self.base)

    def solve(self, alpha: float, start: Start) -> Solution:
        top = self._first_stage(start)
        stages = stages_between(top, alpha) if self.penalty.at(alpha).level else []
        point = self.solve_roughly(stages, start.point or self.base)
        return super().solve(alpha, start._replace(point=point))
