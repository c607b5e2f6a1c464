"""scikit-learn's linear model for each link. Each is fitted to two rows, and then given ours."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import is_classifier
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    SGDClassifier,
)
from sklearn.neural_network import MLPRegressor

from .._input.inputs import Inputs
from .._util.typing import Array
from ..estimators._shared.fitted import fitted_copy, store
from ._encoders import refusal

_X, _Y = np.array([[0.0], [1.0]]), np.array([1, 2])
# The linear predictors at which links are compared.
_PROBES = np.concatenate([sign * np.geomspace(1e-3, 700, 40) for sign in (-1, 1)])


def _with_coefficients(model: Any, coef: Array, intercept: Array) -> Any:
    return store(model.fit(_X, _Y), {"coef_": coef, "intercept_": intercept[()]})


def _sigmoid(coef: Array, intercept: Array) -> Any:
    """A network of one logistic unit, which the output only copies."""
    network = MLPRegressor(hidden_layer_sizes=(1,), activation="logistic", random_state=0)
    layers = {"coefs_": [coef[:, None], np.ones((1, 1))]}
    layers["intercepts_"] = [intercept.reshape(1), np.zeros(1)]
    return store(network.partial_fit(_X, _Y), layers)


# What turns the linear predictor into a prediction, and how the model for that is made.
_LINKS: list[tuple[Callable[[Array], Array], Callable[[Array, Array], Any]]] = [
    (np.asarray, lambda *terms: _with_coefficients(LinearRegression(), *terms)),
    (np.exp, lambda *terms: _with_coefficients(PoissonRegressor(), *terms)),
    (expit, _sigmoid),
]


def _regressor(fitted: Any, coef: Array, intercept: Array) -> Any:
    """The link is read off the predictions, so that a family of the user's own has one too."""
    identity = fitted_copy(fitted, {"coef_": np.ones(1), "intercept_": 0.0})
    vars(identity).update(Inputs(1).attributes)
    vars(identity).pop("feature_names_in_")
    with suppress(ValueError), np.errstate(all="ignore"):
        means = identity.predict(_PROBES[:, None])
        for link, make in _LINKS:
            if np.allclose(means, link(_PROBES), rtol=1e-10, atol=1e-14):
                return make(coef, intercept)
    raise refusal(
        f"the mean of {fitted.loss!r}", "It must be the identity, the exponential or the sigmoid."
    )


def linear_model_of(fitted: Any, coef: Array) -> Any:
    """The model that predicts as a linear estimator does, with these coefficients for its own."""
    intercept = np.array(fitted.intercept_, dtype=np.float64)
    if is_classifier(fitted):
        # skl2onnx cannot convert a Pipeline that ends in LinearSVC.
        has_probabilities = hasattr(fitted, "predict_proba")
        model = LogisticRegression() if has_probabilities else SGDClassifier(random_state=0)
        _with_coefficients(model, np.atleast_2d(coef), np.atleast_1d(intercept))
        model.classes_ = fitted.classes_.copy()
    else:
        model = _regressor(fitted, coef, intercept)
    return store(model, {"n_features_in_": coef.shape[-1]})
