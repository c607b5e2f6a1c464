"""The tuned solver: the stages that lead to an alpha, and the calls to the compiled path."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._util.cached import cached
from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.result import Iterate, Result, as_history
from .._core.smooth import SmoothPoint
from .._working_set.path import Path
from .._working_set.record import Record
from .solver import PathSolver, Solution, Start

# A fit comes down to its alpha in stages of about this ratio, but no more than so many. Finer
# stages seldom find a better fixed point.
STAGE_RATIO, MAX_STAGES = 0.6, 12
# So many stages share a working set and a pass over X; or all do, up to the second many columns.
STAGES_A_PASS, FEW_COLUMNS = 2, 64
# A convex fit needs stages only to keep wrong guesses out of its working set. That matters with
# more columns than rows and than `MANY_COLUMNS`, and only below this share of the first alpha.
MANY_COLUMNS, CONVEX_STAGES_BELOW = 1000, 0.1
# An alpha that only leads to another is solved to this share of its own threshold.
ROUGH_SLACK = 0.01


def stages_between(top: float, alpha: float) -> list[float]:
    """The alphas that lead down to a positive one."""
    if alpha >= top:
        return []
    count = min(math.ceil(math.log(alpha / top) / math.log(STAGE_RATIO)), MAX_STAGES)
    return [top * (alpha / top) ** (k / count) for k in range(1, count)]


class CoordinateSolver(PathSolver):
    """The tuned solver."""

    needs_compiled_shape = has_compiled_path = True

    @cached
    def _path(self) -> Path:
        settings = self.settings
        return Path(self.model, self.penalty, settings.tol, settings.acceleration is not None)

    def solve(self, alpha: float, start: Start) -> Solution:
        settings, path = self.settings, self._path
        rows: list[tuple[float, ...]] = []

        def observe(objective: float, residual: float, decrease: float) -> object:
            # The step is no surrogate's minimiser, so its error is given as its bound.
            rows.append((objective, residual, 0.0, 1.0, 0.0, decrease, decrease))
            if settings.callback is None:
                return False
            x = path.point.x
            return settings.callback(Iterate(len(rows), x, x, x, *rows[-1]))

        self._approach(alpha, start)
        outcome, point = path.solve(alpha, settings.tol, settings.max_iter, observe), path.point
        result = Result(point.x, *outcome, 0.0, as_history(rows))
        return Solution(result, point, self.penalty.at(alpha), path.rho)

    def follow(self, alphas: Array, start: Start, record: Record) -> Start:
        settings, first = self.settings, record.count
        leaps = 1 + np.flatnonzero(alphas[1:] < STAGE_RATIO * alphas[:-1])
        for run in np.split(alphas, leaps) if len(leaps) else [alphas]:
            if not record.saturated:
                self._approach(float(run[0]), start)
                self._path.follow(run, record, settings.tol, settings.max_iter, settings.slack)
                start = Start(self._path.point, float(alphas[record.count - first - 1]))
        return start

    def solve_roughly(self, alphas: Sequence[float], start: SmoothPoint) -> SmoothPoint:
        """Move through some falling alphas without certifying any, for one pass over X."""
        self._path.move_to(start)
        self._path.descend(alphas, ROUGH_SLACK)
        return self._path.point

    def advance(self, alpha: float, start: Start) -> SmoothPoint:
        return self.solve_roughly([alpha], start.point or self.base)

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        if self.model.loss.convex and not penalty.concavity:
            return True
        self._path.move_to(point)
        return self._path.locally_convex(penalty.alpha)

    def _first_point(self, alpha: float, start: Start) -> SmoothPoint:
        return start.point or self.base

    def _approach(self, alpha: float, start: Start) -> None:
        """Move to a start for an alpha, in stages. They lead to better nonconvex fits."""
        self._path.move_to(self._first_point(alpha, start))
        if alpha >= STAGE_RATIO * start.alpha:
            return
        design, penalty = self.model.design, self.penalty.at(alpha)
        nonconvex = penalty.concavity > 0
        wide = design.n_columns > max(design.n_rows, MANY_COLUMNS) and penalty.level > 0
        if not (nonconvex or wide):
            return
        top = self._first_stage(start)
        stages = stages_between(top, alpha)
        if not nonconvex:
            stages = [stage for stage in stages if stage < CONVEX_STAGES_BELOW * top]
        # Groups are counted by their rank, so that their coding has no say in the fixed point.
        weights = penalty.weights
        size = len(weights if penalty.blocks is None else weights[weights < np.inf])
        width = MAX_STAGES if size <= FEW_COLUMNS else STAGES_A_PASS
        for k in range(0, len(stages), width):
            self._path.descend(stages[k : k + width], ROUGH_SLACK)
