"""The fit shared by every estimator that is a smooth loss of Xβ plus a penalty."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from ..._input.data import Data
from ..._input.groups import refuse_bounds_on_blocks
from ..._input.validation import check_data
from ..._util.checks import check_flag, check_number
from ..._util.progress import Progress
from ..._util.typing import Array, Matrix, PenaltyWeights
from ...design import Access, Scaling
from ...engine._core.certificate import Diagnostics
from ...engine._core.settings import Settings
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.linear_model import LinearModel
from ...engine._path.coordinate import CoordinateSolver
from ...engine._path.matrix_free import MatrixFreeSolver
from ...engine._path.solver import LLASolver, ThresholdingSolver
from ...families import Calibration, FullFamily
from ...penalties import (
    BlockPenalty,
    ThresholdingRule,
    check_bounds,
    check_penalty_weights,
    make_penalty,
    resolve_shape,
    with_signs,
)
from .alpha_rule import AlphaRule
from .base import LinearEstimator
from .fitted import Attributes, fitted_copy, store
from .held_out import HeldOut
from .problem import Kind, Prepared, Problem
from .report import certificate, fit_at, known_attributes
from .reviews import warn_of_vanishing_means
from .solvers import Choice, Solver
from .trials import FirstFits

Self = TypeVar("Self", bound="PenalizedEstimator")

SOLVERS: Mapping[str, Solver] = {
    "coordinate": Solver(CoordinateSolver),
    "thresholding": Solver(ThresholdingSolver, takes_steps=True, matrix_free=MatrixFreeSolver),
    "lla": Solver(LLASolver),
}


def _review(problem: Problem, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
    warn_of_vanishing_means(problem.model, penalty, point)
    return {}


NUMBERS = Kind(AlphaRule, HeldOut, _review)


class PenalizedEstimator(LinearEstimator):
    """Poses a `Problem`, and fits it. A subclass defines `_family`, and may change `_kind`."""

    _solvers: ClassVar[Mapping[str, Solver]] = SOLVERS
    _kind, _target = NUMBERS, "vector"
    # The arguments whose "auto" is left to whatever chooses alpha.
    _undecided: tuple[str, ...] = ()

    alpha: float | str
    penalty: str | ThresholdingRule
    gamma: float | None
    l1_ratio: float
    penalty_weights: PenaltyWeights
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
        X : array-like, data frame or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
            MultiTaskSparseRegressor and ISNonnegRegressor also take a column for each response.
        sample_weight : array-like of shape (n_samples,), optional
            A weight counts as that many copies of its row. To ``alpha="auto"``, copies are
            :ref:`no new evidence <weights>`, unless they are the counts of a table.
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
            start = self._start(problem.model, coef_init, known_attributes(problem))
            if not isinstance(self.alpha, str):
                return store(self, fit_at(problem, float(self.alpha), start))
            problem.data.warn_if_heavy(f"alpha={self.alpha!r}", merged=self.alpha == "auto")
            rule = problem.kind.rule(problem)
            if self.alpha == "universal":
                return store(self, fit_at(problem, rule.universal_alpha, start))
            return store(self, rule.fit(start))

    # --- Posing the problem. None of these changes the estimator. ---

    def _pose(self, given: Data | Prepared, progress: Progress | None = None) -> Problem:
        """The problem that the arguments set on some data, which may have been prepared before."""
        self._check_parameters()
        choice = self._choose_solver(progress)
        prepared = given if isinstance(given, Prepared) else self._prepare(self._validate(given))
        return self._problem(prepared, self._suited(choice, prepared.data.X))

    def _pose_on(
        self, rows: Data | Prepared, choice: Choice, calibration: Calibration | None
    ) -> Problem:
        """The problem on validated rows, such as a fold's, with what was settled on others."""
        prepared = rows if isinstance(rows, Prepared) else self._prepare(rows, calibration)
        return self._problem(prepared, choice)

    def _pose_again(self, given: Data) -> Problem:
        """The problem of the fit. Whatever that estimated or chose is taken as given."""
        self._check_parameters()
        choice, data = self._choose_solver(name=self.solver_), self._validate(given, reset=False)
        chosen = {name: getattr(self, f"{name}_") for name in self._undecided}
        prepared = self._model(data, Calibration(dict(vars(self))))
        problem = fitted_copy(self, chosen)._problem(prepared, self._suited(choice, data.X))
        return problem.sparing_free(vars(self).get("_ridge_spares_free"))

    def _validate(self, given: Data, reset: bool = True) -> Data:
        self._refuse_offset(given.offset)
        return check_data(self, given, reset=reset, access=self._access(), target=self._target)

    def _prepare(self, data: Data, calibration: Calibration | None = None) -> Prepared:
        """All that comes before the penalty, for validated data."""
        return self._model(data, calibration or self._calibrate(data))

    def _family(self) -> FullFamily:
        raise NotImplementedError

    def _calibrate(self, data: Data) -> Calibration:
        return self._family().calibrate(self._trials(data))

    def _trials(self, data: Data) -> FirstFits:
        def objective(family: FullFamily) -> tuple[LinearModel, BlockPenalty]:
            model = self._linear_model(data, family)
            return model, self._penalty(data, model)

        def constraints() -> tuple[Array, Array | None]:
            return self._penalty_weights(data), self._bounds(data)

        return FirstFits(data, objective, constraints, bool(self.fit_intercept), self.alpha)

    def _model(self, data: Data, calibration: Calibration) -> Prepared:
        family = self._family().with_estimates(calibration.estimates)
        return Prepared(data, family, self._linear_model(data, family), calibration)

    def _problem(self, prepared: Prepared, choice: Choice) -> Problem:
        penalty = self._penalty(prepared.data, prepared.model)
        bounds = None if self.bounds is None else self._bounds(prepared.data)
        return Problem(*prepared, penalty, choice, self._kind, bounds)

    def _access(self) -> Access:
        """What a fit needs of X."""
        return Access.ROWS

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
        given = data.inputs.by_column("penalty_weights", self.penalty_weights, 1.0)
        weights = check_penalty_weights("penalty_weights", given, data.X.shape[1])
        if data.groups is not None:
            data.groups.require_equal("penalty_weights", weights)
        return weights

    def _bounds(self, data: Data) -> Array | None:
        """The bounds on the coefficients, `positive` included."""
        size = data.X.shape[1]
        bounds = check_bounds(self.bounds, size, data.inputs.by_column, data.X.naming.of)
        bounds = with_signs(bounds, bool(self.positive), size)
        if bounds is not None and (data.joint_columns is not None or self.share_features):
            refuse_bounds_on_blocks()
        return bounds

    def _linear_model(
        self, data: Data, family: FullFamily, scaling: Scaling | None = None
    ) -> LinearModel:
        loss = family.bind(data.y, data.weights, bool(self.fit_intercept), data.offset)
        return LinearModel.build(data.X, scaling or self._scaling(data), loss, self.share_features)

    def _penalty(self, data: Data, model: LinearModel) -> BlockPenalty:
        """The penalty at an alpha of one."""
        scale = self.penalty_scale
        if isinstance(scale, str):
            scale = model.loss.null.curvature if scale == "auto" else model.design.squared_norm
        return make_penalty(
            resolve_shape(self.penalty, self.gamma),
            model.penalty_weights(self._penalty_weights(data)),
            l1_ratio=self.l1_ratio,
            scale=scale,
            bounds=model.coordinate_bounds(self._bounds(data)),
            blocks=model.blocks,
        )

    def _recheck(self, given: Data) -> Diagnostics:
        stored = self.alpha_, self.coef_, self.intercept_, self.diagnostics_.inverse_step
        return certificate(self._pose_again(given), *stored, self._rechecked_status)


class PenalizedRegressor(RegressorMixin, PenalizedEstimator):
    """A penalised estimator of numbers."""

    score = LinearEstimator.score

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The prediction for each row of X. Any `offset` is added to the linear predictor."""
        return self._predict(X, self._link(), offset)

    def _link(self) -> Callable[[Array], Array]:
        """What turns the linear predictor into a prediction."""
        return self._family().mean
