"""What the penalised classifiers share."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from .._typing import Array, Matrix
from .._validation import Data
from ._labels import encode_labels, predicted_labels, signs
from ._penalized import PenalizedEstimator


class PenalizedClassifier(ClassifierMixin, PenalizedEstimator):
    """A linear classifier with one score for two classes, and otherwise one for each class."""

    _target = "labels"

    class_weight: Any
    classes_: Array

    def _data(self, X: Matrix, y: Any, sample_weight: Any, fitting: bool) -> Data:
        data = super()._data(X, y, sample_weight, fitting)
        return encode_labels(self, data, self.class_weight, fitting)

    def _one_against_rest(self, codes: Array) -> Array:
        count = len(self.classes_)
        return signs(codes) if count == 2 else np.column_stack([signs(codes, k) for k in range(count)])

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = coef, intercept

    def decision_function(self, X: Matrix) -> Array:
        """The score of each class for each row of X; with two classes, that of the second."""
        scores = self._linear_predictor(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Matrix) -> Array:
        """The class with the highest score for each row of X."""
        scores = self.decision_function(X)
        return predicted_labels(self.classes_, scores)
