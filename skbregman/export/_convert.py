"""to_sklearn, and the searches, pipelines and selectors around a linear model."""

from __future__ import annotations

import copy
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._input.inputs import Inputs
from ..ensemble import PathStack
from ..estimators._selector import Selector
from ..estimators._shared.base import LinearEstimator
from ._encoders import encoder_of, keeping, named, refusal
from ._models import linear_model_of


def _is_ours(value: Any) -> bool:
    return any(kind.__module__.startswith("skbregman.") for kind in type(value).__mro__)


def _transformer(step: Any, following: Any) -> Any:
    """A step before the last of a pipeline. The `following` one may expect a frame."""
    if isinstance(step, Pipeline):
        return Pipeline(_transformers(step.steps, following))
    if isinstance(step, Selector):
        kept = keeping(Inputs.of(vars(step)), step.get_support(indices=True))
        as_frame = hasattr(following, "feature_names_in_")
        return kept.set_output(transform="pandas") if as_frame else kept
    parts = step.get_params().values() if isinstance(step, BaseEstimator) else ()
    if ours := [part for part in (step, *parts) if _is_ours(part)]:
        place = "" if ours[0] is step else f" inside a {type(step).__name__}"
        raise refusal(
            f"{type(ours[0]).__name__}{place}",
            "Of this package, only a selector can come before the last step.",
        )
    return copy.deepcopy(step)


def _transformers(steps: list[tuple[str, Any]], last: Any) -> list[tuple[str, Any]]:
    following = [*(step for _, step in steps[1:]), last]
    return [(name, _transformer(step, after)) for (name, step), after in zip(steps, following)]


def _exported(fitted: Any) -> Any:
    if hasattr(fitted, "best_estimator_"):
        return _exported(fitted.best_estimator_)
    if isinstance(fitted, Pipeline):
        *steps, (name, last) = fitted.steps
        return Pipeline([*_transformers(steps, last), (name, _exported(last))])
    if isinstance(fitted, PathStack):
        fitted = fitted._best()
    if not isinstance(fitted, LinearEstimator):
        if _is_ours(fitted) and not isinstance(fitted, Selector):
            raise refusal(type(fitted).__name__, "It is no linear model of its inputs.")
        return _transformer(fitted, None)
    inputs = Inputs.of(vars(fitted))
    encoder, coef = encoder_of(inputs, fitted.coef_)
    model = linear_model_of(fitted, coef)
    if encoder is None:
        return named(model, inputs)
    return Pipeline([("encoder", encoder), ("model", model)])


def to_sklearn(fitted: Any) -> Any:
    """The same predictions, from fitted scikit-learn objects alone.

    The result can be pickled for a server that lacks skbregman, or converted by skl2onnx. It is a
    linear model, in a Pipeline after an encoder if the fit read factors or filled gaps. Fitting it
    again would train scikit-learn's own model. See :ref:`shipping`.

    Parameters
    ----------
    fitted : estimator
        A fitted linear estimator of this package, a PathCV or a PathStack; or a Pipeline or a
        search of scikit-learn's that has them, or this package's selectors, as steps. It is not
        changed.

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        For what scikit-learn has no equal of, which the message names.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbregman import SparseRegressor
    >>> from skbregman.export import to_sklearn
    >>> X, y = load_diabetes(return_X_y=True)
    >>> type(to_sklearn(SparseRegressor(loss="gamma").fit(X, y))).__name__
    'PoissonRegressor'
    """
    check_is_fitted(fitted)
    return _exported(fitted)
