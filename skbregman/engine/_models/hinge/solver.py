"""The solver of the capped hinge problem."""

from __future__ import annotations

import numpy as np

from ...._util.typing import Array
from ....families import PointwiseLoss
from ....penalties import BlockPenalty
from ..._core.settings import Settings
from ..._core.smooth import SmoothPoint
from ..._core.surrogate import Point
from ..._linear.linear_model import LinearModel
from ..._path.solver import PathSolver, Solution, Start
from .automatic import PATIENCE
from .dc_steps import BinaryHinge, CappedHinge, Guide


def hinge_losses(signs: Array, weights: Array, rest_weight: float, etas: Array) -> Array:
    """The mean hinge loss of each of some predictors, which have a run of rows for each class."""
    losses = np.maximum(1 - signs.T * etas, 0.0) * np.where(signs.T > 0, 1.0, rest_weight) * weights
    return losses.reshape(len(etas), -1).sum(axis=1)


class HingeSolver(PathSolver):
    """DC steps on an l1 penalty that is capped at `cap`. The model's loss carries the labels."""

    def __init__(
        self,
        model: LinearModel,
        penalty: BlockPenalty,
        settings: Settings,
        cap: float = np.inf,
        rest_weight: float = 1.0,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(model, penalty, settings)
        self._cap, self._rest_weight, self._n_jobs = cap, rest_weight, n_jobs
        self._recent: dict[float, CappedHinge] = {}

    def _problems(self, alpha: float, cap: float, settings: Settings) -> list[BinaryHinge]:
        model, guide = self.model, Guide.of(settings)
        assert isinstance(model.loss, PointwiseLoss)
        penalty = self.penalty.at(alpha).take(slice(model.shape[1]))
        columns = model.loss.y.reshape(model.design.n_rows, -1).T
        options = penalty, cap, self._rest_weight, guide
        return [BinaryHinge(model.design, signs, *options) for signs in columns]

    def _surrogate(self, alpha: float) -> CappedHinge:
        """The last few are kept with their solved programs, since a search returns to its best."""
        if alpha not in self._recent:
            problems = self._problems(alpha, self._cap, self.settings)
            kept = list(self._recent.items())[-PATIENCE:]
            self._recent = dict([*kept, (alpha, CappedHinge(problems, self._n_jobs))])
        return self._recent[alpha]

    def _find_alpha_max(self) -> float:
        """By Dinkelbach's method: each fit gives the alpha at which it ties with the null model."""

        def uncapped(alpha: float) -> list[BinaryHinge]:
            return self._problems(alpha, np.inf, Settings())

        upper, zero = self._l1_alpha_max(), np.zeros(self.model.shape[1])
        best = 0.0
        for k, unit in enumerate(uncapped(1.0) if upper else []):
            null = unit.loss(uncapped(1e3 * upper)[k].step(zero).x)
            alpha = max(best, 0.3 * upper)
            while null > 1e-12 and alpha > max(1e-4 * upper, 0.999 * best):
                x = uncapped(alpha)[k].step(zero).x
                tie = (null - unit.loss(x)) / unit.capped(x) if unit.capped(x) else 0.0
                if tie > alpha * (1 + 1e-7):
                    best = alpha = tie
                elif best:
                    break
                else:
                    alpha /= 3
        return best * (1 + 1e-5)

    def solve(self, alpha: float, start: Start) -> Solution:
        surrogate = self._surrogate(alpha)
        x = np.zeros(len(self.penalty.weights)) if start.point is None else start.point.x
        result, _ = self.settings.run_exact(surrogate, Point(x))
        point = self.model.point(result.x)
        return Solution(result, point, self.penalty.at(alpha), 0.0, surrogate.step_size)

    def loss(self, point: SmoothPoint) -> float:
        """The hinge itself. The model has its smoothed form, which only guides the steps."""
        assert isinstance(self.model.loss, PointwiseLoss)
        signs, weights = self.model.loss.y, self.model.weights
        return float(hinge_losses(signs, weights, self._rest_weight, point.predictor.T[None])[0])

    def objective(self, penalty: BlockPenalty, point: SmoothPoint) -> float:
        return self._surrogate(penalty.alpha).objective(point)

    def convex(self, penalty: BlockPenalty) -> bool:
        return self._cap == np.inf or not penalty.alpha

    def residual(self, penalty: BlockPenalty, point: SmoothPoint, rho: Array | float) -> float:
        return self._surrogate(penalty.alpha).residual(point, 0.0)

    def stationarity_gap(self, penalty: BlockPenalty, point: SmoothPoint, residual: float) -> float:
        return residual

    def locally_convex(self, penalty: BlockPenalty, point: SmoothPoint) -> bool:
        """The objective is convex unless a coefficient sits on the cap."""
        sizes = np.abs(self.model.features(point.x))
        return not np.isclose(sizes, self._cap, rtol=1e-9, atol=0).any()
