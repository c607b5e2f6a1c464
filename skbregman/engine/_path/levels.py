"""What solves one level of a penalised model, and the paper's solvers in that form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._util.cached import cached
from ..._util.typing import Array
from ...penalties import L1, BlockPenalty
from .._core.result import Result
from .._core.settings import Settings
from .._core.smooth import SmoothPoint
from .._core.surrogate import Point
from .._linear.convexity import locally_convex
from .._linear.linear_model import LinearModel
from .._surrogates.lla import LLA
from .._surrogates.thresholding import Thresholding
from .._working_set import make_workspace
from .._working_set.base import Workspace
from .._working_set.batch_bounds import BoundedPoint, exact_point

# A ridge has no level that gives the null model. Its grid starts where that of an elastic net with
# this share of l1 would, as in glmnet.
TRACE_OF_L1 = 1e-3


class Position(NamedTuple):
    """Where a level starts from.

    Attributes
    ----------
    point : SmoothPoint or None
        None leaves the choice to the solver.
    alpha : float
        The level that the point solves. A solver may come down from there in stages.
    given : bool
        Whether the point is the user's own start.
    from_null : bool
        Whether the path began at the null model, which then solves every level above `alpha_max`.
    """

    point: SmoothPoint | None = None
    alpha: float = math.inf
    given: bool = False
    from_null: bool = True


class Solution(NamedTuple):
    """A solved level. `rho` is the inverse step of the certificate: one, or one a coordinate."""

    result: Result
    point: SmoothPoint | BoundedPoint
    penalty: BlockPenalty
    rho: Array | float
    step_size: float = 1.0


class LevelSolver(ABC):
    """Minimises a model plus a penalty at any alpha. A subclass defines `solve`.

    Parameters
    ----------
    model : LinearModel
    penalty : BlockPenalty
        Its alpha is ignored.
    settings : Settings

    Attributes
    ----------
    needs_compiled_shape : bool
        Whether it can run only the built-in penalties.
    """

    needs_compiled_shape = False

    def __init__(self, model: LinearModel, penalty: BlockPenalty, settings: Settings) -> None:
        self.model, self.penalty, self.settings = model, penalty, settings

    @classmethod
    def linearizes(cls, settings: Settings) -> bool:
        """Whether it works with the penalty's slope, and not its prox."""
        return False

    @abstractmethod
    def solve(self, alpha: float, start: Position) -> Solution:
        """Solve one level."""

    def solve_leading(self, alphas: Sequence[float], start: Position) -> Iterator[Solution]:
        """Solve the first of some falling levels, and any more that are cheap to solve with it."""
        yield self.solve(alphas[0], start)

    def advance(self, alpha: float, start: Position) -> SmoothPoint:
        """Move on to a nearby lower level, perhaps roughly, for a search that judges many."""
        return exact_point(self.model, self.solve(alpha, start).point)

    def path_start(self) -> Position:
        """Where a path starts that was given no point."""
        return Position()

    @cached
    def base(self) -> SmoothPoint:
        """The null model, with the unpenalised features fitted."""
        free, tol = self.penalty.weights == 0, self.settings.tol
        if not self.model.features(free).any():
            return self.model.null
        workspace = make_workspace(self.model, 1e-3 * tol)
        return workspace.solve(self.penalty.only(free), self.model.null, tol)

    @cached
    def alpha_max(self) -> float:
        """The lowest alpha that gives the null model, or zero if all do."""
        return self._find_alpha_max()

    def _find_alpha_max(self) -> float:
        penalty, alpha = self.penalty, self._l1_alpha_max()
        if penalty.shape.linear or penalty.l1_ratio == 0:
            return alpha
        rho = self.model.rho if penalty.shape.compiled else self.model.lipschitz
        for _ in range(100):
            ratio = penalty.at(alpha).overshoot(self.base.gradient, rho) or 1.0
            alpha *= ratio
            if abs(ratio - 1) < 1e-12:
                break
        return alpha

    def _l1_alpha_max(self) -> float:
        overshoot = self.penalty.with_shape(L1).at(1.0).overshoot(self.base.gradient, 1.0)
        return overshoot / (self.penalty.l1_ratio or TRACE_OF_L1)

    # --- The certificate ---

    def residual(self, penalty: BlockPenalty, point: SmoothPoint, rho: Array | float) -> float:
        """The fixed-point residual at an inverse step, from nothing but the point."""
        mapped = penalty.tangent(point.x) if self.linearizes(self.settings) else penalty
        return mapped.residual(point.x, point.gradient, rho) / self.model.gradient_unit

    def stationarity_gap(self, penalty: BlockPenalty, point: SmoothPoint, residual: float) -> float:
        """The steepest rate at which moving one coordinate lowers the objective, relatively."""
        return penalty.stationarity_gap(point.x, point.gradient) / self.model.gradient_unit

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint | BoundedPoint) -> bool:
        """Whether the objective is convex near a point, over its nonzero coordinates."""
        return locally_convex(self.model, penalty, exact_point(self.model, point))


class WorkspaceLevels(LevelSolver):
    """A solver that keeps one working set for all its levels."""

    @cached
    def workspace(self) -> Workspace:
        settings = self.settings
        return make_workspace(self.model, settings.tol, settings.acceleration is not None)

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint | BoundedPoint) -> bool:
        model = self.model
        return locally_convex(
            model, penalty, exact_point(model, point), self.workspace.known_hessian
        )


class ThresholdingLevels(WorkspaceLevels):
    """Iterative thresholding, with the paper's step sizes and accelerations."""

    def path_start(self) -> Position:
        return Position(self.base)

    def _on_support(self, penalty: BlockPenalty, point: SmoothPoint) -> SmoothPoint:
        """The tuned solver's fit on the features that the steps have chosen."""
        chosen = (penalty.sizes(point.x) != 0) | (penalty.weights == 0)
        pinned = penalty.replace(weights=np.where(chosen, penalty.weights, np.inf))
        # The steps compare predictors, so this one must be rounded in the same way as theirs.
        return self.model.point(self.workspace.solve(pinned, point, self.settings.tol / 2, 5).x)

    def solve(self, alpha: float, start: Position) -> Solution:
        model, penalty = self.model, self.penalty.at(alpha)
        polish = partial(self._on_support, penalty) if penalty.shape.compiled else None
        result, point = self.settings.run_first_order(
            Thresholding(model, penalty), start.point or model.null, model.lipschitz, polish=polish
        )
        rho = result.inverse_step
        return Solution(result, point, penalty, rho, model.lipschitz / rho)


class _TunedLLA(LLA):
    """LLA whose weighted lasso problems go to the tuned solver."""

    def __init__(self, workspace: Workspace, penalty: BlockPenalty, tol: float) -> None:
        super().__init__(workspace.model, penalty)
        self._workspace, self._tol = workspace, tol

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> SmoothPoint:
        return self._workspace.solve(self._penalty.tangent(at.x), at, self._tol / 2)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        return self._workspace.residual(self._penalty.tangent(point.x), point.x, point.gradient)


class LLALevels(WorkspaceLevels):
    """Local linear approximation: a sequence of weighted lasso problems."""

    @classmethod
    def linearizes(cls, settings: Settings) -> bool:
        return True

    def path_start(self) -> Position:
        return Position(self.base)

    def _find_alpha_max(self) -> float:
        return self._l1_alpha_max()

    def solve(self, alpha: float, start: Position) -> Solution:
        penalty = self.penalty.at(alpha)
        lla = _TunedLLA(self.workspace, penalty, self.settings.tol)
        result, point = self.settings.run_exact(lla, start.point or self.model.null)
        return Solution(result, point, penalty, self.workspace.rho)
