"""SigmoidRegressor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from .._util.typing import Bound, PenaltyWeights
from .._util.warnings import warn
from ..design import Access
from ..engine._core.smooth import SmoothPoint
from ..engine._models.sigmoid import BoundSolver
from ..exceptions import DegenerateFitWarning
from ..families import Sigmoid
from ..penalties import BlockPenalty, ThresholdingRule
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.penalized import NUMBERS, SOLVERS, PenalizedRegressor
from ._shared.problem import Problem
from ._shared.solvers import Solver

# Noise may take a proportion a little outside [0, 1], but not this far for this share of the rows.
OVERSHOOT, OVERSHOOT_SHARE = 0.25, 0.1


def _review(problem: Problem, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
    y = problem.data.y
    outside = problem.data.weights[(y < -OVERSHOOT) | (y > 1 + OVERSHOOT)].sum()
    if outside > OVERSHOOT_SHARE:
        warn(
            f"{outside:.0%} of y lies well outside [0, 1], where a sigmoid cannot follow it. "
            "Rescale y, for instance from percentages to proportions.",
            DegenerateFitWarning,
        )
    return {}


@documented
class SigmoidRegressor(PenalizedRegressor):
    """Least squares through a logistic curve, for responses such as proportions.

    It minimises the mean of ``(y − π(xᵀβ + b))² / 2``, where π is the logistic function, plus an
    optional penalty. With more features than rows, set `alpha`.

    Parameters
    ----------
    alpha : {"auto", "universal"} or float, default=0.0
        The strength of the penalty. The words are as for :class:`SparseRegressor`.
    {penalty}
    {penalty_weights}
    {positive}
    {bounds}
    {columns}
    {missing}
    solver : {"auto", "coordinate", "quadratic", "thresholding", "lla"}, default="auto"
        "quadratic" is the paper's surrogate, a bound on the Hessian that is factorised once.
        "coordinate" begins from the same bound and moves to Newton steps, which is faster. "auto"
        takes it unless `step_size` or `acceleration` is set: then "quadratic" without a penalty,
        and "thresholding" with one.
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    {coefficients}
    {alpha_}
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import SigmoidRegressor
    >>> dose = np.linspace(-3, 3, 20)[:, None]
    >>> SigmoidRegressor().fit(dose, 1 / (1 + np.exp(-2 * dose[:, 0]))).coef_.round(3)
    array([2.])
    """

    _solvers: ClassVar[Mapping[str, Solver]] = {
        **SOLVERS,
        "quadratic": Solver(BoundSolver, takes_steps=True),
    }
    _kind = NUMBERS._replace(review=_review)

    def __init__(
        self,
        alpha: float | str = 0.0,
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        penalty_weights: PenaltyWeights = None,
        penalty_scale: float | str = "auto",
        positive: bool = False,
        bounds: tuple[Bound, Bound] | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        missing: str = "error",
        solver: str = "auto",
        step_size: float | str = "auto",
        acceleration: str | None = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self._keep_parameters(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Predictions lie between 0 and 1, so they cannot follow an arbitrary response.
        tags.regressor_tags.poor_score = True
        return tags

    def _access(self) -> Access:
        return Access.PRODUCTS

    def _stepping_solver(self) -> str:
        unpenalized = self.alpha == 0 and isinstance(self.penalty, str)
        return "quadratic" if unpenalized else super()._stepping_solver()

    def _family(self) -> Sigmoid:
        return Sigmoid()
