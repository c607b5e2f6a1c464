"""Levels of the tuned solver: one is reached in stages, and a path is solved in batches."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.result import Result, as_history
from .._core.settings import Settings
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel
from .._working_set.base import GROWTH, CoordinateDescent, Task
from .._working_set.batch_bounds import exact_point, gradient_or_estimate
from .levels import Position, Solution, WorkspaceLevels

# A fit comes down to its level in stages of about this ratio, but no more than so many. Finer
# stages seldom find a better fixed point, and every `STAGES_A_PASS` of them cost a pass over X.
STAGE_RATIO = 0.6
MAX_STAGES = 12
STAGES_A_PASS = 2
# A convex fit needs stages only to keep wrong guesses out of its working set. That matters with
# more columns than rows and than `MANY_COLUMNS`, and only below this share of the first level.
MANY_COLUMNS = 1000
CONVEX_STAGES_BELOW = 0.1
# A product with fewer vectors than the first of these costs as much as a pass for each. Beyond the
# second, or over a wider span of alphas, too many features are foreseen that are never needed.
SMALLEST_BATCH = 4
LARGEST_BATCH = 10
BATCH_SPAN = 0.3
# The gradient's trend is taken over this many levels, which evens out the kinks of the path.
TREND = 4
# A level that only leads to another is solved to this share of its own threshold.
ROUGH_SLACK = 0.01
# A level is solved to this share of its slack, which leaves room for rounding.
MARGIN = 0.8


class CoordinateLevels(WorkspaceLevels):
    """The tuned solver."""

    needs_compiled_shape = True

    def __init__(self, model: LinearModel, penalty: BlockPenalty, settings: Settings) -> None:
        super().__init__(model, penalty, settings)
        self._batch_size = LARGEST_BATCH
        self._trail: deque[Solution] = deque(maxlen=TREND)
        weights = penalty.weights[(penalty.weights > 0) & (penalty.weights < np.inf)]
        self._least_weight = float(weights.min()) if len(weights) else 0.0

    def _allowance(self, penalty: BlockPenalty, slack: float) -> float:
        """The share `slack` of the penalty's lowest threshold."""
        return slack * penalty.level * self._least_weight

    def _tolerance(self, penalty: BlockPenalty, slack: float) -> float:
        """The relative residual at which a level is solved."""
        return max(self.settings.tol, self._allowance(penalty, slack) / self.model.gradient_unit)

    def _task(self, penalty: BlockPenalty, slack: float) -> Task:
        return Task(penalty, max(self.workspace.target, self._allowance(penalty, slack)))

    def solve(self, alpha: float, start: Position) -> Solution:
        # Slack is for a start that solves the level before. Any other may only look nearly solved.
        penalty, slack = self.penalty.at(alpha), self.settings.slack * (start.alpha < math.inf)
        descent = CoordinateDescent(self.workspace, self._task(penalty, MARGIN * slack))
        settings = self.settings._replace(tol=self._tolerance(penalty, slack))
        result, point = settings.run_exact(descent, self._approach(penalty, start))
        return Solution(result, point, penalty, self.workspace.rho)

    def solve_roughly(self, alphas: Sequence[float], start: SmoothPoint) -> SmoothPoint:
        """Move through some falling levels without certifying any, for one pass over X."""
        tasks = [self._task(self.penalty.at(alpha), ROUGH_SLACK) for alpha in alphas]
        return self.workspace.step(start, tasks)

    def advance(self, alpha: float, start: Position) -> SmoothPoint:
        return self.solve_roughly([alpha], start.point or self.base)

    def _first_stage(self, start: Position) -> float:
        """The level from which stages come down."""
        return min(start.alpha, self.alpha_max) if start.from_null else start.alpha

    def _approach(self, penalty: BlockPenalty, start: Position) -> SmoothPoint:
        """A start for a level, reached in stages. They lead to better nonconvex fits."""
        alpha, design, point = penalty.alpha, self.model.design, start.point or self.base
        nonconvex = penalty.concavity > 0
        wide = design.n_columns > max(design.n_rows, MANY_COLUMNS) and penalty.level > 0
        if not (nonconvex or wide) or alpha >= STAGE_RATIO * start.alpha:
            return point
        if alpha >= (top := self._first_stage(start)):
            return point
        count = min(math.ceil(math.log(alpha / top) / math.log(STAGE_RATIO)), MAX_STAGES)
        stages = [top * (alpha / top) ** (k / count) for k in range(1, count)]
        if not nonconvex:
            stages = [stage for stage in stages if stage < CONVEX_STAGES_BELOW * top]
        # Groups are counted by their rank, so that their coding has no say in the fixed point.
        size = len(
            penalty.weights if penalty.blocks is None else np.flatnonzero(penalty.weights < np.inf)
        )
        width = MAX_STAGES if size <= GROWTH else STAGES_A_PASS
        for k in range(0, len(stages), width):
            point = self.solve_roughly(stages[k : k + width], point)
        return point

    def solve_leading(self, alphas: Sequence[float], start: Position) -> Iterator[Solution]:
        """Levels are solved in batches, which grow for as long as they are certified whole."""
        batch = [alpha for alpha in alphas[: self._batch_size] if alpha >= BATCH_SPAN * start.alpha]
        if not self._trail or len(batch) < SMALLEST_BATCH:
            self._trail.append(self.solve(alphas[0], start))
            self._batch_size += self._trail[-1].result.n_iter == 1
            yield self._trail[-1]
            return
        count = 0
        for solution in self._solve_batch(batch, start):
            count += 1
            self._trail.append(solution)
            yield solution
        self._batch_size = (
            min(2 * self._batch_size, LARGEST_BATCH) if count == len(batch) else count
        )

    def _foreseen_gradient(self, alpha: float, point: SmoothPoint, level: float) -> Array:
        """A generous guess at the gradient at a lower alpha, in which it is nearly linear."""
        gradient, earlier = point.gradient, self._trail[0]
        if (back := earlier.penalty.alpha - level) <= 0:
            return gradient
        ahead = gradient + (gradient - gradient_or_estimate(earlier.point)) * (level - alpha) / back
        now = gradient * (alpha / level)
        return np.where(self.penalty.sizes(ahead) > self.penalty.sizes(now), ahead, now)

    def _solve_batch(self, alphas: list[float], start: Position) -> Iterator[Solution]:
        """The leading levels that one working set can solve, and the first that it cannot."""
        assert start.point is not None
        workspace, slack = self.workspace, MARGIN * self.settings.slack
        tasks = [self._task(self.penalty.at(alpha), slack) for alpha in alphas]
        foreseen = self._foreseen_gradient(alphas[-1], start.point, start.alpha)
        for (penalty, _), point in zip(tasks, workspace.solve_batch(start.point, tasks, foreseen)):
            residual = workspace.residual(penalty, point.x, gradient_or_estimate(point))
            if residual > self._tolerance(penalty, self.settings.slack):
                # The failed point is still the best start for its level.
                restart = Position(exact_point(self.model, point), penalty.alpha)
                yield self.solve(penalty.alpha, restart)
                return
            objective = point.loss + penalty.value(point.x)
            history = as_history([(objective, residual, 0.0, 1.0, 0.0, 0.0, 0.0)])
            result = Result(point.x, "converged", objective, residual, 0.0, history)
            yield Solution(result, point, penalty, workspace.rho)
