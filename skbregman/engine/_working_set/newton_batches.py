"""Paths of Newton steps, with one pass over X for each batch of levels."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from ..._util.typing import Array
from .._core.smooth import SmoothPoint
from .._kernels.secants import extrapolated
from .._linear.linear_model import LinearModel
from .._linear.restriction import Restriction
from .base import Task
from .batch_bounds import exact_points
from .prox_newton import NewtonSteps

# During a batch, the gradient is watched on the columns foreseen within the first of these shares
# of their threshold. Those expected within the second at the next level join the working set.
WATCHED, EXPECTED = 0.8, 0.95
# A level starts from the parabola through the last three.
TRAIL = 3
# A level that has admitted features so many times is left to the loop.
MAX_ROUNDS = 6
# The gradient on the working set is exact at each step, so a level can stop nearer its tolerance.
LOOSER = 2.5


class NewtonWorkspace(NewtonSteps):
    """Solves a batch of levels on the foreseen columns alone. One product then checks them all.

    Until that check, the gradient of a point is zero wherever it was not watched.
    """

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        # The alpha, x and gradient of the last levels.
        self._trail: deque[tuple[float, Array, Array]] = deque(maxlen=TRAIL)

    def solve_batch(
        self, start: SmoothPoint, tasks: Sequence[Task], foreseen: Array
    ) -> Iterator[SmoothPoint]:
        if self._trail and self._trail[-1][1] is not start.x:
            self._trail.clear()
        # Along a path the Hessian is kept even for a nonconvex fit, whose start is already near.
        self._drop_idle(tasks[0].penalty, start.x, start.gradient, EXPECTED)
        lowest, seen = tasks[-1].penalty, np.zeros(len(self.rho), dtype=bool)
        others = lowest.candidates(start.x, foreseen, self.rho, self.working_set, WATCHED)[:2]
        seen[np.concatenate([*map(lowest.whole, others), self.working_set])] = True
        # One product gives a column's gradient for every output.
        seen = np.tile(seen.reshape(self.model.shape).any(axis=0), self.model.shape[0])
        # Watching half of the columns costs nearly as much as all, which then need no check.
        seen |= 2 * np.count_nonzero(seen) > len(seen)
        outside = seen.copy()
        outside[self.working_set] = False
        watched = Restriction(self.model, np.flatnonzero(outside))
        points, sees_all = [start.holding(start.x, start.gradient * seen)], seen.all()
        for task in tasks:
            points.append(self._follow(points[-1], task, watched, seen))
            self._trail.append((task.penalty.alpha, points[-1].x, points[-1].gradient))
            if sees_all:
                yield points[-1]
        if not sees_all:
            points = exact_points(self.model, points[1:])
            for (*_, gradient), point in zip(reversed(self._trail), reversed(points)):
                gradient[:] = point.gradient
            yield from points

    def _expected(self, point: SmoothPoint, alpha: float) -> tuple[Array, Array]:
        """x and the gradient at a level, if the path goes on as it has."""
        if len(self._trail) > 1:
            alphas, xs, gradients = map(list, zip(*self._trail))
            if len(set(alphas)) == len(alphas):
                return extrapolated(xs, alphas, alpha), extrapolated(gradients, alphas, alpha)
        return point.x, point.gradient

    def _follow(
        self, point: SmoothPoint, task: Task, watched: Restriction, seen: Array
    ) -> SmoothPoint:
        """The next level of a batch."""
        penalty, task = task.penalty, task._replace(tol=max(task.tol, LOOSER * self.target))
        x, gradient = self._expected(point, penalty.alpha)
        self._admit(penalty, point.x, gradient * seen, EXPECTED)
        index = self.working_set
        if len(index) == 0:
            return point
        if x is not point.x and self._is_convex(penalty):
            # A nonconvex path can jump, and a guess could then lead to another fixed point.
            self._kept.guess = np.array([x[index], gradient[index]])
        for _ in range(MAX_ROUNDS):
            local = self._local_point(point)
            local, self._kept.guess = self._solve(self._model_at(local), local, task), None
            gradient = np.zeros(len(seen))
            gradient[watched.coordinates] = watched.gradient(local.slope)
            gradient[index] = local.gradient
            point = local.holding(self._spread(local.x), gradient)
            if penalty.residual(point.x, gradient, self.rho) <= task.tol:
                break
            self._admit(penalty, point.x, gradient, EXPECTED)
            if len(self.working_set) == len(index):
                break
            index = self.working_set
        return point
