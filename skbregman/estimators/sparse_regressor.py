"""SparseRegressor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._input.data import Data
from .._input.groups import FeatureGroups
from .._util.typing import Array
from .._util.warnings import warn
from ..engine._models.robust.start import RobustStart, robust_start
from ..engine._models.spreads import FirstFits, with_bandwidth, with_dispersion
from ..engine._path.levels import LevelSolver, Solution
from ..engine._path.universal import pilot_fit, universal_alpha
from ..exceptions import DegenerateFitWarning
from ..families import (
    Family,
    FullFamily,
    GammaPoisson,
    Poisson,
    RobustFamily,
    SmoothedPinball,
    find_family,
    resolve_family,
)
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.penalized import PenalizedRegressor
from ._shared.problem import Problem
from ._shared.reviews import warn_of_breakdown
from ._shared.solvers import Choice

LOSSES = ("squared_error", "huber", "poisson", "negative_binomial", "gamma", "tweedie", "quantile")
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
        other = super().solve(solver, alpha, self.first_fit)
        lower = other.result.objective < (1 - CLEARLY_LOWER) * solution.result.objective
        return other if lower else solution


class _PoissonProblem(Problem):
    @property
    def universal_alpha(self) -> float:
        """The rule that was released, whose pilot is judged by the noise itself."""
        posed = self.model, self.penalty, self.data.total
        return universal_alpha(*posed, pilot_fit(*posed, by_misfit=False))


class _SpreadProblem(Problem):
    """A narrow loss is nearly linear far from its fit, where Newton steps are slow."""

    def solve(self, solver: LevelSolver, alpha: float, start: Array | None = None) -> Solution:
        penalty = self.penalty.at(alpha)
        if start is None and self.choice.is_tuned and not penalty.concavity:
            first, null = self._pilot, self.model.null
            start = first.x if first.loss + penalty.value(first.x) < null.loss else None
        return super().solve(solver, alpha, start)


def _spreads(family: FullFamily) -> Attributes:
    """The fitted attributes that say how wide the loss is."""
    names = ("scale", "bandwidth", "dispersion")
    return {f"{name}_": getattr(family, name, None) for name in names}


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
    loss : str or Family, default="squared_error"
        "huber" turns linear at 1.345 times `scale_`. "poisson" and "negative_binomial" are for
        counts, "gamma" for positive amounts and "tweedie" for amounts that may be zero, all with a
        log link. "quantile" predicts the median. For other parameters, pass a
        :class:`~skbregman.families.Tweedie`, :class:`~skbregman.families.NegativeBinomial` or
        :class:`~skbregman.families.Quantile`. Any other :class:`~skbregman.families.Family` is a
        loss of your own. See :doc:`/responses`.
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
        With Huber's loss or the quantile loss, the robust scale of the residuals.
    bandwidth_ : float
        With the quantile loss, the width over which it is smoothed, in the units of y.
    dispersion_ : float
        With the negative binomial loss, the θ in the variance ``μ + θμ²``.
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
    bandwidth_: float
    dispersion_: float

    def __sklearn_tags__(self) -> Any:
        tags, family = super().__sklearn_tags__(), find_family(self.loss)
        tags.target_tags.positive_only = family is not None and family.positive_only
        return tags

    def _family(self) -> FullFamily:
        return resolve_family(self.loss, LOSSES, custom=True)

    def _fits_in_chunks(self) -> bool:
        return not isinstance(self._family(), RobustFamily)

    def _link(self) -> Callable[[Array], Array]:
        return self._family().mean

    def _fitted_family(self) -> FullFamily:
        family = self._family()
        if isinstance(family, RobustFamily):
            return family.with_scale(self.scale_)
        if isinstance(family, SmoothedPinball):
            return SmoothedPinball(family.quantile, self.bandwidth_, self.scale_)
        return GammaPoisson(self.dispersion_) if isinstance(family, GammaPoisson) else family

    def _problem(self, data: Data, choice: Choice, fitted: bool) -> Problem:
        family, first = self._fitted_family() if fitted else self._family(), None
        if not fitted:
            if isinstance(family, RobustFamily):
                return self._huber_problem(data, family, choice)
            objective = partial(self._objective, data)
            fits = FirstFits(data, objective, bool(self.fit_intercept), self.alpha == 0)
            if isinstance(family, SmoothedPinball):
                family, first = with_bandwidth(fits, family)
            elif isinstance(family, GammaPoisson) and family.dispersion is None:
                family, first = with_dispersion(fits)
        model, penalty = self._objective(data, family)
        if first is None:
            kind = _PoissonProblem if isinstance(family, Poisson) else Problem
            return kind(data, family, model, penalty, choice, _spreads(family))
        begun = model.from_user(first.coef, first.intercept)
        return _SpreadProblem(data, family, model, penalty, choice, _spreads(family), begun)

    def _huber_problem(self, data: Data, family: RobustFamily, choice: Choice) -> Problem:
        constraints = bool(self.fit_intercept), self._penalty_weights(data), self._bounds(data)
        start = robust_start(data, *constraints, self.alpha == 0)
        warn_of_breakdown(start.doubt)
        family = family.with_scale(_huber_scale(start))
        model, penalty = self._objective(data, family)
        begun = start.coordinates(model), start.verdicts, start.dummies
        return _HuberProblem(data, family, model, penalty, choice, _spreads(family), *begun)
