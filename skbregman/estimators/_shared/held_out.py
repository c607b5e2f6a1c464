"""The loss of rows that a problem was not posed on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._input.data import Data
from ..._util.typing import Array
from ...design import Source
from .problem import Problem

# For any rows of X, the linear predictors of some fits, by fit, output and row.
Predictors = Callable[[Source], Array]


class HeldOut:
    """The mean loss of the `test` rows under the problem's family."""

    def __init__(self, problem: Problem, test: Data) -> None:
        test = test.net_of_offset() if problem.family.of_residuals else test
        y, self._X = problem.family.response(test.y), test.X
        self._totals = problem.family.kernel(y, test.weights, test.offset).totals

    def losses(self, predictors: Predictors) -> Array:
        return self._totals(predictors(self._X))

    @staticmethod
    def perfect(problem: Problem) -> float:
        """About the least that `losses` could give."""
        return problem.model.loss.lowest

    @staticmethod
    def events(data: Data) -> Array | None:
        """For survival times, which rows have an event."""
        return None


class HeldOutClasses(HeldOut):
    """A class that the fit never saw is equally wrong at every alpha, and is left out."""

    def __init__(self, problem: Problem, test: Data) -> None:
        classes, train = problem.estimates["classes_"], problem.data
        codes = np.minimum(np.searchsorted(classes, test.y), len(classes) - 1)
        seen = classes[codes] == test.y
        if not seen.any():
            self._X, self._totals = test.X, lambda etas: np.zeros(len(etas))
            return
        test = replace(test, y=codes).where(seen)
        if train.class_weight is not None:
            factors = np.zeros(len(classes))
            factors[train.y] = train.class_weight
            test = test.with_class_weight(factors[test.y])
        self._bind(problem, test)

    def _bind(self, problem: Problem, test: Data) -> None:
        super().__init__(problem, test)
