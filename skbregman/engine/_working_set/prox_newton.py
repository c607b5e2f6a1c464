"""The tuned solver for other losses: a sequence of weighted least-squares problems."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._numerics.linalg import dot, matmul
from ..._util.typing import Array
from ...losses import by_row
from ...penalties import BlockPenalty
from .._core.accelerations import ROUNDING
from .._core.smooth import SmoothPoint
from .._kernels.cholesky import Cholesky
from .._kernels.columns import ColumnQuadratic
from .._kernels.gram import GramQuadratic
from .._kernels.quadratic import Quadratic
from .._kernels.sweeps import descend
from .._linear.linear_model import LinearModel
from .._linear.restriction import Restriction
from .base import Task, Workspace

# Newton steps on one working set, before the whole problem is looked at again.
MAX_STEPS = 40
# The key of a Hessian that covers all outputs.
JOINT = -1
# A Hessian is kept while each step cuts the residual to the share `SLOW_FALL`. One of fewer than
# `CHEAP_HESSIAN` coordinates costs only about a step, and must achieve `FAST_FALL`.
SLOW_FALL, FAST_FALL = 0.6, 0.1
CHEAP_HESSIAN = 32


class NewtonWorkspace(Workspace):
    """Proximal Newton steps on the working set, with a line search.

    A nonconvex penalty can make every point of the line search worse than its start. The curvature
    is then mixed with the loss's safe one, by the weight `_damping`, until the step descends.
    """

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        super().__init__(model, tol, accelerate)
        # Cautious first steps keep a nonconvex loss in the basin of its start.
        self._damping = 0.0 if model.loss.convex else 1.0
        self._hessians: dict[int, tuple[Array, Cholesky]] = {}

    def _prune(self, penalty: BlockPenalty, x: Array, gradient: Array, share: float) -> None:
        # Every Newton step pays for the whole set, so only the support is carried over.
        self.working_set = self.working_set[penalty.sizes(x)[self.working_set] != 0]

    def _extend(self, coordinates: Array) -> None:
        self.working_set = np.concatenate([self.working_set, coordinates])

    def _solve_in_turn(self, start: SmoothPoint, tasks: Sequence[Task]) -> SmoothPoint:
        restriction = Restriction(self.model, self.working_set)
        index = self.working_set = restriction.coordinates
        # A point here holds only the coordinates of the working set.
        point = first = self.model.point(start.x[index], start.predictor)
        gradient, self._hessians = start.gradient[index], {}
        for task in tasks:
            point, gradient = self._solve(restriction, point, gradient, task)
        if point is first:
            return start
        x = np.zeros(len(start.x))
        x[index] = point.x
        point.x = x
        return point

    def _solve(
        self, restriction: Restriction, point: SmoothPoint, gradient: Array, task: Task
    ) -> tuple[SmoothPoint, Array]:
        penalty, tol, previous = self.local_penalty(task.penalty), task.tol, np.inf
        for _ in range(MAX_STEPS):
            residual = penalty.residual(point.x, gradient, self.rho[self.working_set])
            if residual <= tol:
                break
            if residual > (FAST_FALL if len(gradient) < CHEAP_HESSIAN else SLOW_FALL) * previous:
                self._hessians = {}
            accuracy = residual * min(0.03, max(residual / self.model.gradient_unit, 1e-3))
            moved = self._step(restriction, penalty, point, gradient, max(accuracy, 0.3 * tol))
            if moved is point:
                break
            new = restriction.gradient(moved.slope)
            self._update_hessians(restriction, moved.x - point.x, new - gradient)
            point, gradient, previous = moved, new, residual
        return point, gradient

    def _update_hessians(self, restriction: Restriction, step: Array, change: Array) -> None:
        """Correct the kept Hessians by the BFGS formula, which costs no product with X."""
        parts = {output: part for output, part, _ in restriction.parts}
        for output, (hessian, _) in self._hessians.items():
            part = parts.get(output, slice(None))
            bent = matmul(hessian, step[part])
            modelled, seen = dot(step[part], bent), dot(step[part], change[part])
            if 0 < 0.05 * modelled < seen < 20 * modelled:
                vectors = np.array([change[part], bent])
                hessian += matmul(vectors.T / [seen, -modelled], vectors).T
                self._hessians[output] = hessian, Cholesky()

    def _step(
        self,
        restriction: Restriction,
        penalty: BlockPenalty,
        point: SmoothPoint,
        gradient: Array,
        tol: float,
    ) -> SmoothPoint:
        """A better point, or the same one if none can be found."""
        value = point.loss + penalty.value(point.x)
        for _ in range(30):
            target = self._propose(restriction, penalty, point, gradient, tol)
            trial = full = self.model.point(target, restriction.predictor(target))
            for halvings in range(4 if self._is_trusted(point, full) else 0):
                if trial.loss + penalty.value(trial.x) <= value + ROUNDING * abs(value):
                    if halvings == 0:
                        self._damping = self._damping / 4 if self._damping > 1e-9 else 0.0
                    return point if np.array_equal(trial.x, point.x) else trial
                trial = point.towards(full, 0.5 ** (halvings + 1))
            self._damping, self._hessians = max(8 * self._damping, 1e-3), {}
        self._damping = 0.0
        return point

    def _is_trusted(self, point: SmoothPoint, moved: SmoothPoint) -> bool:
        if (longest := self.model.loss.longest_step) == np.inf:
            return True
        change = moved.predictor - point.predictor
        return dot(by_row(self.model.weights, change), change) <= longest**2 * self.model.shape[0]

    def _propose(
        self,
        restriction: Restriction,
        penalty: BlockPenalty,
        point: SmoothPoint,
        gradient: Array,
        tol: float,
    ) -> Array:
        """The minimiser of the penalised quadratic model at `point`."""
        model, index, values = self.model, restriction.coordinates, point.x.copy()
        rows = model.loss.newton_hessian(point.predictor, self._damping)
        if rows.coupled and self._uses_gram(restriction, len(index)):
            if not self._hessians:
                self._hessians[JOINT] = restriction.hessian(rows), Cholesky()
            hessian, factor = self._hessians[JOINT]
            joint = GramQuadratic(hessian, values, gradient.copy(), factor)
            self._descend(joint, penalty, index, tol)
            return values
        # Otherwise the outputs take turns. If they are coupled, each sees what the others did.
        diagonal = rows.diagonal.reshape(model.design.n_rows, -1)
        change = np.zeros(diagonal.shape if rows.coupled else 0)
        for output, part, block in restriction.parts:
            slopes = gradient[part].copy()
            if change.any():
                slopes += block.rmatvec(rows.off_diagonal(change)[:, output])
            quadratic: Quadratic
            if not rows.coupled and self._uses_gram(block, len(slopes)):
                if output not in self._hessians:
                    gram = np.ascontiguousarray(block.gram(diagonal[:, output]))
                    self._hessians[output] = gram, Cholesky()
                hessian, factor = self._hessians[output]
                quadratic = GramQuadratic(hessian, values[part], slopes, factor)
            else:
                quadratic = ColumnQuadratic(
                    block.factors(diagonal[:, output]), values[part], slopes
                )
            terms = penalty if len(slopes) == len(index) else penalty.take(part)
            solved = self._descend(quadratic, terms, index[part], tol)
            self._needs_newton |= self.accelerate and not solved
            if rows.coupled:
                change[:, output] = block.matvec(values[part] - point.x[part])
        return values

    def _descend(
        self, quadratic: Quadratic, penalty: BlockPenalty, index: Array, tol: float
    ) -> bool:
        if self.model.loss.bound is None:
            # Without a bound on the curvature, the certificate uses the largest one met.
            self.rho[index] = np.maximum(self.rho[index], quadratic.diagonal)
        return descend(
            quadratic,
            penalty.compiled,
            self.rho[index],
            tol=tol,
            floor=self.model.floor,
            accelerate=self.accelerate,
            polish=True,
        )
