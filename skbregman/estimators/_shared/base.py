"""What all estimators share: their solver options, and for linear ones, predictions and starts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted

from ..._input.alignment import warn_if_reordered
from ..._input.data import Data
from ..._input.features import check_rows_to_predict
from ..._input.inputs import Inputs
from ..._input.validation import check_coef_init, check_offset
from ..._util.checks import (
    as_numbers,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_verbose,
)
from ..._util.progress import Progress
from ..._util.routing import RequestsWeights
from ..._util.stored import Restorable
from ..._util.times import NUMBER, kind_of
from ..._util.typing import Array, Matrix
from ..._util.warnings import warn
from ...design import Scaling, Source, as_source, is_dask, map_rows, read_in_step
from ...engine._core.certificate import Diagnostics
from ...engine._core.settings import Settings
from ...engine._linear.linear_model import LinearModel
from .fitted import Attributes
from .solvers import Choice, Solver


class BregmanEstimator(RequestsWeights, Restorable, BaseEstimator):
    """An estimator that runs the engine's loop and certifies the result.

    A subclass has a table of `_solvers`, the tuned one first, and defines `fit` and `_recheck`.
    """

    _solvers: ClassVar[Mapping[str, Solver]]
    # Fitted attributes that an earlier release did not have, with the values that its fits implied.
    _added_attributes: ClassVar[dict[str, Any]] = {}

    solver: str
    step_size: float | str
    acceleration: str | None
    tol: float
    max_iter: int
    verbose: int
    diagnostics_: Diagnostics
    converged_: bool
    solver_: str

    def __getstate__(self) -> dict[str, Any]:
        # Safe formats, such as that of skops, take plain arrays and no subclasses of them.
        state = super().__getstate__()
        return state | {"history_": np.asarray(state["history_"])} if "history_" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "history_" in state:
            state = (
                self._added_attributes | state | {"history_": state["history_"].view(np.recarray)}
            )
        super().__setstate__(state)

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of `__init__` unchanged, as scikit-learn asks."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _progress(self) -> Progress:
        return Progress(type(self).__name__, self.verbose)

    def _settings(self, progress: Progress | None) -> Settings:
        check_choice("solver", self.solver, ("auto", *self._solvers))
        check_number("step_size", self.step_size, ends="()", options=["auto"])
        check_choice("acceleration", self.acceleration, ("auto", None, "first", "second"))
        check_number("tol", self.tol)
        check_count("max_iter", self.max_iter)
        check_verbose(self.verbose)
        return Settings(
            None if self.step_size == "auto" else float(self.step_size),
            self.acceleration,
            float(self.tol),
            int(self.max_iter),
            progress.iteration if progress is not None and self.verbose else None,
        )

    def _stepping_solver(self) -> str:
        """The solver that "auto" stands for once a step size or an acceleration is set."""
        return next(name for name, solver in self._solvers.items() if solver.takes_steps)

    def _solver_name(self, settings: Settings) -> str:
        """The solver to run, refusing options that it would ignore."""
        if self.solver == "auto":
            return next(iter(self._solvers)) if settings.is_automatic else self._stepping_solver()
        momentum = self.acceleration in ("first", "second")
        if not self._solvers[self.solver].takes_steps and (momentum or self.step_size != "auto"):
            name = "acceleration" if momentum else "step_size"
            raise ValueError(
                f"{name}={getattr(self, name)!r} has no meaning with solver={self.solver!r}, whose "
                f"steps are exact. Use solver={self._stepping_solver()!r} or 'auto', or leave "
                f"{name}='auto'."
            )
        return self.solver

    def _choose_solver(self, progress: Progress | None = None, name: str = "") -> Choice:
        """The solver of that name, or else the one that the arguments ask for."""
        settings = self._settings(progress)
        name = name or self._solver_name(settings)
        solver, tuned = self._solvers[name], next(iter(self._solvers.values()))
        return Choice(type(self).__name__, name, solver.run, settings, tuned.run)

    def _suited(self, choice: Choice, X: Source) -> Choice:
        """The choice for an X. If that has only products, one solver is left, and is the best."""
        if not X.matrix_free:
            return choice
        name, run = next((k, s.matrix_free) for k, s in self._solvers.items() if s.matrix_free)
        if self.solver not in ("auto", name):
            raise ValueError(
                f"solver={self.solver!r} needs the columns of X, which is {X.kind}. Use "
                f"solver={name!r} or 'auto'."
            )
        return replace(choice, name=name, run=run, tuned=run)

    def _rechecked_status(self, residual: float) -> str:
        if residual <= self.tol:
            return "converged"
        return "not_fixed" if self.converged_ else self.diagnostics_.status


def _predictions(X: Matrix, coef: Array, intercept: Any, link: Callable[[Array], Array]) -> Array:
    return link(as_source(X).predict(coef) + intercept)


class LinearEstimator(BregmanEstimator):
    """An estimator whose predictions are a function of ``X @ coef_.T + intercept_``."""

    coef_: Array
    intercept_: Any
    fit_intercept: bool
    standardize: bool
    warm_start: bool
    # Why the estimator takes no offset, if it takes none.
    _no_offset: ClassVar[str] = ""
    # A fit with an offset sets this.
    _had_offset = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self, "missing", None) == "mean"
        return tags

    @property
    def coef_names_(self) -> Array:
        """The name of each coefficient, such as "age", "grade[III]" or, for an array, "x0"."""
        check_is_fitted(self)
        return Inputs.of(vars(self)).column_labels

    def _check_parameters(self) -> None:
        for name in ("fit_intercept", "standardize", "warm_start"):
            check_flag(name, getattr(self, name))

    def _scaling(self, data: Data) -> Scaling:
        return Scaling(bool(self.fit_intercept), bool(self.standardize), groups=data.joint_columns)

    def _refuse_offset(self, offset: Any, n_classes: int = 0) -> None:
        reason = self._no_offset or (f"It has {n_classes} classes, not two." * (n_classes > 2))
        if offset is not None and reason:
            raise ValueError(f"{type(self).__name__} cannot take an offset. {reason}")

    def _predict(
        self, X: Matrix, link: Callable[[Array], Array] = np.asarray, offset: Any = None
    ) -> Array:
        """A function of the linear predictor. For Dask's X and no offset, it is a lazy array."""
        X = check_rows_to_predict(self, X)
        predict = partial(_predictions, coef=np.asarray(self.coef_).T, intercept=self.intercept_)
        if offset is None:
            return map_rows(X, partial(predict, link=link)) if is_dask(X) else predict(X, link=link)
        self._refuse_offset(offset, len(getattr(self, "classes_", ())))
        X, offset = read_in_step(X, offset)
        eta = predict(X, link=np.asarray)
        return link((eta.T + check_offset(offset, eta.shape).T).T)

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        raise NotImplementedError

    def _scored_predictions(self, X: Matrix, offset: Any) -> Array:
        if offset is not None:
            return self.predict(X, offset=offset)
        if self._had_offset:
            warn(
                "The fit had an offset, but score was given none, and takes it to be zero. Pass "
                "offset=; in a search, use PathCV, or route it by set_score_request(offset=True)."
            )
        return self.predict(X)

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """The accuracy of a classifier's predictions for X, or the R² of a regressor's."""
        X, y, sample_weight, offset = read_in_step(X, y, sample_weight, offset)
        warn_if_reordered(X, y=y, sample_weight=sample_weight, offset=offset)
        metric = accuracy_score if is_classifier(self) else r2_score
        if not is_classifier(self) and kind_of(np.asarray(y)) != NUMBER:
            y = as_numbers("y", y)
        return float(metric(y, self._scored_predictions(X, offset), sample_weight=sample_weight))

    def _start(self, model: LinearModel, coef_init: Any, known: Attributes) -> Array | None:
        """The coordinates of `coef_init`, or else of the last fit if it can be continued.

        `known` holds what the new fit has already found of the features and the classes.
        """
        shape = model.shape[0], model.design.n_features
        if coef_init is not None:
            return model.from_user(check_coef_init(coef_init, shape))
        if not self.warm_start or np.atleast_2d(getattr(self, "coef_", [])).shape != shape:
            return None
        for name in ("classes_", "feature_names_in_", "_readings"):
            now = known.get(name)
            if list(getattr(self, name, ())) != list(() if now is None else now):
                return None
        return model.resumed(self.coef_, self.intercept_)
