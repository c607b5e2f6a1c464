"""A penalised estimator's objective on some data: all that a fit, a path or a search works with."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._input.data import Data
from ..._util.cached import cached
from ..._util.typing import Array
from ...engine._core.certificate import Diagnostics
from ...engine._core.settings import Settings
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.linear_model import LinearModel
from ...engine._path.automatic import search_below
from ...engine._path.criteria import Deviance
from ...engine._path.homotopy import fit_level, follow
from ...engine._path.levels import LevelSolver, Position, Solution
from ...engine._path.universal import has_rows_to_spare, pilot_fit, universal_alpha, usable_features
from ...engine._working_set.batch_bounds import exact_point
from ...families import FullFamily
from ...penalties import MCP, BlockPenalty
from .fitted import Attributes, column_attributes
from .solvers import Choice


class Fit(NamedTuple):
    """One level of a path, in the units of the data. `coef` has a row for each output."""

    alpha: float
    coef: Array
    intercept: Array
    loss: float
    objective: float
    residual: float
    locally_convex: bool | None


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective, up to its alpha. Nothing that is done with it changes it.

    Attributes
    ----------
    estimates : dict
        The fitted attributes that were settled in posing it, such as the classes or a scale.
    robust_fit : ndarray or None
        The coordinates of the fit that gave a robust loss its scale.
    """

    data: Data
    family: FullFamily
    model: LinearModel
    penalty: BlockPenalty
    choice: Choice[type[LevelSolver]]
    estimates: Attributes = field(default_factory=dict)
    robust_fit: Array | None = None

    # --- What a kind of model may change ---

    def new_solver(self) -> LevelSolver:
        """A solver with an empty workspace."""
        return self.choice.run(self.model, self.penalty, self.choice.settings)

    def _find_pilot(self, size: float) -> SmoothPoint:
        """A fit from which to estimate the noise, if the rows count as so many."""
        if self.robust_fit is not None:
            return self.model.point(self.robust_fit)
        return pilot_fit(self.model, self.penalty, size)

    @property
    def alpha_unit(self) -> float:
        """The alpha whose threshold is a gradient of one."""
        return 1.0

    @property
    def chosen_parameters(self) -> dict[str, Any]:
        """What the estimator's other "auto" arguments stand for, when a search chooses alpha."""
        return {}

    def _find_deviance(self) -> Deviance:
        pilot = None if self.model.loss.quadratic else self._pilot
        return Deviance.of_numbers(self.model, self.data.size, pilot)

    def _least_loss(self) -> float:
        """A loss that no fit can beat."""
        unpenalized = has_rows_to_spare(self.model, self.penalty, self.data.size)
        return (
            self._pilot.loss if unpenalized and self.robust_fit is None else self.model.loss.lowest
        )

    def _search_below(self, guide: LevelSolver, top: Position) -> Position | None:
        """A fit at a lower alpha than the universal one, if the data clearly calls for it."""
        return search_below(guide, top, self.deviance, self.data.size, self._least_loss())

    def _coefficients(self, solution: Solution) -> tuple[Array, Array]:
        return self.model.to_user(solution.point.x)

    def _shaped(self, coef: Array, intercept: Array) -> tuple[Array, Array | float]:
        """`coef_` and `intercept_`, from one row for each output."""
        return (coef[0], float(intercept[0])) if len(coef) == 1 else (coef, intercept)

    def _review(self, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
        """Warn of what is degenerate about a finished fit, and give its further attributes."""
        return {}

    def held_out_losses(self, test: Data, predictors: list[Array]) -> list[float]:
        """The mean loss of other rows, for each of some predictors with a column an output."""
        y = self.family.response(test.y)
        columns = (eta[:, 0] if eta.shape[1] == 1 else eta for eta in predictors)
        return [self.family.total(y, eta, test.weights) for eta in columns]

    # --- Levels ---

    @cached
    def _pilot(self) -> SmoothPoint:
        return self._find_pilot(self.data.size)

    @cached
    def noise_alpha(self) -> float:
        """The universal alpha for the effective number of rows, where "auto" starts."""
        return self.alpha_unit * universal_alpha(
            self.model, self.penalty, self.data.size, self._pilot
        )

    @property
    def universal_alpha(self) -> float:
        """What "universal" stands for. Every weight counts as copies, even a class's."""
        if (total := self.data.total) == self.data.size:
            return self.noise_alpha
        pilot = self._find_pilot(total)
        return self.alpha_unit * universal_alpha(self.model, self.penalty, total, pilot)

    @property
    def column_variance(self) -> float:
        """The mean square of a typical column, as the penalty sees it: one if standardised."""
        design, usable = self.model.design, usable_features(self.model, self.penalty)
        if design.scaling.standardize or not usable.any():
            return 1.0
        return float(np.median(design.curvature[: len(usable)][usable]))

    @cached
    def deviance(self) -> Deviance:
        """What information criteria make of a mean loss."""
        with np.errstate(all="ignore"):
            return self._find_deviance()

    @cached
    def alpha_max(self) -> float:
        """The lowest alpha that gives the null model, or zero if all do."""
        with np.errstate(all="ignore"):
            return self.new_solver().alpha_max

    def signal_below(self, fit: Fit) -> float | None:
        """An alpha below a fit's own that clearly explains more, if there is one."""
        with np.errstate(all="ignore"):
            top = Position(self.model.stored_point(fit.coef, fit.intercept), fit.alpha)
            lower = self._search_below(self._guided().new_solver(), top)
        return lower and lower.alpha

    def is_above_noise(self, fit: Fit) -> bool:
        """Whether a fit's alpha is above the universal one for its own residuals."""
        with np.errstate(all="ignore"):
            point = self.model.stored_point(fit.coef, fit.intercept)
            noise = universal_alpha(self.model, self.penalty, self.data.size, point)
        return self.penalty.at(fit.alpha).level > self.alpha_unit * noise

    def path(self, alphas: Array, assess_convexity: bool = True) -> Iterator[Fit]:
        """The fits at falling alphas, each from the last."""
        with np.errstate(all="ignore"):
            solver = self.new_solver()
        solutions = follow(solver, alphas)
        for _ in alphas:
            with np.errstate(all="ignore"):
                result, point, penalty, *_ = solution = next(solutions)
                convex = solver.locally_convex(penalty, point) if assess_convexity else None
                coef, intercept = self._coefficients(solution)
                loss = point.loss
            yield Fit(
                penalty.alpha, coef, intercept, loss, result.objective, result.residual, convex
            )

    # --- Fitted attributes ---

    @property
    def known(self) -> Attributes:
        """The attributes that do not depend on alpha."""
        return column_attributes(self.data.X, self.data.feature_names) | self.estimates

    def predictive(self, alpha: float, coef: Array, intercept: Array) -> Attributes:
        """The attributes that predictions need."""
        shaped = self._shaped(coef, intercept)
        return self.known | {"alpha_": alpha, "coef_": shaped[0], "intercept_": shaped[1]}

    def fit(self, alpha: float, start: Array | None = None) -> Attributes:
        """All the attributes of a certified fit, from the given coordinates if there are any."""
        with np.errstate(all="ignore"):
            solver = self.new_solver()
            return self.report(solver, fit_level(solver, alpha, start))

    def fit_automatically(self, start: Array | None = None) -> Attributes:
        """`fit`, at the alpha that "auto" stands for."""
        solver, solution, _ = self.solve_automatically(self.noise_alpha, start)
        return self.report(solver, solution)

    def solve_automatically(
        self, alpha: float, start: Array | None
    ) -> tuple[LevelSolver, Solution, bool]:
        """Solve at `alpha` or, if the data calls for it, lower. Also say whether it did.

        The tuned solver guides the choice, so that neither the solver nor the start affects it.
        """
        guided = self._guided()
        guide = guided.new_solver()
        solution = fit_level(guide, alpha)
        top = Position(exact_point(self.model, solution.point), alpha)
        lower = self._search_below(guide, top)
        solver = guide if guided is self else self.new_solver()
        if start is None and lower is not None and lower.point is not None:
            start = lower.point.x
        if start is not None or solver is not guide:
            solution = fit_level(solver, (lower or top).alpha, start)
        return solver, solution, lower is not None

    def _guided(self) -> Problem:
        """This problem on the tuned solver. MCP stands in for a rule that it cannot run."""
        if self.choice.is_tuned:
            return self
        choice = replace(self.choice, run=self.choice.tuned, settings=Settings())
        penalty = self.penalty if self.penalty.shape.compiled else self.penalty.replace(shape=MCP)
        return replace(self, choice=choice, penalty=penalty)

    def report(self, solver: LevelSolver, solution: Solution) -> Attributes:
        """The attributes of a solution, with its certificate."""
        result, point, penalty, rho, step_size = solution
        point = exact_point(self.model, point)
        attributes = self.predictive(penalty.alpha, *self._coefficients(solution))
        if isinstance(rho, np.ndarray):
            rho = self.model.features(rho).reshape(attributes["coef_"].shape).copy()
        diagnostics = Diagnostics(
            result.status,
            rho,
            float(result.residual),
            solver.stationarity_gap(penalty, point, result.residual),
            int(np.count_nonzero(attributes["coef_"])),
            solver.locally_convex(penalty, point),
        )
        attributes |= self.choice.report(result, diagnostics, step_size)
        return attributes | self._review(penalty, point)

    def certificate(
        self, alpha: float, coef: Array, intercept: Array | float, rho: Array | float
    ) -> tuple[float, float, bool]:
        """The residual, stationarity gap and local convexity of stored coefficients."""
        model, solver, penalty = self.model, self.new_solver(), self.penalty.at(alpha)
        if model.shape[0] != len(np.atleast_2d(coef)):
            raise ValueError("y must have as many columns as it had in the fit.")
        if isinstance(rho, np.ndarray):
            stored, rho = rho, model.rho.copy()
            model.features(rho)[:] = stored
        point = model.stored_point(coef, intercept)
        residual = solver.residual(penalty, point, rho)
        gap = solver.stationarity_gap(penalty, point, residual)
        return residual, gap, solver.locally_convex(penalty, point)
