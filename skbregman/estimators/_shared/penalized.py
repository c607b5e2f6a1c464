"""The fit shared by every estimator that is a smooth loss of Xβ plus a penalty."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._input.validation import Data, all_or_nothing, check_data
from ..._numerics.linalg import dot
from ..._util.checks import check_flag, check_number
from ..._util.typing import Array, Matrix
from ...diagnostics import Diagnostics
from ...engine._core.settings import Settings
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.convexity import locally_convex
from ...engine._linear.linear_model import Model
from ...engine._path.homotopy import Homotopy, Solution
from ...engine._path.universal import pilot_fit, universal_alpha
from ...engine._surrogates.lla import refuse_infinite_slope
from ...losses import Loss
from ...penalties import ThresholdingRule
from ...penalties._penalty import check_penalty_weights
from ...penalties._separable import Separable, resolve_rule
from .base import LinearEstimator

Self = TypeVar("Self", bound="PenalizedEstimator")


class Problem(NamedTuple):
    """An objective, up to its level. `anchor` is a robust fit, if the loss needs one."""

    data: Data
    model: Model
    penalty: Separable
    anchor: Array | None = None


class PenalizedEstimator(LinearEstimator):
    """Validates, assembles a `Problem`, solves it, and stores the result.

    A subclass defines `_loss`, or `_problem` if it needs more than a loss.
    """

    _target = "vector"

    alpha: float | str
    penalty: str | ThresholdingRule
    gamma: float | None
    l1_ratio: float
    penalty_weights: ArrayLike | None
    penalty_scale: float | str
    positive: bool

    def fit(
        self: Self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        coef_init: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            A weight counts as that many copies of its row, in ``alpha="auto"`` too.
        coef_init : array-like, optional
            A start, in the shape and units of `coef_`. It overrides `warm_start`.

        Returns
        -------
        self
        """
        with all_or_nothing(self), self._progress() as progress, np.errstate(all="ignore"):
            previous = vars(self).copy()
            self._check_parameters()
            settings = self._settings(progress)
            problem = self._problem(self._data(X, y, sample_weight, True), True)
            alpha = self._auto_alpha(problem) if self.alpha == "auto" else float(self.alpha)
            start = self._start(problem.model, coef_init, previous)
            self._finish(problem, self._homotopy(problem, settings, start).fit(alpha), settings)
        return self

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha, options=["auto"])
        check_number("l1_ratio", self.l1_ratio, 0.0, 1.0, "[]")
        check_number("penalty_scale", self.penalty_scale, ends="()", options=["auto", "spectral"])
        for name in ("positive", "fit_intercept", "standardize", "warm_start"):
            check_flag(name, getattr(self, name))
        resolve_rule(self.penalty, self.gamma)

    def _linearizes(self, solver: str) -> bool:
        """Whether a solver works with the penalty's slope, and not its prox."""
        return solver == "lla" or (solver == "mirror" and self.acceleration != "first")

    def _choose_solver(self) -> str:
        solver = super()._choose_solver()
        if self._linearizes(solver):
            refuse_infinite_slope(self.penalty)
        if isinstance(self.penalty, ThresholdingRule) and solver in ("coordinate", "quadratic"):
            if self.solver != "auto":
                raise ValueError(
                    f"solver={solver!r} has only the built-in penalties. With a ThresholdingRule, "
                    f"use solver={self._solvers[1]!r} or 'auto'."
                )
            return self._solvers[1]
        return solver

    def _data(self, X: Matrix, y: Any, sample_weight: Any, fitting: bool) -> Data:
        return check_data(self, X, y, sample_weight, fitting, self._target)

    def _loss(self, data: Data) -> Loss:
        raise NotImplementedError

    def _problem(self, data: Data, fitting: bool) -> Problem:
        """The objective on this data. Unless `fitting`, what a fit estimated is taken as given."""
        model = Model.build(data.X, data.weights, self._scaling(), self._loss(data))
        return Problem(data, model, self._separable(model))

    def _penalty_weights(self) -> Array:
        return check_penalty_weights("penalty_weights", self.penalty_weights, self.n_features_in_)

    def _separable(self, model: Model) -> Separable:
        scale = self.penalty_scale
        if isinstance(scale, str):
            scale = model.loss.null_curvature if scale == "auto" else model.design.squared_norm
        return Separable(
            *resolve_rule(self.penalty, self.gamma),
            float(scale),
            1.0,
            float(self.l1_ratio),
            model.penalty_weights(self._penalty_weights()),
            model.per_coordinate(bool(self.positive), False),
        )

    def _auto_alpha(self, problem: Problem) -> float:
        objective = problem.model, problem.penalty, problem.data.total
        if problem.anchor is None:
            return universal_alpha(*objective, pilot_fit(*objective, self._target == "labels"))
        return universal_alpha(*objective, problem.model.point(problem.anchor))

    def _homotopy(self, problem: Problem, settings: Settings, start: Array | None) -> Homotopy:
        return Homotopy(problem.model, problem.penalty, settings, start)

    def _adopt(self, problem: Problem, solution: Solution) -> None:
        """Set what predictions need."""
        self.alpha_ = solution.penalty.alpha
        self._set_coefficients(*problem.model.to_user(solution.point.x))

    def _finish(self, problem: Problem, solution: Solution, settings: Settings) -> None:
        model, result = problem.model, solution.result
        self._adopt(problem, solution)
        rho = solution.rho
        if isinstance(rho, np.ndarray):
            rho = model.features(rho).reshape(self.coef_.shape).copy()
        gap = self._stationarity_gap(problem, solution.penalty, solution.point, result.residual)
        measures = float(result.residual), gap, int(np.count_nonzero(self.coef_))
        diagnostics = Diagnostics(result.status, rho, *measures, solution.locally_convex)
        self._store(result, diagnostics, settings.solver, solution.step_size)

    def _stationarity_gap(
        self, problem: Problem, penalty: Separable, point: SmoothPoint, residual: float
    ) -> float:
        return penalty.stationarity_gap(point.x, point.gradient) / problem.model._unit

    def _measure(
        self, problem: Problem, penalty: Separable, point: SmoothPoint
    ) -> tuple[float, bool]:
        """The residual at the stored inverse step, and local convexity, from scratch."""
        model, rho = problem.model, self.diagnostics_.inverse_step
        if isinstance(rho, np.ndarray):
            stored, rho = rho, model.rho.copy()
            model.features(rho)[:] = stored
        mapped = penalty.tangent(point.x) if self._linearizes(self.solver_) else penalty
        residual = mapped.residual(point.x, point.gradient, rho) / model._unit
        return residual, locally_convex(model, penalty, point)

    def _recheck(self, X: Matrix, y: Any, sample_weight: Any) -> Diagnostics:
        problem = self._problem(self._data(X, y, sample_weight, False), False)
        if problem.model.shape[0] != len(np.atleast_2d(self.coef_)):
            raise ValueError("y must have as many columns as it had in the fit.")
        penalty = problem.penalty.at(self.alpha_)
        point = problem.model.stored_point(self.coef_, self.intercept_)
        residual, convex = self._measure(problem, penalty, point)
        return Diagnostics(
            self._rechecked_status(residual),
            self.diagnostics_.inverse_step,
            residual,
            self._stationarity_gap(problem, penalty, point, residual),
            int(np.count_nonzero(self.coef_)),
            convex,
        )

    # --- What paths and PathCV ask of an estimator ---

    def _begin_path(self, X: Matrix, y: Any, sample_weight: Any) -> tuple[Problem, Homotopy]:
        self._check_parameters()
        settings = self._settings()
        problem = self._problem(self._data(X, y, sample_weight, True), True)
        return problem, self._homotopy(problem, settings, None)

    def _held_out_losses(self, y: Array, weights: Array, predictors: list[Array]) -> list[float]:
        """Twice the mean loss of other rows, for each of some linear predictors."""
        plain, weights = copy.copy(self), weights / weights.sum()
        plain.fit_intercept = False
        loss = plain._loss(Data(None, y, weights, 1.0))
        columns = (eta[:, 0] if eta.shape[1] == 1 else eta for eta in predictors)
        return [2 * dot(weights, loss.value(eta)) for eta in columns]

    def _dispersion(self) -> float | None:
        """The variance by which the loss is a negative log-likelihood, if it is known."""
        return self.scale_**2 if hasattr(self, "scale_") else None

    def _deviance(self, losses: Array, total_weight: float) -> Array:
        """Twice the negative log-likelihood of fits with these mean losses, up to a constant."""
        if (dispersion := self._dispersion()) is None:
            return total_weight * np.log(np.maximum(2 * losses, 1e-300))
        return 2 * total_weight * losses / dispersion
