"""The parts of a problem that are particular to Cox's model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.data import Data
from ..._input.survival import split_survival
from ..._util.typing import Array
from ...engine._core.smooth import SmoothPoint
from ...families import CoxLoss, RiskSets
from ...penalties import BlockPenalty
from .fitted import Attributes
from .held_out import HeldOut, Predictors
from .likelihood import SurvivalRule
from .problem import Kind, Problem
from .reviews import warn_of_monotone_likelihood


def cox_loss(family: Any, *parts: Data) -> CoxLoss:
    """The loss of one or more sets of rows together."""

    def joined(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else np.concatenate(arrays)

    start, stop, event = map(np.concatenate, zip(*(split_survival(part.y) for part in parts)))
    sets = RiskSets(start, stop, event, joined([part.strata for part in parts]))
    copies, offset = joined([part.copies for part in parts]), joined([p.offset for p in parts])
    return CoxLoss(family, sets, copies, offset)


class _HeldOutTimes(HeldOut):
    """What the rows add to the half deviance of the training rows, for each unit of weight.

    A few rows have no useful partial likelihood of their own.
    """

    def __init__(self, problem: Problem, test: Data) -> None:
        self._train, self._test, self._own = problem.data, test, problem.model.loss
        self._joint = cox_loss(problem.family, problem.data, test)

    def losses(self, predictors: Predictors) -> Array:
        fitted, joint, own = predictors(self._train.X), self._joint, self._own
        both = np.concatenate([fitted, predictors(self._test.X)], axis=2)
        whole = joint.kernel.totals(both) - joint.lowest
        part = own.kernel.totals(fitted) - own.lowest
        return whole + (whole - part) * self._train.total / self._test.total

    @staticmethod
    def perfect(problem: Problem) -> float:
        return 0.0

    @staticmethod
    def events(data: Data) -> Array:
        return split_survival(data.y)[2]


def _review(problem: Problem, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
    if SurvivalRule(problem).is_separated(penalty, point):
        warn_of_monotone_likelihood()
    return {}


def _baseline(problem: Problem, coef: Array) -> Attributes:
    """The baseline hazard, which takes the place of an intercept."""
    loss = problem.model.loss
    assert isinstance(loss, CoxLoss)
    return {
        "strata_": loss.sets.labels,
        "event_times_": loss.sets.times,
        "event_strata_": loss.sets.strata,
        "log_cumulative_hazard_": loss.log_baseline(problem.data.X.predict(coef[0])),
    }


SURVIVAL = Kind(SurvivalRule, _HeldOutTimes, _review, _baseline)
