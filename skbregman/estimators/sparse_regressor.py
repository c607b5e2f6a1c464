"""SparseRegressor."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._input.validation import Data
from .._util.checks import check_choice
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..engine._models.robust.start import robust_start
from ..exceptions import DegenerateFitWarning
from ..losses import HuberLoss, Loss, PoissonLoss, SquaredLoss
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.penalized import PenalizedEstimator, Problem

# Huber's loss with this cutoff is 95% efficient for normal errors.
HUBER_TUNING = 1.345


def regression_loss(name: str, data: Data, intercept: bool) -> Loss:
    """The squared or Poisson loss of this data."""
    if name == "squared_error":
        return SquaredLoss(data.y, data.weights, intercept)
    if data.y.min() < 0:
        raise ValueError(f"loss='poisson' needs counts or rates, but y has {data.y.min():g}.")
    return PoissonLoss(data.y, data.weights, intercept)


def poisson_mean(eta: Array) -> Array:
    """``exp(eta)``, held below overflow."""
    return np.exp(np.minimum(eta, 709.0))


@documented
class SparseRegressor(RegressorMixin, PenalizedEstimator):
    """Linear regression with a sparsity penalty, convex or not.

    With weights w that sum to W, and u the coefficients of the standardised columns, it minimises
    ``(1/W) Σ w_i loss(y_i, x_iᵀβ + b) + Σ P(u_j; alpha)``. With ``standardize=False`` and
    ``penalty="l1"`` this is the objective of scikit-learn's Lasso and ElasticNet.

    Parameters
    ----------
    alpha : "auto" or float, default="auto"
        The level of the penalty. "auto" is ``σ·sqrt(2 log(ep) / W)``, with the noise level σ
        estimated from the data.
    {penalty}
    loss : {"squared_error", "huber", "poisson"}, default="squared_error"
        Huber's loss turns linear at 1.345 times `scale_`. Poisson's has a log link.
    {penalty_weights}
    {positive}
    {columns}
    {solver}
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    {coefficients}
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
        loss: str = "squared_error",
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

    loss: str

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags

    def _fits_in_chunks(self) -> bool:
        return self.loss != "huber"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("loss", self.loss, ("squared_error", "huber", "poisson"))

    def _loss(self, data: Data) -> Loss:
        if self.loss == "huber":
            cutoff = HUBER_TUNING * self.scale_
            return HuberLoss(data.y, data.weights, bool(self.fit_intercept), cutoff)
        return regression_loss(self.loss, data, bool(self.fit_intercept))

    def _problem(self, data: Data, fitting: bool) -> Problem:
        if not fitting:
            return super()._problem(data, fitting)
        self.__dict__.pop("scale_", None)
        if self.loss != "huber":
            return super()._problem(data, fitting)
        constraints = bool(self.fit_intercept), self._penalty_weights(), self.positive
        start = robust_start(data, *constraints, self.alpha == 0)
        # A vanishing scale would leave least absolute deviations, which is not smooth.
        self.scale_ = max(start.scale, 1e-4 * start.mean_deviation * start.exact)
        if start.tied:
            self.scale_ = start.mean_deviation
            warn(
                "The robust scale collapsed, since over half of y is one value. The mean absolute "
                "deviation is used instead. TukeyRegressor takes an explicit scale=.",
                DegenerateFitWarning,
            )
        problem = super()._problem(data, fitting)
        anchor = problem.model.from_user(start.coef[None], np.array([start.intercept]))
        return problem._replace(anchor=anchor)

    def _dispersion(self) -> float | None:
        return 1.0 if self.loss == "poisson" else super()._dispersion()

    def predict(self, X: Matrix) -> Array:
        """The predicted mean of y for each row of X."""
        return self._predict(X, poisson_mean) if self.loss == "poisson" else self._predict(X)
