"""What the penalised classifiers share."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ..._input.validation import Data
from ..._util.typing import Array, Matrix
from .labels import class_scores, encode_labels, predicted_labels, signs
from .penalized import PenalizedEstimator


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
        return (
            signs(codes) if count == 2 else np.column_stack([signs(codes, k) for k in range(count)])
        )

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = coef, intercept

    def _dispersion(self) -> float | None:
        return 1.0

    def _held_out_losses(self, y: Array, weights: Array, predictors: list[Array]) -> list[float]:
        # A class that the fit never saw is equally wrong at every level, and is left out.
        seen = np.isin(y, self.classes_)
        if not seen.any():
            return [0.0] * len(predictors)
        codes = np.searchsorted(self.classes_, y[seen])
        return super()._held_out_losses(codes, weights[seen], [eta[seen] for eta in predictors])

    def decision_function(self, X: Matrix) -> Array:
        """The score of each class for each row of X; with two classes, that of the second."""
        return self._predict(X, class_scores)

    def predict(self, X: Matrix) -> Array:
        """The class with the highest score for each row of X."""
        check_is_fitted(self)
        return self._predict(X, partial(predicted_labels, self.classes_))
