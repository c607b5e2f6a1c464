"""What the penalised classifiers share."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ..._input.data import Data
from ..._util.typing import Array, Matrix
from ...engine._core.smooth import SmoothPoint
from ...engine._path.criteria import Deviance, dispersion_at
from ...engine._path.universal import classification_pilot
from ...families import ClassFamily
from .labels import class_scores, encode_labels, predicted_labels
from .likelihood import SeparableProblem
from .objective import Predictors
from .penalized import PenalizedEstimator
from .solvers import Choice

Kind = TypeVar("Kind", bound="ClassProblem")


class ClassProblem(SeparableProblem):
    """A problem whose y is the index of each row's class."""

    family: ClassFamily

    def _find_pilot(self, size: float) -> SmoothPoint:
        return classification_pilot(self.model, self.penalty, size)

    def _find_deviance(self) -> Deviance:
        dispersion = 1.0 if self.family.probabilistic else dispersion_at(self.model, self._pilot)
        return Deviance.of_likelihood(self.model, self.data.size, dispersion)

    def _shaped(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        return coef, intercept

    def held_out_losses(self, test: Data, predictors: Predictors) -> list[float]:
        # A class that the fit never saw is equally wrong at every level, and is left out.
        classes, etas = self.estimates["classes_"], predictors(test.X)
        seen = np.flatnonzero(np.isin(test.y, classes))
        if len(seen) == 0:
            return [0.0] * len(etas)
        test = replace(test, X=None, y=np.searchsorted(classes, test.y)).take(seen)
        if self.data.class_weight is not None:
            factors = np.zeros(len(classes))
            factors[self.data.y] = self.data.class_weight
            test = test.with_class_weight(factors[test.y])
        return super().held_out_losses(test, lambda _: [eta[seen] for eta in etas])


class PenalizedClassifier(ClassifierMixin, PenalizedEstimator):
    """A linear classifier with one score for two classes, and otherwise one for each class."""

    _target = "labels"
    score = PenalizedEstimator.score

    class_weight: Any
    classes_: Array

    def _class_problem(
        self,
        kind: type[Kind],
        family: ClassFamily,
        data: Data,
        choice: Choice,
        fitted: bool,
        **more: Any,
    ) -> Kind:
        """A problem of some kind, for the classes that the data has."""
        data, classes = encode_labels(self, data, self.class_weight, fitted)
        self._refuse_offset(data.offset, len(classes))
        family = family.for_classes(len(classes))
        objective = self._objective(data, family)
        return kind(data, family, *objective, choice, {"classes_": classes}, **more)

    def decision_function(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The score of each class for each row of X; with two classes, that of the second."""
        return self._predict(X, class_scores, offset)

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The class with the highest score for each row of X."""
        check_is_fitted(self)
        return self._predict(X, partial(predicted_labels, self.classes_), offset)
