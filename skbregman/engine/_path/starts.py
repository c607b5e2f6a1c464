"""The starts of fits and of paths, for a model whose loss was calibrated by a first fit."""

from __future__ import annotations

import numpy as np

from ..._numerics.linalg import EPS
from ..._util.cached import cached
from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel
from .._working_set.record import Record
from .coordinate import CoordinateSolver
from .solver import LLASolver, PathSolver, Solution, Start
from .universal import PILOT, universal_alpha

# A fit from a second start is preferred if its objective is lower by this share.
CLEARLY_LOWER = 0.01
# A path's fallbacks are at alphas this ratio apart, and no more than so many.
RUNG_RATIO, MOST_RUNGS = 2.0, 40
# It is compared with them after so many alphas, since what follows a change of start is wasted.
ALPHAS_A_CHECK = 10


def objective(penalty: BlockPenalty, point: SmoothPoint) -> float:
    return point.loss + penalty.value(point.x)


class Starts(PathSolver):
    """Gives another solver its starts. `first` is a fit near the universal alpha of `size` rows.

    A convex fit starts there, since a narrow loss is nearly linear far from it. A nonconvex one
    starts from the null model. But a few rows pull only so hard under a robust loss, so one of the
    first fit's `dummies`, features that are mostly one value, may then never enter, however large
    its effect. If one is missing, the first fit is tried too.

    A path goes on from each alpha to the next, while that beats what comes of the first fit.
    """

    _from_null = True

    def __init__(self, solver: PathSolver, first: Array, dummies: Array, size: float) -> None:
        super().__init__(solver.model, solver.penalty, solver.settings)
        self._solver, self._first, self._dummies, self._size = solver, first, dummies, size
        self._home = self.model.point(self.penalty.project(first))

    @cached
    def _home_alpha(self) -> float:
        return universal_alpha(self.model, self.penalty, self._size, self.model.point(self._first))

    def _rough(self, model: LinearModel, start: Array, alpha: float) -> Array:
        kind = CoordinateSolver if self.penalty.shape.compiled else LLASolver
        return kind(model, self.penalty, PILOT._replace(max_iter=20)).fit(alpha, start).point.x

    def _is_null(self, x: Array) -> bool:
        return not x[self.penalty.weights > 0].any()

    def _may_miss(self, alpha: float) -> bool:
        """Whether the first fit could lead to a better fixed point than the null model does."""
        return len(self._dummies) > 0 and self.penalty.at(alpha).concavity > 0

    def _leads_on(self, start: Start) -> bool:
        """Whether a path can go on from a start. If not, its next alpha is solved on its own."""
        return start.point is not None

    def _find_alpha_max(self) -> float:
        return self._solver.alpha_max

    def solve(self, alpha: float, start: Start) -> Solution:
        penalty, home = self.penalty.at(alpha), Start(self._home, 0.0, given=True)
        if start.point is not None:
            return self._solver.solve(alpha, start)
        if self._solver.has_compiled_path and not penalty.concavity:
            start = home if objective(penalty, self._home) < self.model.null.loss else start
        solution = self._solver.solve(alpha, start)
        if not self._may_miss(alpha) or solution.point.x[self._dummies].all():
            return solution
        other = self._solver.solve(alpha, home)
        lower = other.result.objective < (1 - CLEARLY_LOWER) * solution.result.objective
        return other if lower else solution

    @cached
    def _ladder(self) -> list[SmoothPoint]:
        """The first fit, and rough fits at rising alphas from there, while they have features."""
        rungs = [self._home]
        for k in range(1, MOST_RUNGS):
            x = self._rough(self.model, rungs[-1].x, self._home_alpha * RUNG_RATIO**k)
            if self._is_null(x):
                break
            rungs.append(self.model.point(x))
        return rungs

    def follow(self, alphas: Array, start: Start, record: Record) -> Start:
        first = record.count
        while (done := record.count - first) < len(alphas) and not record.saturated:
            if not self._leads_on(start):
                start = self.write(self.solve(float(alphas[done]), start), record)
                continue
            start = start._replace(from_null=self._from_null)
            start = self._solver.follow(alphas[done : done + ALPHAS_A_CHECK], start, record)
            if self._may_miss(alphas[done]):
                start = self._from_better_rung(record, first + done) or start
        return start

    def _from_better_rung(self, record: Record, first: int) -> Start | None:
        """End the record on a new fit, at the earliest alpha from `first` on where a rung wins."""
        alphas, _, objectives, *_ = record.summary(first)
        rungs = np.array([p.loss + self.penalty.values(p.x, alphas) for p in self._ladder])
        beaten = rungs.min(axis=0) < (1 - PILOT.tol) * objectives - EPS * self.model.null.loss
        if not beaten.any():
            return None
        record.truncate(first + (k := int(beaten.argmax())))
        start = Start(self._ladder[int(rungs[:, k].argmin())], float(alphas[k]), from_null=False)
        return self.write(self._solver.solve(start.alpha, start), record)

    def advance(self, alpha: float, start: Start) -> SmoothPoint:
        return self._solver.advance(alpha, start)

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return self._solver.locally_convex(penalty, point)

    def residual(self, penalty: BlockPenalty, point: SmoothPoint, rho: Array | float) -> float:
        return self._solver.residual(penalty, point, rho)
