"""A problem on its way down a grid of alphas."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.typing import Array
from ..design import Source
from ..engine._path.criteria import LARGEST_SHARE
from ..engine._path.solver import Start
from ..engine._working_set.record import Record
from ..estimators._shared.problem import Problem

# As in glmnet, a model that leaves this share of the null loss has nothing more to explain.
SATURATED = 1e-3


class Outcomes(NamedTuple):
    """A number for each of some fits. `variances` are the mean squares of their effective noise."""

    alphas: Array
    losses: Array
    objectives: Array
    residuals: Array
    converged: Array
    convex: Array
    variances: Array


class Fits(NamedTuple):
    """Fits in the units of the data. `coefs` has their values by fit, output and feature in use."""

    features: Array
    coefs: Array
    intercepts: Array

    def predictors(self, X: Source) -> Array:
        """The linear predictors of some rows, by fit, output and row."""
        count, outputs, width = self.coefs.shape
        eta = X.predict(self.coefs.reshape(count * outputs, width).T, self.features)
        return eta.T.reshape(count, outputs, -1) + self.intercepts[..., None]

    def part(self, fits: slice) -> Fits:
        return Fits(self.features, self.coefs[fits], self.intercepts[fits])


def row_count(problem: Problem) -> float:
    """The number of independent rows, which a fit can interpolate with as many coefficients."""
    return problem.data.evidence.distinct


def _is_limited(problem: Problem) -> bool:
    """Under a ridge, or a penalty on blocks, more coefficients than rows need not interpolate."""
    return not problem.penalty.ridge and problem.model.blocks is None


def _saturation(problem: Problem) -> tuple[float, float, float]:
    """The limits of a `Record`, past which fits interpolate, or separate the outcomes further."""
    rows, model, lowest = row_count(problem), problem.model, problem.model.loss.lowest
    return (
        rows - model.design.scaling.intercept if _is_limited(problem) else np.inf,
        -1 if problem.kind.rule.separable else LARGEST_SHARE * rows,
        lowest + SATURATED * (model.null.loss - lowest),
    )


class Walk:
    """Each fit starts from the last. If it `saturates`, the walk ends once the model has.

    With `assess`, the fits have their local convexity. The caller silences numpy's warnings.
    """

    def __init__(self, problem: Problem, assess: bool = False, saturates: bool = False) -> None:
        self.problem, self.solver = problem, problem.new_solver()
        self.record = Record(problem.model, assess, _saturation(problem) if saturates else None)
        self._start = self.solver.path_start()

    def extend(self, alphas: Array) -> None:
        """Go on to some lower alphas."""
        self._start = self.solver.follow(alphas, self._start, self.record)

    def summary(self, first: int = 0) -> Outcomes:
        return Outcomes(*self.record.summary(first))

    def fits(self, first: int = 0) -> Fits:
        """Those from a place on."""
        alphas = self.record.summary(first)[0]
        return Fits(*self.problem.unscaled(alphas, *self.record.points(first)))

    def crowded(self, first: int) -> float:
        """The earliest place from `first` on with more coefficients in all than rows."""
        if self.problem.model.shape[0] == 1 or not _is_limited(self.problem):
            return np.inf
        sizes = np.count_nonzero(self.fits(first).coefs, axis=(1, 2))
        over = np.flatnonzero(sizes > row_count(self.problem))
        return first + int(over[0]) if len(over) else np.inf

    def at(self, place: int) -> Start:
        """One fit, as a start for others."""
        if place + 1 == self.record.count:
            return self._start
        model, (columns, x) = self.problem.model, self.record.points(place)
        point = np.zeros(model.shape)
        point[:, columns] = x[0]
        return Start(model.point(point.ravel()), float(self.record.summary(place)[0, 0]))
