"""What the estimators share that fit another one over folds."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if

from .._util.checks import check_jobs, check_verbose
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators._shared.problem import Problem
from ._held_out import Scoring, Test
from ._routing import accepted
from ._splits import make_splits
from ._steps import coef_names, final_step, transformed

_WANTED: dict[str, Any] = {"sample_weight": True, "offset": True, "strata": True}


def _delegates(method: str) -> Callable[[OverFolds], bool]:
    return lambda search: hasattr(
        final_step(getattr(search, "best_estimator_", search.estimator)), method
    )


def folds_of(
    cv: Any, X: Matrix, problem: Problem, groups: Array | None, scoring: Scoring
) -> list[tuple[Array, Test]]:
    """The training rows and the test of each fold. X is as it was given."""
    data = problem.data.whole
    events = problem.kind.held_out.events(data)
    return scoring.tests(make_splits(cv, X, data, groups, scoring.classifier, events), data)


def check_ensemble(ensemble: Any) -> None:
    """The arguments of an estimator that puts its own model together from another's fits."""
    check_jobs(ensemble.n_jobs)
    check_verbose(ensemble.verbose)
    if not isinstance(ensemble.estimator, PenalizedEstimator):
        raise ValueError(
            f"{type(ensemble).__name__} needs a penalised, supervised skbregman estimator, which "
            f"has an alpha; got {ensemble.estimator!r}. A Pipeline goes around it, and not inside."
        )


def all_converged(excess: Array) -> bool:
    """Whether each residual, over its tolerance, is at most one. If not, a warning says so."""
    if short := np.count_nonzero(~(excess <= 1)):
        warn(
            f"{short} fits along the paths stopped with a fixed-point residual above tol. "
            "Raise the estimator's max_iter or tol.",
            ConvergenceWarning,
        )
    return not short


class OverFolds(MetaEstimatorMixin, Restorable, BaseEstimator):
    """Has the methods of its `estimator`. A subclass defines `fit`, and `_best`, which predicts."""

    estimator: Any
    cv: Any

    # With metadata routing, groups are wanted if the splitter asks for them, and the rest always.
    __metadata_request__fit: ClassVar[dict[str, Any]] = _WANTED | {"groups": UNUSED}
    __metadata_request__score: ClassVar[dict[str, Any]] = _WANTED
    __metadata_request__predict: ClassVar[dict[str, Any]] = {"offset": True}
    __metadata_request__predict_proba: ClassVar[dict[str, Any]] = {"offset": True}
    __metadata_request__predict_log_proba: ClassVar[dict[str, Any]] = {"offset": True}
    __metadata_request__decision_function: ClassVar[dict[str, Any]] = {"offset": True}

    def __sklearn_tags__(self) -> Any:
        return copy.deepcopy(get_tags(self.estimator))

    def get_metadata_routing(self) -> MetadataRouter:
        """The routing of the rows' metadata to this estimator, and of `groups` to its splitter."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        return router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )

    def _best(self) -> Any:
        raise NotImplementedError

    @property
    def coef_names_(self) -> Array:
        """The name of each coefficient of the fitted model, after any steps before it."""
        return coef_names(self._best())

    def _transformed(self, X: Matrix) -> Matrix:
        """What the fitted model's last step is given for X."""
        return transformed(self._best(), X)

    def _call(self, method: str, X: Matrix, *arguments: Any, **metadata: Any) -> Any:
        """A method of the fitted model's last step."""
        final = final_step(self._best())
        options = accepted(final, method, **metadata)
        return getattr(final, method)(self._transformed(X), *arguments, **options)

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The predictions of the fitted model."""
        return self._call("predict", X, offset=offset)

    @available_if(_delegates("decision_function"))
    def decision_function(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The class scores of the fitted model."""
        return self._call("decision_function", X, offset=offset)

    @available_if(_delegates("predict_proba"))
    def predict_proba(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The class probabilities of the fitted model."""
        return self._call("predict_proba", X, offset=offset)

    @available_if(_delegates("predict_log_proba"))
    def predict_log_proba(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The logarithm of `predict_proba`."""
        return self._call("predict_log_proba", X, offset=offset)

    @available_if(_delegates("predict_survival"))
    def predict_survival(
        self,
        X: Matrix,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Array:
        """The survival curves of the fitted model."""
        return self._call("predict_survival", X, times, strata, offset=offset)

    @available_if(_delegates("predict_survival_function"))
    def predict_survival_function(
        self, X: Matrix, return_array: bool = False, **by_row: ArrayLike | None
    ) -> Array:
        """The survival curves as functions, as :class:`CoxRegressor` gives them."""
        return self._call("predict_survival_function", X, return_array, **by_row)

    @available_if(_delegates("predict_cumulative_hazard_function"))
    def predict_cumulative_hazard_function(
        self, X: Matrix, return_array: bool = False, **by_row: ArrayLike | None
    ) -> Array:
        """The cumulative hazards as functions, as :class:`CoxRegressor` gives them."""
        return self._call("predict_cumulative_hazard_function", X, return_array, **by_row)

    @property
    def unique_times_(self) -> Array:
        """The event times of a fitted Cox model."""
        return final_step(self._best()).unique_times_

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """The score of the fitted model: R², accuracy or concordance."""
        return self._call("score", X, y, sample_weight=sample_weight, offset=offset, strata=strata)
