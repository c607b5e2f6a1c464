"""The tuned solver: exact minimisation over a working set that grows until nothing is left out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import dot
from ..._numerics.ranking import compacted, largest
from ..._util.typing import Array
from ...penalties import BlockPenalty
from .._core.loop import iterate
from .._core.smooth import SmoothPoint
from .._core.surrogate import ExactSteps
from .._linear.linear_model import LinearModel
from .batch_bounds import BoundedPoint
from .kept_gram import KeptGram, SweepCount

# An iteration may admit at least this many coordinates, whose Gram matrix costs next to nothing.
GROWTH = 64
# However wide the blocks of a penalty are, it may admit so many of them.
FEWEST_BLOCKS = 8
# It may admit one in so many of all the columns, whose copies then cost about a pass over X; but
# at most four times `GROWTH`, beyond which most of them turn out to be wrong guesses.
COLUMNS_A_PASS = 80
# Coordinates whose gradient is at least this share of their threshold are likely to be needed soon.
# A convex fit moves less between steps, and does better with the second.
NEARLY_ACTIVE, NEARLY_ACTIVE_CONVEX = 0.85, 0.95
# A set up to this size is solved exactly, which costs less than the pass that it may save. A larger
# one is solved roughly for as long as over 1% of its size is still waiting to join.
EXACT_SIZE = 400
# Rearranging the Gram matrix and its factor pays once the useful columns fall to this share.
USEFUL_SHARE = 0.9


class Task(NamedTuple):
    """A penalty to minimise with over the working set, and the residual at which to stop."""

    penalty: BlockPenalty
    tol: float


class Workspace(ABC):
    """The working set of one model, and whatever else is worth keeping from level to level.

    It holds no penalty. Each method is given the one to work with.

    Attributes
    ----------
    working_set : ndarray
        Coordinates in their order of admission, which is also the order of a sweep.
    rho : ndarray
        An inverse step for each coordinate. A coordinate-wise minimum is a fixed point of
        thresholding with these, so the residual is that map's.
    """

    def __init__(self, model: LinearModel, tol: float, accelerate: bool = True) -> None:
        self.model, self.accelerate = model, accelerate
        self.rho = model.rho.copy()
        self.target = max(0.3 * tol, 1e-15) * model.gradient_unit
        self._sweeps = SweepCount(accelerate)
        self.growth = min(max(GROWTH, len(self.rho) // COLUMNS_A_PASS), 4 * GROWTH)
        self._local: tuple[BlockPenalty, Array, BlockPenalty] | None = None
        self.working_set = np.empty(0, dtype=np.intp)
        self._gram = KeptGram(len(self.rho))

    @abstractmethod
    def _prune(self, penalty: BlockPenalty, x: Array, gradient: Array, share: float) -> None:
        """Drop from the working set whatever is no longer worth its cost."""

    @abstractmethod
    def _rearrange(self, order: Array) -> None:
        """Keep the places `order` of the working set."""

    @abstractmethod
    def _extend(self, coordinates: Array) -> None:
        """Add to the working set."""

    @abstractmethod
    def _solve_in_turn(self, start: SmoothPoint, tasks: Sequence[Task]) -> SmoothPoint:
        """Minimise over the working set for each task in turn."""

    @abstractmethod
    def solve_batch(
        self, start: SmoothPoint, tasks: Sequence[Task], foreseen: Array
    ) -> Iterable[SmoothPoint | BoundedPoint]:
        """Solve several falling levels, with one or two passes over X for them all.

        `foreseen` guesses the gradient at the last level. Each point has yet to be checked, since
        a feature that was not foreseen may have been needed.
        """

    def known_hessian(self, coordinates: Array) -> Array | None:
        """The exact Hessian of the loss over some coordinates, if it is at hand."""
        return None

    def residual(self, penalty: BlockPenalty, x: Array, gradient: Array) -> float:
        """The relative fixed-point residual."""
        return penalty.residual(x, gradient, self.rho) / self.model.gradient_unit

    def step(self, start: SmoothPoint, tasks: Sequence[Task]) -> SmoothPoint:
        """Admit the most promising coordinates, and solve some falling levels on the new set.

        It takes one pass over X, for the gradient at `start`.
        """
        lowest = tasks[-1].penalty
        share = NEARLY_ACTIVE_CONVEX if self._is_convex(lowest) else NEARLY_ACTIVE
        self._prune(lowest, start.x, start.gradient, share)
        left_out = self._admit(lowest, start.x, start.gradient, share)
        if len(self.working_set) == 0:
            return start
        # There is no use in a residual far below that of the coordinates that are still outside.
        # A strong ridge makes residuals much smaller than violations, and a step must still move.
        rough = left_out and min(
            0.1 * left_out, 0.5 * lowest.residual(start.x, start.gradient, self.rho)
        )
        tasks = [Task(penalty, max(tol, rough)) for penalty, tol in tasks]
        return self._solve_in_turn(start, tasks)

    def solve(
        self, penalty: BlockPenalty, start: SmoothPoint, tol: float, max_iter: int = 100
    ) -> SmoothPoint:
        """Run the loop, for a fit that is only a part of another."""
        descent = CoordinateDescent(self, Task(penalty, self.target))
        return iterate(descent, start, 0.0, tol=tol, max_iter=max_iter)[1]

    def local_penalty(self, penalty: BlockPenalty) -> BlockPenalty:
        """The terms of the working set."""
        last = self._local
        if last is None or last[0] is not penalty or last[1] is not self.working_set:
            last = self._local = penalty, self.working_set, penalty.take(self.working_set)
        return last[2]

    def _spread(self, values: Array) -> Array:
        x = np.zeros(len(self.rho))
        x[self.working_set] = values
        return x

    def _is_convex(self, penalty: BlockPenalty) -> bool:
        return self.model.loss.convex and penalty.concavity == 0

    def _drop_idle(self, penalty: BlockPenalty, x: Array, gradient: Array, share: float) -> None:
        """Drop the zeros whose gradient is below a share of their threshold, if they are many."""
        index, local = self.working_set, self.local_penalty(penalty)
        if len(index) == 0:
            return
        near = local.sizes(gradient[index]) >= share * local.threshold(self.rho[index])
        useful = near | (local.sizes(x[index]) != 0)
        if np.count_nonzero(useful) <= USEFUL_SHARE * len(index):
            self._keep(compacted(useful))

    def _keep(self, order: Array) -> None:
        """`_rearrange`, with the Gram matrix."""
        self._rearrange(order)
        self._gram.rearrange(order)

    def _admit(
        self,
        penalty: BlockPenalty,
        x: Array,
        gradient: Array,
        share: float,
        room: int | None = None,
    ) -> float:
        """Add up to `room` blocks. Return the largest violation, if more are likely to follow."""
        needed, index, excess = penalty.candidates(x, gradient, self.rho, self.working_set, share)
        violators, width = int(np.count_nonzero(excess > 0)), penalty.width
        if room is None:
            # Growth by a share of the support keeps the number of iterations logarithmic.
            support = len(needed) + int(np.count_nonzero(x[self.working_set])) // width
            growth = max(self.growth // width, FEWEST_BLOCKS)
            room = min(max(growth, 2 * support // 5), 2 * violators + growth // 4)
            room *= violators > 0
        best = largest(excess / np.sqrt(self.rho[index]), room)
        if len(needed) + len(best):
            self._extend(penalty.whole(np.concatenate([needed, index[best]])))
        size = len(self.working_set)
        unsettled = violators > room or (size > EXACT_SIZE and violators > size // width // 100)
        return float(excess.max()) if unsettled else 0.0


class CoordinateDescent(ExactSteps[SmoothPoint]):
    """The loop's view of a workspace with one penalty."""

    majorizes = True

    def __init__(self, workspace: Workspace, task: Task) -> None:
        self._workspace, self._task, self._penalty = workspace, task, task.penalty

    def objective(self, point: SmoothPoint) -> float:
        return point.loss + self._penalty.value(point.x)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        return self._workspace.residual(self._penalty, point.x, point.gradient)

    def step(self, at: SmoothPoint, anchor: SmoothPoint, inverse_step: float) -> SmoothPoint:
        return self._workspace.step(at, [self._task])

    def step_error(
        self, old: SmoothPoint, new: SmoothPoint, inverse_step: float, decrease: float
    ) -> float:
        # With ψ = 0 the error is Δf(old, new). An inexact solve may leave the slope negative.
        index, penalty = self._workspace.working_set, self._workspace.local_penalty(self._penalty)
        slope = dot(new.slope, old.predictor - new.predictor)
        slope += penalty.directional(new.x[index], old.x[index] - new.x[index])
        return decrease - slope if 0 < slope < np.inf else decrease
