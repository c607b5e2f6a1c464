"""The steps of a pipeline before its last one, as a search fits them again for each fold."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._util.typing import Array, Matrix
from ..design import DaskSource
from ._routing import Metadata, Options, options_of_rows


def final_step(estimator: Any) -> Any:
    """The estimator itself, or the last step of a pipeline."""
    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


def transformers(estimator: Any) -> list[Any]:
    """The steps that change X before the last step gets it."""
    steps = estimator.steps[:-1] if isinstance(estimator, Pipeline) else []
    return [step for _, step in steps if step not in (None, "passthrough")]


def _as_input(X: Matrix) -> Matrix:
    """X in a form that a transformer knows."""
    if not isinstance(X, DaskSource):
        return X
    if hasattr(X.template, "columns"):
        raise ValueError(
            "PathCV cannot fit the transformers of a Pipeline on a Dask frame. Transform X first "
            "and search on the last step alone, or call X.compute() if X fits in memory."
        )
    return X.as_array()


def transformed(estimator: Any, X: Matrix) -> Matrix:
    """X as the last step of a fitted estimator gets it."""
    for step in transformers(estimator):
        X = step.transform(_as_input(X))
    return X


def coef_names(fitted: Any) -> Array:
    """Those of the estimator inside fitted searches and pipelines. Transformers may supply them."""
    names = None
    while isinstance(fitted, Pipeline) or hasattr(fitted, "best_estimator_"):
        for step in transformers(fitted):
            try:
                names = step.get_feature_names_out(getattr(step, "feature_names_in_", names))
            except AttributeError:
                names = None
        fitted = getattr(final_step(fitted), "best_estimator_", final_step(fitted))
    own = fitted.coef_names_
    if names is None or hasattr(fitted, "feature_names_in_") or len(names) != len(own):
        return own
    return names


def ending_in(estimator: Any, final: Any) -> Any:
    """The estimator with another last step."""
    if not isinstance(estimator, Pipeline):
        return final
    pipeline = copy.copy(estimator)
    pipeline.steps = [*estimator.steps[:-1], (estimator.steps[-1][0], final)]
    return pipeline


def _fitting_method(step: Any) -> str:
    return "fit_transform" if hasattr(step, "fit_transform") else "fit"


class Steps(NamedTuple):
    """An unfitted estimator, the metadata for each of its transformers, and its own weights."""

    estimator: Any
    options: list[Options]
    sample_weight: Any

    @classmethod
    def of(cls, estimator: Any, metadata: Metadata) -> Steps:
        options = [metadata.for_fit(s, _fitting_method(s)) for s in transformers(estimator)]
        return cls(estimator, options, metadata.for_fit(final_step(estimator)).get("sample_weight"))

    def of_rows(self, rows: Array) -> Steps:
        """With the transformers' metadata for some of the rows."""
        return self._replace(options=[options_of_rows(options, rows) for options in self.options])

    def fit_transform(self, X: Matrix, y: Any) -> tuple[Any, Matrix]:
        """The estimator with its transformers fitted, and X after them."""
        estimator = clone(self.estimator) if self.options else self.estimator
        for step, options in zip(transformers(estimator), self.options):
            X = _as_input(X)
            if _fitting_method(step) == "fit":
                X = step.fit(X, y, **options).transform(X)
            else:
                X = step.fit_transform(X, y, **options)
        return estimator, X
