"""SparseRegressor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .._input.data import Data
from .._input.groups import FeatureGroups
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._models.robust.start import RobustStart, robust_start
from ..engine._path.levels import LevelSolver, Solution
from ..exceptions import DegenerateFitWarning
from ..families import Family, FullFamily, RobustFamily, find_family, resolve_family
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.penalized import PenalizedRegressor
from ._shared.problem import Problem
from ._shared.reviews import warn_of_breakdown
from ._shared.solvers import Choice

# A vanishing scale would turn Huber's loss into the absolute error, which is not smooth. So that of
# an exact fit is held to this share of the mean absolute residual.
SMALLEST_SCALE = 1e-4
# A fit from a second start is preferred if its objective is lower by this share.
CLEARLY_LOWER = 0.01


@dataclass(frozen=True, eq=False)
class _HuberProblem(Problem):
    """`dummies` are the indices of the features in the robust fit that are mostly one value.

    A few rows pull only so hard, so their dummy may never enter from the null model, however large
    its effect. The robust fit has it from the start.
    """

    dummies: Array | None = None

    def solve(self, solver: LevelSolver, alpha: float, start: Array | None = None) -> Solution:
        solution = super().solve(solver, alpha, start)
        if start is not None or not solution.penalty.concavity:
            return solution
        if solution.point.x[self.dummies].all():
            return solution
        other = super().solve(solver, alpha, self.robust_fit)
        lower = other.result.objective < (1 - CLEARLY_LOWER) * solution.result.objective
        return other if lower else solution


def _huber_scale(start: RobustStart) -> float:
    if start.tied:
        warn(
            "The robust scale collapsed, since over half of y is one value. The mean absolute "
            "deviation is used instead. TukeyRegressor takes an explicit scale=.",
            DegenerateFitWarning,
        )
        return start.mean_deviation
    return max(start.scale, SMALLEST_SCALE * start.mean_deviation * start.exact)


@documented
class SparseRegressor(PenalizedRegressor):
    """Linear regression with a sparsity penalty, convex or not.

    With weights w that sum to W, and u the coefficients of the standardised columns, it minimises
    ``(1/W) Σ w_i loss(y_i, x_iᵀβ + b) + Σ P(u_j; alpha)``. With ``standardize=False`` and
    ``penalty="l1"`` this is the objective of scikit-learn's Lasso and ElasticNet.

    Parameters
    ----------
    {alpha}
    {penalty}
    loss : {"squared_error", "huber", "poisson"} or Family, default="squared_error"
        Huber's loss turns linear at 1.345 times `scale_`. Poisson's has a log link. A
        :class:`~skbregman.families.Family` is a loss of your own.
    {feature_groups}
    {penalty_weights}
    {positive}
    {bounds}
    {columns}
    {solver}
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    {coefficients}
    {groups_}
    {alpha_}
    scale_ : float
        With ``loss="huber"``, the robust scale of the residuals.
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import SparseRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 500))
    >>> y = 3 * X[:, 7] - 2 * X[:, 42] + rng.standard_normal(100)
    >>> model = SparseRegressor().fit(X, y)
    >>> np.flatnonzero(np.abs(model.coef_) > 0.5).tolist(), model.converged_
    ([7, 42], True)
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        loss: str | Family = "squared_error",
        feature_groups: FeatureGroups = None,
        penalty_weights: ArrayLike | None = None,
        penalty_scale: float | str = "auto",
        positive: bool = False,
        bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        solver: str = "auto",
        step_size: float | str = "auto",
        acceleration: str | None = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    loss: str | Family
    scale_: float

    def __sklearn_tags__(self) -> Any:
        tags, family = super().__sklearn_tags__(), find_family(self.loss)
        tags.target_tags.positive_only = family is not None and family.positive_only
        return tags

    def _family(self) -> FullFamily:
        return resolve_family(self.loss, ("squared_error", "huber", "poisson"), custom=True)

    def _fits_in_chunks(self) -> bool:
        return not isinstance(self._family(), RobustFamily)

    def _problem(self, data: Data, choice: Choice, fitted: bool) -> Problem:
        family = self._family()
        if not isinstance(family, RobustFamily):
            return Problem(data, family, *self._objective(data, family), choice, {"scale_": None})
        if fitted:
            family = family.with_scale(self.scale_)
            return Problem(data, family, *self._objective(data, family), choice)
        constraints = bool(self.fit_intercept), self._penalty_weights(data), self._bounds(data)
        start = robust_start(data, *constraints, self.alpha == 0)
        warn_of_breakdown(start.doubt)
        family = family.with_scale(_huber_scale(start))
        model, penalty = self._objective(data, family)
        begun = start.coordinates(model), start.verdicts, start.dummies
        return _HuberProblem(data, family, model, penalty, choice, {"scale_": family.scale}, *begun)

    def predict(self, X: Matrix) -> Array:
        """The predicted mean of y for each row of X."""
        return self._predict(X, self._family().mean)
