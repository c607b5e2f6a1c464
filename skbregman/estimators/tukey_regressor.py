"""TukeyRegressor."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._input.validation import Data
from .._util.checks import check_number
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..design import Scaling, linear_predictor, make_design
from ..engine._core.settings import Settings
from ..engine._models.robust.levels import AnchoredHomotopy
from ..engine._models.robust.start import robust_start
from ..engine._path.homotopy import Homotopy, Solution
from ..exceptions import DegenerateFitWarning
from ..losses import TukeyLoss, biweight
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.penalized import PenalizedEstimator, Problem


@documented
class TukeyRegressor(RegressorMixin, PenalizedEstimator):
    """Sparse regression that resists outliers in X as well as in y.

    It minimises the mean of Tukey's biweight loss plus a penalty. Rows whose residual exceeds
    ``tuning * scale_`` have no influence. The fit starts from a deterministic high-breakdown
    estimate, which also gives the scale. With ``alpha=0`` it is an MM-estimate.

    A `coef_init` that is far from the data is refitted while the scale comes down gradually. If it
    is then still worse than the robust start, the robust start is used.

    Parameters
    ----------
    alpha : "auto" or float, default="auto"
        The level of the penalty. "auto" is the universal level for the robust start's residuals.
    {penalty}
    tuning : float, default=4.685
        The cutoff, in units of the scale. The default is 95% efficient for normal errors.
    scale : "auto" or float, default="auto"
        The standard deviation of the good rows' errors. "auto" is the S-scale of the start.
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
        The scale used.
    robust_weights_ : ndarray of shape (n_samples,)
        The influence of each training row, from 1 for an exact fit to 0 beyond the cutoff.
    outliers_ : ndarray of shape (n_samples,)
        True for the rows rejected: those whose robust weight is below 0.1 over the total weight.
    leverage_points_ : ndarray of shape (n_samples,)
        True for rows that were given weight zero in the objective. With many features, these are
        the gross outliers in X, provided that the start misses most of them: the few that then
        fall within the cutoff do so by chance, and would each outweigh many good rows.
    feature_center_, feature_scale_ : ndarray of shape (n_features,)
        The mean and standard deviation of each column over the rows that the start accepted.
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import TukeyRegressor
    >>> x = np.arange(20.0)
    >>> y = 2 * x + np.cos(x)
    >>> y[-3:] = 0
    >>> model = TukeyRegressor().fit(x[:, None], y)
    >>> model.coef_.round(1), np.flatnonzero(model.outliers_).tolist()
    (array([2.]), [17, 18, 19])
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        tuning: float = 4.685,
        scale: float | str = "auto",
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

    tuning: float
    scale: float | str

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("tuning", self.tuning, ends="()")
        check_number("scale", self.scale, ends="()", options=["auto"])

    def _loss(self, data: Data) -> TukeyLoss:
        return TukeyLoss(data.y, data.weights, bool(self.fit_intercept), self.tuning * self.scale_)

    def _scaling(self) -> Scaling:
        return super()._scaling()._replace(moments=(self.feature_center_, self.feature_scale_))

    def _problem(self, data: Data, fitting: bool) -> Problem:
        anchor = self._anchor(data) if fitting else None
        _, y, rows = data.original()
        if self.leverage_points_.any():
            if len(y) != len(self.leverage_points_):
                raise ValueError("The fit set some rows aside, so it needs its own rows back.")
            data = data.reweighted(~self.leverage_points_[rows])
        problem = super()._problem(data, fitting)
        return problem._replace(anchor=anchor and problem.model.from_user(*anchor))

    def _anchor(self, data: Data) -> tuple[Array, Array]:
        """The robust start's coefficients and intercept. The scales come with it."""
        intercept = bool(self.fit_intercept)
        start = robust_start(
            data, intercept, self._penalty_weights(), self.positive, self.alpha == 0
        )
        self.scale_ = start.scale if self.scale == "auto" else float(self.scale)
        if start.tied and self.scale == "auto":
            warn(
                "The robust scale collapsed, since over half of y is one value, so every other row "
                "counts as an outlier. Pass the size of the errors as scale=, or model the ties.",
                DegenerateFitWarning,
            )
        clean = make_design(data.X, start.inliers / start.inliers.sum(), Scaling(intercept))
        self.feature_center_, self.feature_scale_ = clean.column_moments()
        if not self.feature_scale_.all():
            # A column that varies only among the outliers is measured on all rows.
            spread = make_design(data.X, data.weights, Scaling(intercept)).column_moments()[1]
            self.feature_scale_ = np.where(self.feature_scale_ > 0, self.feature_scale_, spread)
        _, y, rows = data.original()
        self.leverage_points_ = np.zeros(len(y), dtype=bool)
        self.leverage_points_[rows] = start.leverage & (self.alpha != 0)
        return start.coef[None], np.array([start.intercept])

    def _homotopy(self, problem: Problem, settings: Settings, start: Array | None) -> Homotopy:
        assert problem.anchor is not None
        home = problem.anchor, self._auto_alpha(problem), self.scale_
        return AnchoredHomotopy(problem.model, problem.penalty, settings, start, *home)

    def _finish(self, problem: Problem, solution: Solution, settings: Settings) -> None:
        super()._finish(problem, solution, settings)
        data, cutoff = problem.data, self.tuning * self.scale_
        X, y, _ = data.original()
        self.robust_weights_ = biweight(
            y - linear_predictor(X, self.coef_, self.intercept_), cutoff
        )
        self.robust_weights_[self.leverage_points_] = 0.0
        self.outliers_ = self.robust_weights_ < 0.1 / max(data.total, len(data.y))
        rejected = data.weights[problem.model.loss.safe_curvature(solution.point.predictor) == 0]
        if rejected.sum() > 0.55:
            warn(
                f"The fit rejects {rejected.sum():.0%} of the rows, so it does not describe their "
                f"bulk. Lower alpha, or pass a larger scale= than {self.scale_:.3g}.",
                DegenerateFitWarning,
            )

    def predict(self, X: Matrix) -> Array:
        """The predicted y for each row of X."""
        return self._predict(X)
