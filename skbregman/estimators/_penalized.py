"""The fit shared by every estimator that is a smooth loss of Xβ plus a penalty."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_numbers, check_flag, check_number
from .._linalg import EPS
from .._typing import Array, Matrix
from .._validation import Data, all_or_nothing, check_data
from ..design import Scaling
from ..diagnostics import Diagnostics
from ..engine._convexity import locally_convex
from ..engine._homotopy import Homotopy, Settings, Solution
from ..engine._lla import refuse_infinite_slope
from ..engine._model import Model
from ..engine._smooth import SmoothPoint
from ..engine._universal import universal_alpha
from ..losses import Loss
from ..penalties import ThresholdingRule
from ..penalties._penalty import check_penalty_weights
from ..penalties._separable import Separable, resolve_rule
from ._base import LinearEstimator

Self = TypeVar("Self", bound="PenalizedEstimator")


class Problem(NamedTuple):
    """An objective, up to its level. `anchor` is a robust point from which fits should start."""

    data: Data
    model: Model
    penalty: Separable
    anchor: Array | None = None


def point_from_user(model: Model, coef: Array, intercept: Any) -> SmoothPoint:
    """The point of stored coefficients.

    Storing an intercept in the units of the data rounds it, badly so if X or y has a large offset.
    Within that rounding, the intercept is moved back towards its optimum.
    """
    design, coef, intercept = model.design, np.atleast_2d(coef), np.atleast_1d(intercept)
    point = model.point(model.from_user(coef, intercept))
    if not design.scaling.intercept:
        return point
    slack = 4 * EPS * (np.abs(intercept) + np.abs(coef * design.center[:-1]).sum(axis=1))
    curvature = (model.loss.newton_curvature(point.predictor).T * model.weights).sum(axis=-1)
    shift = np.clip(-point.slope.sum(axis=0) / np.maximum(curvature, 1e-300), -slack, slack)
    shift *= intercept != 0
    point.x.reshape(model.shape)[:, -1] += shift / design.factor[-1]
    return model.point(point.x, point.predictor + shift)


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
    fit_intercept: bool
    standardize: bool
    warm_start: bool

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
            start = self._start(problem, coef_init, previous)
            self._finish(problem, self._homotopy(problem, settings, start).fit(alpha), settings)
        return self

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha, options=["auto"])
        check_number("l1_ratio", self.l1_ratio, 0.0, 1.0, "[]")
        check_number("penalty_scale", self.penalty_scale, ends="()", options=["auto", "spectral"])
        for name in ("positive", "fit_intercept", "standardize", "warm_start"):
            check_flag(name, getattr(self, name))
        resolve_rule(self.penalty, self.gamma)

    def _choose_solver(self) -> str:
        solver = super()._choose_solver()
        if solver == "lla":
            refuse_infinite_slope(self.penalty)
        if isinstance(self.penalty, ThresholdingRule) and solver == self._solvers[0]:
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

    def _scaling(self) -> Scaling:
        return Scaling(bool(self.fit_intercept), bool(self.standardize))

    def _problem(self, data: Data, fitting: bool) -> Problem:
        """The objective on this data. Unless `fitting`, what a fit estimated is taken as given."""
        model = Model.build(data.X, data.weights, self._scaling(), self._loss(data))
        return Problem(data, model, self._separable(model))

    def _separable(self, model: Model) -> Separable:
        design = model.design
        weights = check_penalty_weights("penalty_weights", self.penalty_weights, design.n_features)
        weights = np.where(design.factor[: design.n_features] > 0, weights, np.inf)
        scale = self.penalty_scale
        if isinstance(scale, str):
            scale = model.loss.null_curvature if scale == "auto" else design.squared_norm
        return Separable(
            *resolve_rule(self.penalty, self.gamma),
            float(scale),
            1.0,
            float(self.l1_ratio),
            model.per_coordinate(weights, 0.0),
            model.per_coordinate(bool(self.positive), False),
        )

    def _auto_alpha(self, problem: Problem) -> float:
        labels = self._target == "labels"
        return universal_alpha(problem.model, problem.penalty, problem.data.total, labels)

    def _homotopy(self, problem: Problem, settings: Settings, start: Array | None) -> Homotopy:
        return Homotopy(problem.model, problem.penalty, settings, start)

    def _start(self, problem: Problem, coef_init: Any, previous: dict[str, Any]) -> Array | None:
        """The coordinates of `coef_init`, or else of the last fit if it can be continued."""
        model = problem.model
        shape = model.shape[0], model.design.n_features
        if coef_init is not None:
            coef = np.atleast_2d(as_numbers("coef_init", coef_init))
            if coef.shape != shape:
                wanted = shape[1:] if shape[0] == 1 else shape
                raise ValueError(f"coef_init must have shape {wanted}; got {np.shape(coef_init)}.")
            return model.from_user(coef)
        if not self.warm_start or np.atleast_2d(previous.get("coef_", [])).shape != shape:
            return None
        for name in ("classes_", "feature_names_in_"):
            if list(previous.get(name, ())) != list(getattr(self, name, ())):
                return None
        point = point_from_user(model, previous["coef_"], previous["intercept_"])
        # Coefficients from other data may overflow on these.
        return point.x if point.loss < 1e6 * model.null.loss or not model.null.loss else None

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        """Store one row of coefficients for each output in the estimator's own shapes."""
        self.coef_, self.intercept_ = coef[0], float(intercept[0])

    def _finish(self, problem: Problem, solution: Solution, settings: Settings) -> None:
        model, result = problem.model, solution.result
        self.alpha_ = solution.penalty.alpha
        self._set_coefficients(*model.to_user(solution.point.x))
        rho = solution.rho
        if isinstance(rho, np.ndarray):
            rho = model.features(rho).reshape(self.coef_.shape).copy()
        gap = solution.penalty.stationarity_gap(solution.point.x, solution.point.gradient)
        diagnostics = Diagnostics(
            result.status,
            rho,
            float(result.residual),
            gap / model._unit,
            int(np.count_nonzero(self.coef_)),
            solution.locally_convex,
        )
        self._store(result, diagnostics, settings.solver, solution.step_size)

    def _recheck(self, X: Matrix, y: Any, sample_weight: Any) -> Diagnostics:
        problem = self._problem(self._data(X, y, sample_weight, False), False)
        model, penalty = problem.model, problem.penalty.at(self.alpha_)
        point = point_from_user(model, self.coef_, self.intercept_)
        rho = stored = self.diagnostics_.inverse_step
        if isinstance(stored, np.ndarray):
            rho = model.rho.copy()
            model.features(rho)[:] = stored
        mapped = penalty.tangent(point.x) if self.solver_ == "lla" else penalty
        residual = mapped.residual(point.x, point.gradient, rho) / model._unit
        return Diagnostics(
            self._rechecked_status(residual),
            stored,
            residual,
            penalty.stationarity_gap(point.x, point.gradient) / model._unit,
            int(np.count_nonzero(self.coef_)),
            locally_convex(model, penalty, point),
        )
