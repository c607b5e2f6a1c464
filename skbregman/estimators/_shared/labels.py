"""Class labels: encoding, class weights and predictions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, log_softmax

from ..._input.data import Data
from ..._util.checks import check_number
from ..._util.memory import require_memory
from ..._util.typing import Array
from ...families import softmax

# More classes than this, most of which have one row, are taken for a mistake.
MANY_CLASSES = 1000
# A fit holds at least so many numbers for each class and each row or column.
_TABLES = 12


def _class_factors(class_weight: Any, classes: Array, shares: Array) -> Array:
    if isinstance(class_weight, str) and class_weight == "balanced":
        return 1 / (len(classes) * shares)
    if not isinstance(class_weight, Mapping):
        raise ValueError(f"class_weight must be a dict, 'balanced' or None; got {class_weight!r}.")
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    # A class may be absent from one fold, so unknown keys are an error only beside missing ones.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, which are not among the classes {labels}.")
    for label, factor in class_weight.items():
        check_number(f"class_weight[{label!r}]", factor)
    return np.array([class_weight.get(label, 1.0) for label in labels], dtype=np.float64)


def encode_labels(
    estimator: Any, data: Data, class_weight: Any, known: Array | None
) -> tuple[Data, Array]:
    """The data with y as indices into the classes and class weights applied, and the classes.

    If those of a fit are `known`, the data must have the same.
    """
    classes, codes = np.unique(data.y, return_inverse=True)
    if class_weight is not None:
        factors = _class_factors(class_weight, classes, np.bincount(codes, data.weights))
        if factors.any():
            data = data.with_class_weight(factors[codes])
        classes = classes[factors > 0]
    if len(classes) < 2:
        raise ValueError(
            f"{type(estimator).__name__} needs two or more classes of positive weight, but y has "
            f"only one class: {classes.tolist()}."
        )
    if len(classes) > max(MANY_CLASSES, len(codes) / 2):
        raise ValueError(
            f"y has {len(classes):,} classes in {len(codes):,} rows, as a column of identifiers or "
            f"of measurements would. Over {MANY_CLASSES:,} classes need two rows each on average."
        )
    size, remedy = _TABLES * float(len(classes)) * sum(data.X.shape), "Merge some of them."
    require_memory(size * (len(classes) > 2), f"A fit of {len(classes):,} classes", remedy)
    if known is not None and not np.array_equal(classes, known):
        raise ValueError(f"y has the classes {classes}, but the fit had {known}.")
    return data.with_response(np.searchsorted(classes, data.y)), classes


def class_scores(eta: Array) -> Array:
    """A vector for two classes, which scores the second, and otherwise a column for each.

    Scores within rounding of a row's best are made equal to it, so that the first such class wins.
    The hinge loss gives many of these ties, since it puts rows exactly on its margins.
    """
    if eta.ndim == 1 or eta.shape[1] == 1:
        return eta.ravel()
    best = eta.max(axis=1, keepdims=True)
    return np.where(eta >= best - 1e-10 * np.abs(best), best, eta)


def predicted_labels(classes: Array, eta: Array) -> Array:
    """The class with the highest score."""
    scores = class_scores(eta)
    return classes[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]


def probabilities(eta: Array) -> Array:
    """One column for each class, from logistic or multinomial scores."""
    scores = class_scores(eta)
    return np.column_stack([expit(-scores), expit(scores)]) if scores.ndim == 1 else softmax(scores)


def log_probabilities(eta: Array) -> Array:
    """The logarithm of `probabilities`, which stays finite where they underflow."""
    return log_softmax(np.pad(eta, ((0, 0), (1, 0))) if eta.shape[1] == 1 else eta, axis=1)
