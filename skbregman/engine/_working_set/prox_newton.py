"""The tuned solver for other losses: a sequence of weighted least-squares problems."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._numerics.linalg import dot
from ..._util.typing import Array
from ...losses import by_row
from ...penalties import BlockPenalty
from .._core.accelerations import ROUNDING
from .._core.smooth import SmoothPoint
from .._linear.linear_model import LinearModel
from .._linear.restriction import Restriction
from .base import Task, Workspace
from .newton_models import BFGSModel, KeptModel, NewtonModel

# Newton steps on one working set, before the whole problem is looked at again.
MAX_STEPS = 40
# Independent outputs share one Hessian up to this many coordinates, and beyond that take turns.
JOINT_SIZE = 300
# A loss with less than this share of its usual curvature is as good as linear.
FLAT = 1e-6


class NewtonSteps(Workspace):
    """Proximal Newton steps on the working set, with a line search.

    A nonconvex penalty can make every point of the line search worse than its start. The curvature
    is then mixed with the loss's safe one, by the weight `_damping`, until the step descends.

    The steps also decide which fixed point a nonconvex fit reaches. So such a fit begins each
    working set afresh: with only the support, in the order of the outputs, and a new Hessian.
    """

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        # Cautious first steps keep a nonconvex loss in the basin of its start.
        self._damping = 0.0 if model.loss.convex else 1.0
        self._restriction = Restriction(model, self.working_set)
        self._kept = KeptModel(model, self._restriction, self.rho, accelerate, self._gram)
        # The predictor to which the kept model has led.
        self._reached: Array | None = None

    def _rearrange(self, order: Array) -> None:
        if not np.array_equal(order, np.arange(len(self.working_set), dtype=np.intp)):
            self._restriction.rearrange(order)
            self.working_set = self._restriction.coordinates

    def _extend(self, coordinates: Array) -> None:
        self._restriction.extend(coordinates)
        self.working_set = self._restriction.coordinates

    def _prune(self, penalty: BlockPenalty, x: Array, gradient: Array, share: float) -> None:
        if self._is_convex(penalty):
            self._drop_idle(penalty, x, gradient, share)
        else:
            self._rearrange(np.flatnonzero(penalty.sizes(x)[self.working_set]))
            self._gram.clear()

    def _new_model(self) -> BFGSModel:
        self._reached = None
        return BFGSModel(self.model, self._restriction, self.rho, self.accelerate, self._sweeps)

    def _model_at(self, point: SmoothPoint) -> NewtonModel:
        """The kept model, if one Gram matrix suits the working set."""
        joint = self.model.shape[0] == 1 or self.model.loss.coupled or len(point.x) <= JOINT_SIZE
        if not (joint and self._restriction.prefers_gram(self._sweeps.last)):
            return self._new_model()
        if point.predictor is not self._reached:
            self._kept.drop()
        return self._kept

    def _solve_in_turn(self, start: SmoothPoint, tasks: Sequence[Task]) -> SmoothPoint:
        if not (convex := self._is_convex(tasks[0].penalty)):
            self._rearrange(np.argsort(self.working_set // self.model.shape[1], kind="stable"))
        point = first = self._local_point(start)
        newton = self._model_at(point) if convex else self._new_model()
        for task in tasks:
            point = self._solve(newton, point, task)
        return start if point is first else point.holding(self._spread(point.x))

    def _local_point(self, point: SmoothPoint) -> SmoothPoint:
        """The point with only the coordinates of the working set."""
        return point.holding(point.x[self.working_set], point.gradient[self.working_set])

    def _solve(self, newton: NewtonModel, point: SmoothPoint, task: Task) -> SmoothPoint:
        penalty, tol, last, previous = self.local_penalty(task.penalty), task.tol, None, np.inf
        for _ in range(MAX_STEPS):
            residual = penalty.residual(point.x, point.gradient, self.rho[self.working_set])
            newton.arrive(penalty, point, last, residual / previous if residual > tol else 0.0)
            if residual <= tol:
                break
            accuracy = residual * min(0.03, max(residual / self.model.gradient_unit, 1e-3))
            moved = self._step(newton, penalty, point, max(accuracy, 0.3 * tol))
            if moved is point:
                break
            moved.known_gradient = self._restriction.gradient(moved.slope)
            last, point, previous = point, moved, residual
        if newton is self._kept:
            self._reached = point.predictor
        return point

    def _step(
        self, newton: NewtonModel, penalty: BlockPenalty, point: SmoothPoint, tol: float
    ) -> SmoothPoint:
        """A better point, or the same one if none can be found."""
        value = point.loss + penalty.value(point.x)
        for _ in range(30):
            sound = newton.is_trustworthy
            target = newton.propose(penalty, point, self._damping, tol)
            trial = full = self.model.point(target, self._restriction.predictor(target))
            for halvings in range((4 if sound else 1) if self._is_short(point, full) else 0):
                if trial.loss + penalty.value(trial.x) <= value + ROUNDING * abs(value):
                    if halvings == 0:
                        self._damping = self._damping / 4 if self._damping > 1e-9 else 0.0
                    if (trial.x != point.x).any():
                        return trial
                    if sound and (self._damping or not self._is_flat(point)):
                        return point
                trial = point.towards(full, 0.5 ** (halvings + 1))
            if sound:
                self._damping = max(8 * self._damping, 1e-3)
            newton.drop()
        self._damping = 0.0
        return point

    def _is_flat(self, point: SmoothPoint) -> bool:
        """Whether the loss is linear here, so that an undamped model may propose no move at all."""
        loss = self.model.loss
        return loss.mean_curvature(point.predictor) < FLAT * loss.null.curvature

    def _is_short(self, point: SmoothPoint, moved: SmoothPoint) -> bool:
        if (longest := self.model.loss.longest_step) == np.inf:
            return True
        change = moved.predictor - point.predictor
        return dot(by_row(self.model.weights, change), change) <= longest**2 * self.model.shape[0]
