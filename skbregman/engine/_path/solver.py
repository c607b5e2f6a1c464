"""What minimises a penalised model at one alpha or along a path, and the paper's solvers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import dot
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
from .._working_set.position import Position
from .._working_set.record import Record

# A ridge has no alpha that gives the null model. Its grid starts where that of an elastic net with
# this share of l1 would, as in glmnet.
TRACE_OF_L1 = 1e-3


class Start(NamedTuple):
    """Where an alpha starts from.

    Attributes
    ----------
    point : SmoothPoint or None
        None leaves the choice to the solver.
    alpha : float
        The alpha that the point solves. A solver may come down from there in stages.
    given : bool
        Whether the point is the user's own start.
    from_null : bool
        Whether the path began at the null model, which then solves every alpha above `alpha_max`.
    """

    point: SmoothPoint | None = None
    alpha: float = math.inf
    given: bool = False
    from_null: bool = True


class Solution(NamedTuple):
    """A solved alpha. `rho` is the inverse step of the certificate: one, or one a coordinate."""

    result: Result
    point: SmoothPoint
    penalty: BlockPenalty
    rho: Array | float
    step_size: float = 1.0


class PathSolver(ABC):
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
    has_compiled_path : bool
        Whether `follow` takes no Python call for each alpha.
    """

    needs_compiled_shape = has_compiled_path = False

    def __init__(self, model: LinearModel, penalty: BlockPenalty, settings: Settings) -> None:
        self.model, self.penalty, self.settings = model, penalty, settings

    @classmethod
    def linearizes(cls, settings: Settings) -> bool:
        """Whether it works with the penalty's slope, and not its prox."""
        return False

    @abstractmethod
    def solve(self, alpha: float, start: Start) -> Solution:
        """Solve one alpha."""

    def fit(self, alpha: float, x: Array | None = None) -> Solution:
        """`solve`, from given coordinates or else from where the solver likes."""
        if x is None:
            return self.solve(alpha, Start())
        return self.solve(alpha, Start(self.model.point(self.penalty.project(x)), 0.0, given=True))

    def follow(self, alphas: Array, start: Start, record: Record) -> Start:
        """Record the fits at falling alphas until the path is saturated. Return where it ends."""
        for alpha in alphas.tolist():
            if not record.saturated:
                start = self.write(self.solve(alpha, start), record)
        return start

    def write(self, solution: Solution, record: Record) -> Start:
        """Record a solution, and return it as the start of the next."""
        result, point, penalty, *_ = solution
        convex = record.assesses and self.locally_convex(penalty, point)
        variance = dot(point.slope, self.model.loss.noise(point.predictor))
        certificate = result.objective, result.residual, result.converged, convex
        record.add(point.x, penalty.alpha, self.loss(point), *certificate, variance)
        return Start(point, penalty.alpha)

    def loss(self, point: SmoothPoint) -> float:
        """The loss that the solver minimises."""
        return point.loss

    def objective(self, penalty: BlockPenalty, point: SmoothPoint) -> float:
        """That loss plus the penalty."""
        return point.loss + penalty.value(point.x)

    def convex(self, penalty: BlockPenalty) -> bool:
        """Whether the objective is known to be convex everywhere."""
        return bool(self.model.loss.convex and not penalty.concavity)

    def advance(self, alpha: float, start: Start) -> SmoothPoint:
        """Move on to a nearby lower alpha, perhaps roughly, for a search that judges many."""
        return self.solve(alpha, start).point

    @property
    def can_polish(self) -> bool:
        """Whether the tuned solver can finish what slower steps have begun."""
        return self.penalty.shape.compiled and not self.model.design.X.matrix_free

    def path_start(self) -> Start:
        """Where a path starts that was given no point."""
        return Start()

    def _first_stage(self, start: Start) -> float:
        """The alpha from which stages come down."""
        return min(start.alpha, self.alpha_max) if start.from_null else start.alpha

    @cached
    def base(self) -> SmoothPoint:
        """The null model, with the unpenalised features fitted."""
        free, tol = self.penalty.weights == 0, self.settings.tol
        if not self.model.features(free).any():
            return self.model.null
        return Position(self.model, self.penalty.only(free), 1e-3 * tol).fit(
            self.model.null, 0.0, tol
        )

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

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        """Whether the objective is convex near a point, over its nonzero coordinates."""
        return locally_convex(self.model, penalty, point)


class WorkingSetSolver(PathSolver):
    """A solver that leaves some of its work to the tuned one, whose working set it keeps."""

    @cached
    def position(self) -> Position:
        settings = self.settings
        return Position(self.model, self.penalty, settings.tol, settings.acceleration is not None)


class ThresholdingSolver(WorkingSetSolver):
    """Iterative thresholding, with the paper's step sizes and accelerations."""

    def path_start(self) -> Start:
        return Start(self.base)

    def _on_support(self, penalty: BlockPenalty, point: SmoothPoint) -> SmoothPoint:
        """The tuned solver's fit on the features that the steps have chosen."""
        chosen = (penalty.sizes(point.x) != 0) | (penalty.weights == 0)
        pinned = penalty.replace(weights=np.where(chosen, penalty.weights, np.inf))
        self.position.use(pinned)
        # The steps compare predictors, so this one must be rounded in the same way as theirs.
        return self.model.point(self.position.fit(point, pinned.alpha, self.settings.tol / 2, 5).x)

    def solve(self, alpha: float, start: Start) -> Solution:
        point = start.point or self.model.null
        return self._run(self.penalty.at(alpha), point, self.settings, self.model.lipschitz)

    def _run(
        self, penalty: BlockPenalty, point: SmoothPoint, settings: Settings, first_rho: float
    ) -> Solution:
        """A line search begins at `first_rho`, and `step_size` is a share of its inverse."""
        model = self.model
        polish = partial(self._on_support, penalty) if self.can_polish else None
        result, point = settings.run_first_order(
            Thresholding(model, penalty), point, first_rho, polish=polish
        )
        rho, sizes = result.inverse_step, np.abs(point.x) * np.sqrt(model.rho)
        if (rounding := (sizes > 0) & (sizes < model.floor)).any():
            # Rounding can take the copy of a column in use just over its threshold.
            point = model.point(np.where(rounding, 0.0, point.x))
            result = replace(result, x=point.x)
        return Solution(result, point, penalty, rho, model.lipschitz / rho)


class _TunedLLA(LLA):
    """LLA whose weighted lasso problems go to the tuned solver."""

    def __init__(
        self, model: LinearModel, penalty: BlockPenalty, position: Position, tol: float
    ) -> None:
        super().__init__(model, penalty)
        self._position, self._tol = position, tol

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> SmoothPoint:
        self._position.use(self._penalty.tangent(at.x))
        return self._position.fit(at, self._penalty.alpha, self._tol / 2)

    def residual(self, point: SmoothPoint, inverse_step: float) -> float:
        tangent, rho = self._penalty.tangent(point.x), self._position.rho
        return tangent.residual(point.x, point.gradient, rho) / self._smooth.gradient_unit


class LLASolver(WorkingSetSolver):
    """Local linear approximation: a sequence of weighted lasso problems."""

    @classmethod
    def linearizes(cls, settings: Settings) -> bool:
        return True

    def path_start(self) -> Start:
        return Start(self.base)

    def _find_alpha_max(self) -> float:
        return self._l1_alpha_max()

    def solve(self, alpha: float, start: Start) -> Solution:
        penalty = self.penalty.at(alpha)
        lla = _TunedLLA(self.model, penalty, self.position, self.settings.tol)
        result, point = self.settings.run_exact(lla, start.point or self.model.null)
        return Solution(result, point, penalty, self.position.rho)
