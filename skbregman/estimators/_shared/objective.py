"""A penalised estimator's objective on some data: its fits, paths and certificates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..._input.data import Data
from ..._input.moments import LARGEST_OFFSET, Moments, condensing_pays
from ..._util.cached import cached
from ..._util.typing import Array, Matrix
from ...engine._core.certificate import Diagnostics
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.linear_model import LinearModel
from ...engine._path.chance import ChanceSelections
from ...engine._path.homotopy import fit_level, follow
from ...engine._path.levels import LevelSolver, Solution, ThresholdingLevels, WorkspaceLevels
from ...engine._working_set.batch_bounds import BoundedPoint, exact_point
from ...families import FullFamily
from ...penalties import BlockPenalty, snapped
from .fitted import Attributes, data_attributes, group_attributes
from .reviews import warn_of_collinearity, warn_of_units, warn_of_vanishing_means
from .solvers import Choice

Self = TypeVar("Self", bound="Objective")
# For any rows of X, the linear predictor of each of some fits, with a column for each output.
Predictors = Callable[[Matrix], list[Array]]

# Beyond this ratio of column sizes, a step of thresholding moves the small ones by less than the
# default tol can see.
UNEVEN_COLUMNS = 1e3


class Fit(NamedTuple):
    """One level of a path, in the units of the data. `coef` has a row for each output."""

    alpha: float
    coef: Array
    intercept: Array
    loss: float
    objective: float
    residual: float
    converged: bool
    locally_convex: bool | None
    group_norms: Array | None = None
    marginal_fdr: float | None = None


@dataclass(frozen=True, eq=False)
class Objective:
    """An objective, up to its alpha. Nothing that is done with it changes it.

    Attributes
    ----------
    estimates : dict
        The fitted attributes that were settled in posing it, such as the classes or a scale.
    first_fit : ndarray or None
        The coordinates of the fit that gave the loss its scale or dispersion.
    verdicts : ndarray or None
        What that fit made of each row of the whole data, if folds can use it.
    bounds : ndarray or None
        Those of the penalty, in the units of the data.
    """

    data: Data
    family: FullFamily
    model: LinearModel
    penalty: BlockPenalty
    choice: Choice[type[LevelSolver]]
    estimates: Attributes = field(default_factory=dict)
    first_fit: Array | None = None
    verdicts: Array | None = None
    bounds: Array | None = field(default=None, kw_only=True)

    # --- What a kind of model may change ---

    def new_solver(self) -> LevelSolver:
        """A solver with an empty workspace."""
        return self.choice.run(self.model, self.penalty, self.choice.settings)

    def _coefficients(self, solution: Solution) -> tuple[Array, Array]:
        coef, intercept = self.model.to_user(solution.point.x)
        return coef if self.bounds is None else snapped(coef, self.bounds), intercept

    def _shaped(self, coef: Array, intercept: Array) -> tuple[Array, Array | float]:
        """`coef_` and `intercept_`, from one row for each output."""
        return (coef[0], float(intercept[0])) if len(coef) == 1 else (coef, intercept)

    def _review(self, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
        """Warn of what is degenerate about a finished fit, and give its further attributes."""
        warn_of_vanishing_means(self.model, penalty, point)
        return {}

    def _mean_loss(self, y: Array, eta: Array, weights: Array) -> float:
        """The loss that is reported, for y as the family takes it."""
        return self.family.total(y, eta, weights)

    def _training_loss(self, point: SmoothPoint | BoundedPoint) -> float:
        return point.loss

    def held_out_losses(self, test: Data, predictors: Predictors) -> list[float]:
        """The mean loss of other rows, for each of some fits."""
        y = self.family.response(test.y)
        offset = 0.0 if test.offset is None else test.offset.reshape(len(y), -1)
        shifted = (eta + offset for eta in predictors(test.X))
        columns = (eta[:, 0] if eta.shape[1] == 1 else eta for eta in shifted)
        return [self._mean_loss(y, eta, test.weights) for eta in columns]

    @property
    def perfect_held_out_loss(self) -> float:
        """About the least that `held_out_losses` could give."""
        with np.errstate(all="ignore"):
            return self.model.loss.lowest

    @property
    def events(self) -> Array | None:
        """For survival times, which rows of the whole data have an event."""
        return None

    @property
    def allows_inference(self) -> bool:
        """Whether it is a likelihood of one output, whose coefficients are free and ungrouped."""
        plain = self.model.shape[0] == 1 and self.model.blocks is None
        return plain and self.penalty.bounds is None and self.model.loss.noise_range is not None

    # --- Levels ---

    @cached
    def alpha_max(self) -> float:
        """The lowest alpha that gives the null model, or zero if all do."""
        with np.errstate(all="ignore"):
            return self.new_solver().alpha_max

    def can_condense(self, passes: float) -> bool:
        """Whether `condensed` is possible, and costs less than so many passes over X."""
        loss, design = self.model.loss, self.model.design
        if self.data.y.ndim > 1 or not (loss.quadratic and condensing_pays(self.data.X, passes)):
            return False
        exact = np.abs(loss.center).max() <= LARGEST_OFFSET * loss.null.unit
        return exact and not design.offset_columns(LARGEST_OFFSET).any()

    def condensed(self: Self, moments: Moments | None = None) -> Self:
        """The same objective, with a model on a few rows that have the data's `moments`."""
        rows, scaling = (moments or Moments.of(self.data)).as_rows(), self.model.design.scaling
        loss = self.family.bind(rows.y, rows.weights, scaling.intercept)
        return replace(self, model=LinearModel.build(rows.X, scaling, loss))

    def with_slack(self: Self, slack: float) -> Self:
        """The same objective, with the `slack` of :class:`Settings`."""
        settings = self.choice.settings._replace(slack=slack)
        return replace(self, choice=replace(self.choice, settings=settings))

    def path(self, alphas: Array, assess: bool = True, stride: int | None = None) -> Iterator[Fit]:
        """The fits at falling alphas, each from the last. They are solved a `stride` at a time.

        Only with `assess` do they have their local convexity and marginal false discovery rate.
        """
        with np.errstate(all="ignore"):
            solver, chance = self.new_solver(), None
            if assess and self.allows_inference:
                chance = ChanceSelections(self.model, self.penalty, self.data.size)
        solutions = follow(solver, alphas, stride)
        for _ in alphas:
            with np.errstate(all="ignore"):
                result, point, penalty, *_ = solution = next(solutions)
                convex = solver.locally_convex(penalty, point) if assess else None
                rate = chance.share(penalty.alpha, point) if chance else None
                coef, intercept = self._coefficients(solution)
                loss = self._training_loss(point)
            certificate, groups = (result.residual, result.converged, convex), self.data.groups
            norms = None if groups is None else groups.norms(self.model.features(point.x))
            found = penalty.alpha, coef, intercept, loss, result.objective
            yield Fit(*found, *certificate, norms, rate)

    # --- Fitted attributes ---

    @property
    def known(self) -> Attributes:
        """The attributes that do not depend on alpha."""
        return data_attributes(self.data) | self.estimates

    def predictive(self, alpha: float, coef: Array, intercept: Array) -> Attributes:
        """The attributes that predictions need."""
        shaped = self._shaped(coef, intercept)
        return self.known | {"alpha_": alpha, "coef_": shaped[0], "intercept_": shaped[1]}

    def fit(self, alpha: float, start: Array | None = None) -> Attributes:
        """All the attributes of a certified fit, from the given coordinates if there are any."""
        with np.errstate(all="ignore"):
            solver = self.new_solver()
            return self.report(solver, self.solve(solver, alpha, start))

    def solve(self, solver: LevelSolver, alpha: float, start: Array | None = None) -> Solution:
        """One level, from the given coordinates or else from where the solver likes."""
        return fit_level(solver, alpha, start)

    def report(self, solver: LevelSolver, solution: Solution) -> Attributes:
        """The attributes of a solution, with its certificate."""
        result, point, penalty, rho, step_size = solution
        point = exact_point(self.model, point)
        attributes = self.predictive(penalty.alpha, *self._coefficients(solution))
        attributes |= group_attributes(self.data, self.model.features(point.x), attributes["coef_"])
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
        if isinstance(solver, ThresholdingLevels):
            warn_of_units(self.model.design, self.choice.name, UNEVEN_COLUMNS)
        if isinstance(solver, WorkspaceLevels):
            warn_of_collinearity(self.model, penalty, point)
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
