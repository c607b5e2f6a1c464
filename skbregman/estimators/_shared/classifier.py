"""What the penalised classifiers share."""

from __future__ import annotations

from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ..._input.data import Data
from ..._util.typing import Array, Matrix
from ...engine._core.smooth import SmoothPoint
from ...families import Calibration, ClassFamily
from ...penalties import BlockPenalty
from .fitted import Attributes
from .held_out import HeldOutClasses
from .labels import class_scores, encode_labels, predicted_labels
from .likelihood import ClassRule
from .penalized import PenalizedEstimator
from .problem import Kind, Prepared, Problem
from .reviews import warn_of_separation


def _review(problem: Problem, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
    if ClassRule(problem).is_separated(penalty, point):
        warn_of_separation()
    return {}


CLASSES = Kind(ClassRule, HeldOutClasses, _review, flat=False)


class PenalizedClassifier(ClassifierMixin, PenalizedEstimator):
    """A linear classifier with one score for two classes, and otherwise one for each class."""

    _kind, _target = CLASSES, "labels"
    score = PenalizedEstimator.score

    class_weight: Any
    classes_: Array

    def _model(self, data: Data, calibration: Calibration) -> Prepared:
        known, family = calibration.estimates.get("classes_"), self._family()
        data, classes = encode_labels(self, data, self.class_weight, known)
        self._refuse_offset(data.offset, len(classes))
        assert isinstance(family, ClassFamily)
        family = family.for_classes(len(classes))
        model = self._linear_model(data, family)
        return Prepared(data, family, model, calibration.plus(classes_=classes))

    def decision_function(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The score of each class for each row of X; with two classes, that of the second."""
        return self._predict(X, class_scores, offset)

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The class with the highest score for each row of X."""
        check_is_fitted(self)
        return self._predict(X, partial(predicted_labels, self.classes_), offset)
