"""What all estimators share: solver options, and how a result is stored and reported."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._input.validation import check_coef_init, check_features
from ..._util.checks import check_choice, check_count, check_number, check_verbose
from ..._util.progress import Progress
from ..._util.stored import Restorable
from ..._util.typing import Array, Matrix
from ..._util.warnings import warn
from ...design import Scaling, is_dask, linear_predictor, map_rows
from ...diagnostics import Diagnostics
from ...engine import Result
from ...engine._core.settings import Settings
from ...engine._linear.linear_model import Model

_REMEDIES = {
    "max_iter": "Raise max_iter or tol",
    "stalled": "Rounding error prevents further progress: raise tol, or rescale the data",
    "diverged": "The next step overflowed: rescale the data, or lower step_size",
}


class BregmanEstimator(Restorable, BaseEstimator):
    """An estimator that runs the engine's loop and certifies the result.

    A subclass names its solvers, and defines `fit` and `_recheck`.
    """

    # The tuned solver, then the paper's first-order one, then any others.
    _solvers: tuple[str, ...] = ("coordinate", "thresholding", "lla")

    solver: str
    step_size: float | str
    acceleration: str | None
    tol: float
    max_iter: int
    verbose: int

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of `__init__` unchanged, as scikit-learn asks."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fits_in_chunks(self) -> bool:
        """Whether a fit needs only products with X, so that X may be a Dask collection."""
        return False

    def _choose_solver(self) -> str:
        """The solver to run, refusing options that it would ignore."""
        tuned, first_order = self._solvers[:2]
        momentum = self.acceleration in ("first", "second")
        if self.solver == "auto":
            chosen = self.step_size != "auto" or self.acceleration != "auto"
            return first_order if chosen else tuned
        if self.solver in (tuned, "lla") and (momentum or self.step_size != "auto"):
            name = "acceleration" if momentum else "step_size"
            raise ValueError(
                f"{name}={getattr(self, name)!r} has no meaning with solver={self.solver!r}, whose "
                f"steps are exact. Use solver={first_order!r} or 'auto', or leave {name}='auto'."
            )
        return self.solver

    def _settings(self, progress: Progress | None = None) -> Settings:
        check_choice("solver", self.solver, ("auto", *self._solvers))
        check_number("step_size", self.step_size, ends="()", options=["auto"])
        check_choice("acceleration", self.acceleration, ("auto", None, "first", "second"))
        check_number("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_verbose(self.verbose)
        return Settings(
            self._choose_solver(),
            None if self.step_size == "auto" else float(self.step_size),
            self.acceleration,
            float(self.tol),
            int(self.max_iter),
            progress.iteration if progress is not None and self.verbose else None,
        )

    def _progress(self) -> Progress:
        return Progress(type(self).__name__, self.verbose)

    def _store(
        self, result: Result, diagnostics: Diagnostics, solver: str, step_size: float
    ) -> None:
        """Set the fixed-point attributes, and warn if the fit fell short."""
        if result.n_iter == 0:
            raise ValueError(
                "The objective overflows at the starting point. Rescale the data, or start from "
                "smaller coefficients."
            )
        self.solver_, self.step_size_ = solver, float(step_size)
        self.objective_, self.n_iter_ = float(result.objective), result.n_iter
        self.history_, self.diagnostics_ = result.history, diagnostics
        self.fixed_point_residual_ = diagnostics.residual
        self.converged_ = bool(diagnostics.residual <= self.tol)
        if not self.converged_:
            remedy = _REMEDIES.get(diagnostics.status, _REMEDIES["stalled"])
            if solver != self._solvers[0]:
                remedy += ", or leave solver, step_size and acceleration at 'auto'"
            warn(
                f"{type(self).__name__} stopped after {self.n_iter_} iterations with a fixed-point "
                f"residual of {diagnostics.residual:.2g}, above tol={self.tol:g}. {remedy}.",
                ConvergenceWarning,
            )

    def _rechecked_status(self, residual: float) -> str:
        if residual <= self.tol:
            return "converged"
        return "not_fixed" if self.converged_ else self.diagnostics_.status


def _predictions(X: Matrix, coef: Array, intercept: Any, link: Callable[[Array], Array]) -> Array:
    return link(linear_predictor(X, coef, intercept))


class LinearEstimator(BregmanEstimator):
    """An estimator whose predictions are a function of ``X @ coef_.T + intercept_``."""

    coef_: Array
    intercept_: Any
    fit_intercept: bool
    standardize: bool
    warm_start: bool

    def _scaling(self) -> Scaling:
        return Scaling(bool(self.fit_intercept), bool(self.standardize))

    def _rows_to_predict(self, X: Matrix) -> Matrix:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False, finite=True)

    def _predict(self, X: Matrix, link: Callable[[Array], Array] = np.asarray) -> Array:
        """A function of the linear predictor. It is a lazy array if X is a Dask collection."""
        X = self._rows_to_predict(X)
        predict = partial(
            _predictions, coef=np.asarray(self.coef_).T, intercept=self.intercept_, link=link
        )
        return map_rows(X, predict) if is_dask(X) else predict(X)

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        """Store one row of coefficients for each output in the estimator's own shapes."""
        self.coef_, self.intercept_ = coef[0], float(intercept[0])

    def _continues(self, previous: dict[str, Any], shape: tuple[int, ...]) -> bool:
        """Whether a warm start from the attributes of the last fit is asked for, and possible."""
        if not self.warm_start or np.atleast_2d(previous.get("coef_", [])).shape != shape:
            return False
        names = "classes_", "feature_names_in_"
        return all(list(previous.get(name, ())) == list(getattr(self, name, ())) for name in names)

    def _start(self, model: Model, coef_init: Any, previous: dict[str, Any]) -> Array | None:
        """The coordinates of `coef_init`, or else of the last fit if it can be continued."""
        shape = model.shape[0], model.design.n_features
        if coef_init is not None:
            return model.from_user(check_coef_init(coef_init, shape))
        if not self._continues(previous, shape):
            return None
        point = model.stored_point(previous["coef_"], previous["intercept_"])
        # Coefficients from other data may overflow on these.
        return point.x if point.loss < 1e6 * model.null.loss or not model.null.loss else None
