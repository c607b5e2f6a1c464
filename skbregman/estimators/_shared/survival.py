"""The problem of Cox's model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.data import Data
from ..._input.survival import split_survival
from ..._util.typing import Array
from ...design import linear_predictor
from ...engine._core.smooth import SmoothPoint
from ...engine._linear.separation import is_monotone
from ...engine._path.criteria import Deviance
from ...engine._path.levels import Solution
from ...families import Cox, CoxLoss, RiskSets
from ...penalties import BlockPenalty
from .fitted import Attributes
from .likelihood import RidgeProblem
from .objective import Predictors
from .reviews import warn_of_monotone_likelihood


def cox_loss(family: Cox, *parts: Data) -> CoxLoss:
    """The loss of one or more sets of rows together."""

    def joined(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else np.concatenate(arrays)

    start, stop, event = map(np.concatenate, zip(*(split_survival(part.y) for part in parts)))
    sets = RiskSets(start, stop, event, joined([part.strata for part in parts]))
    copies, offset = joined([part.copies for part in parts]), joined([p.offset for p in parts])
    return CoxLoss(family, sets, copies, offset)


class CoxProblem(RidgeProblem):
    """Its design is centred, and the baseline hazard takes the place of an intercept."""

    family: Any

    @property
    def _loss(self) -> CoxLoss:
        assert isinstance(self.model.loss, CoxLoss)
        return self.model.loss

    def _find_pilot(self, size: float) -> SmoothPoint:
        """The noise of a partial likelihood is set by its events, whatever the fit."""
        return self.model.null

    def _find_deviance(self) -> Deviance:
        return Deviance.of_likelihood(self.model, self.data.size)

    def _is_separated(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        return is_monotone(self.model, penalty, point)

    def _review(self, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
        if self._is_separated(penalty, point):
            warn_of_monotone_likelihood()
        return {}

    def _coefficients(self, solution: Solution) -> tuple[Array, Array]:
        return super()._coefficients(solution)[0], np.zeros(1)

    def predictive(self, alpha: float, coef: Array, intercept: Array) -> Attributes:
        loss = self._loss
        return super().predictive(alpha, coef, intercept) | {
            "strata_": loss.sets.labels,
            "event_times_": loss.sets.times,
            "event_strata_": loss.sets.strata,
            "log_cumulative_hazard_": loss.log_baseline(
                linear_predictor(self.data.X, coef[0], 0.0)
            ),
        }

    def held_out_losses(self, test: Data, predictors: Predictors) -> list[float]:
        """What the rows add to the half deviance of the training rows, for each unit of weight.

        A few rows have no useful partial likelihood of their own.
        """
        train, own, losses = self.data, self._loss, []
        joint = cox_loss(self.family, train, test)
        for fitted, held in zip(predictors(train.X), predictors(test.X)):
            whole = joint.total(np.append(fitted, held)) - joint.lowest
            part = own.total(fitted.ravel()) - own.lowest
            losses.append(whole + (whole - part) * train.total / test.total)
        return losses

    @property
    def perfect_held_out_loss(self) -> float:
        return 0.0

    @property
    def events(self) -> Array:
        return split_survival(self.data.whole.y)[2]
