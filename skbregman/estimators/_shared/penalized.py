"""The fit shared by every estimator that is a smooth loss of Xβ plus a penalty."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from ..._input.data import Data
from ..._input.groups import refuse_bounds_on_blocks
from ..._input.validation import check_data
from ..._util.checks import check_flag, check_number
from ..._util.progress import Progress
from ..._util.typing import Array, Matrix
from ...design import Scaling
from ...engine._core.certificate import Diagnostics
from ...engine._core.settings import Settings
from ...engine._linear.linear_model import LinearModel
from ...engine._path.coordinate import CoordinateLevels
from ...engine._path.levels import LLALevels, ThresholdingLevels
from ...families import FullFamily
from ...losses import Loss
from ...penalties import (
    BlockPenalty,
    ThresholdingRule,
    check_bounds,
    check_penalty_weights,
    make_penalty,
    resolve_shape,
    with_signs,
)
from .base import LinearEstimator
from .fitted import store
from .problem import Problem
from .solvers import Choice, Solver

Self = TypeVar("Self", bound="PenalizedEstimator")

SOLVERS: Mapping[str, Solver] = {
    "coordinate": Solver(CoordinateLevels),
    "thresholding": Solver(ThresholdingLevels, takes_steps=True),
    "lla": Solver(LLALevels),
}


class PenalizedEstimator(LinearEstimator):
    """Poses a `Problem`, which does the rest. A subclass defines `_problem`."""

    _solvers: ClassVar[Mapping[str, Solver]] = SOLVERS
    _target = "vector"

    alpha: float | str
    penalty: str | ThresholdingRule
    gamma: float | None
    l1_ratio: float
    penalty_weights: ArrayLike | None
    penalty_scale: float | str
    positive: bool
    # Not every subclass has these parameters.
    bounds: Any = None
    share_features = False
    alpha_: float

    def fit(
        self: Self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        coef_init: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            MultiTaskSparseRegressor and ISNonnegRegressor also take a column for each response.
        sample_weight : array-like of shape (n_samples,), optional
            A weight counts as that many copies of its row, in ``alpha="auto"`` too. Weights
            that were scaled down, as to sum to one, do not make the rows count as fewer.
        coef_init : array-like, optional
            A start, in the shape and units of `coef_`. It overrides `warm_start`.
        offset : array-like of shape (n_samples,), optional
            A known term of each row's linear predictor, such as the logarithm of an exposure.

        Returns
        -------
        self
        """
        return self._fit(Data(X, y, sample_weight, offset=offset), coef_init)

    def _fit(self: Self, given: Data, coef_init: ArrayLike | None) -> Self:
        with self._progress() as progress, np.errstate(all="ignore"):
            problem = self._pose(given, progress)
            start = self._start(problem.model, coef_init, problem.known)
            if not isinstance(self.alpha, str):
                return store(self, problem.fit(float(self.alpha), start))
            problem.data.warn_if_heavy(f"alpha={self.alpha!r}")
            if self.alpha == "universal":
                return store(self, problem.fit(problem.universal_alpha, start))
            return store(self, problem.fit_automatically(start))

    def _pose(self, given: Data, progress: Progress | None = None, fitted: bool = False) -> Problem:
        """The problem that the arguments set on some data. The estimator is not changed.

        This is all that paths and searches ask of an estimator. If `fitted`, whatever its own fit
        estimated, such as a scale, is taken as given.
        """
        self._check_parameters()
        self._refuse_offset(given.offset)
        choice = self._choose_solver(progress, fitted)
        data = check_data(
            self, given, fitted=fitted, in_chunks=self._fits_in_chunks(), target=self._target
        )
        problem = self._problem(data, choice, fitted)
        return problem if self.bounds is None else replace(problem, bounds=self._bounds(data))

    def _problem(self, data: Data, choice: Choice, fitted: bool) -> Problem:
        raise NotImplementedError

    def _fits_in_chunks(self) -> bool:
        """Whether a fit needs only products with X, so that X may be a Dask collection."""
        return False

    def _check_parameters(self) -> None:
        check_number("alpha", self.alpha, options=["auto", "universal"])
        check_number("l1_ratio", self.l1_ratio, 0.0, 1.0, "[]")
        check_number("penalty_scale", self.penalty_scale, ends="()", options=["auto", "spectral"])
        check_flag("positive", self.positive)
        super()._check_parameters()
        resolve_shape(self.penalty, self.gamma)

    def _solver_name(self, settings: Settings) -> str:
        name, shape = super()._solver_name(settings), resolve_shape(self.penalty, self.gamma)
        kind = self._solvers[name].run
        if kind.linearizes(settings):
            shape.require_tangent()
        if shape.compiled or not kind.needs_compiled_shape:
            return name
        if self.solver != "auto":
            raise ValueError(
                f"solver={name!r} has only the built-in penalties. With a ThresholdingRule, "
                f"use solver={self._stepping_solver()!r} or 'auto'."
            )
        return self._stepping_solver()

    def _penalty_weights(self, data: Data) -> Array:
        weights = check_penalty_weights("penalty_weights", self.penalty_weights, data.X.shape[1])
        if data.groups is not None:
            data.groups.require_equal("penalty_weights", weights)
        return weights

    def _bounds(self, data: Data) -> Array | None:
        """The bounds on the coefficients, `positive` included."""
        size = data.X.shape[1]
        bounds = with_signs(check_bounds(self.bounds, size), bool(self.positive), size)
        if bounds is not None and (data.joint_columns is not None or self.share_features):
            refuse_bounds_on_blocks()
        return bounds

    def _objective(
        self, data: Data, family: FullFamily, scaling: Scaling | None = None
    ) -> tuple[LinearModel, BlockPenalty]:
        """The loss as a function of the coefficients, and the penalty at an alpha of one."""
        loss = family.bind(data.y, data.weights, bool(self.fit_intercept), data.offset)
        return self._penalized(data, loss, scaling or self._scaling(data))

    def _penalized(
        self, data: Data, loss: Loss, scaling: Scaling
    ) -> tuple[LinearModel, BlockPenalty]:
        model = LinearModel.build(data.X, scaling, loss, self.share_features)
        scale = self.penalty_scale
        if isinstance(scale, str):
            scale = loss.null.curvature if scale == "auto" else model.design.squared_norm
        return model, make_penalty(
            resolve_shape(self.penalty, self.gamma),
            model.penalty_weights(self._penalty_weights(data)),
            l1_ratio=self.l1_ratio,
            scale=scale,
            bounds=model.coordinate_bounds(self._bounds(data)),
            blocks=model.blocks,
        )

    def _recheck(self, given: Data) -> Diagnostics:
        problem, rho = self._pose(given, fitted=True), self.diagnostics_.inverse_step
        residual, gap, convex = problem.certificate(self.alpha_, self.coef_, self.intercept_, rho)
        size = int(np.count_nonzero(self.coef_))
        return Diagnostics(self._rechecked_status(residual), rho, residual, gap, size, convex)


class PenalizedRegressor(RegressorMixin, PenalizedEstimator):
    """A penalised estimator of numbers."""

    score = LinearEstimator.score

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The prediction for each row of X. Any `offset` is added to the linear predictor."""
        return self._predict(X, self._link(), offset)

    def _link(self) -> Callable[[Array], Array]:
        """What turns the linear predictor into a prediction."""
        return np.asarray
