"""SigmoidRegressor."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import RegressorMixin

from .._input.validation import Data
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._core.settings import Settings
from ..engine._models.sigmoid import BoundHomotopy
from ..engine._path.homotopy import Homotopy, Solution
from ..exceptions import DegenerateFitWarning
from ..losses import Loss, SigmoidLoss
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.penalized import PenalizedEstimator, Problem


@documented
class SigmoidRegressor(RegressorMixin, PenalizedEstimator):
    """Least squares through a logistic curve, for responses such as proportions.

    It minimises the mean of ``(y − π(xᵀβ + b))² / 2``, where π is the logistic function, plus an
    optional penalty. With more features than rows, set `alpha`.

    Parameters
    ----------
    alpha : "auto" or float, default=0.0
        The level of the penalty. "auto" is the universal level.
    {penalty}
    {penalty_weights}
    {positive}
    {columns}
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

    _solvers = ("coordinate", "thresholding", "lla", "quadratic")

    def __init__(
        self,
        alpha: float | str = 0.0,
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        penalty_weights: ArrayLike | None = None,
        penalty_scale: float | str = "auto",
        positive: bool = False,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Predictions lie between 0 and 1, so they cannot follow an arbitrary response.
        tags.regressor_tags.poor_score = True
        return tags

    def _fits_in_chunks(self) -> bool:
        return True

    def _choose_solver(self) -> str:
        solver = super()._choose_solver()
        unpenalized = self.alpha == 0 and isinstance(self.penalty, str)
        chosen = self.solver == "auto" and solver == "thresholding"
        return "quadratic" if chosen and unpenalized else solver

    def _loss(self, data: Data) -> Loss:
        return SigmoidLoss(data.y, data.weights, bool(self.fit_intercept))

    def _homotopy(self, problem: Problem, settings: Settings, start: Array | None) -> Homotopy:
        kind = BoundHomotopy if settings.solver == "quadratic" else Homotopy
        return kind(problem.model, problem.penalty, settings, start)

    def _finish(self, problem: Problem, solution: Solution, settings: Settings) -> None:
        super()._finish(problem, solution, settings)
        y = problem.data.y
        outside = problem.data.weights[(y < -0.25) | (y > 1.25)].sum()
        if outside > 0.1:
            warn(
                f"{outside:.0%} of y lies well outside [0, 1], where a sigmoid cannot follow it. "
                "Rescale y, for instance from percentages to proportions.",
                DegenerateFitWarning,
            )

    def predict(self, X: Matrix) -> Array:
        """The predicted y, between 0 and 1, for each row of X."""
        return self._predict(X, expit)
