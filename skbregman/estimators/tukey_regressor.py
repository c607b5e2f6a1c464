"""TukeyRegressor."""

from __future__ import annotations

import numpy as np

from .._input.data import Data
from .._input.groups import FeatureGroups
from .._numerics.robust import biweight
from .._util.checks import check_number
from .._util.typing import Bound, PenaltyWeights
from .._util.warnings import warn
from ..design import Scaling, group_grams, make_design
from ..engine._core.smooth import SmoothPoint
from ..engine._models.robust.path_starts import RobustStarts
from ..exceptions import DegenerateFitWarning
from ..families import Calibration, Tukey
from ..penalties import BlockPenalty, ThresholdingRule
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.penalized import NUMBERS, PenalizedRegressor
from ._shared.problem import Prepared, Problem

# A row is an outlier if its weight is below this over the number of rows, as in R's lmrob.
OUTLIER_WEIGHT = 0.1
# A robust fit describes the majority. One that rejects more than this share plainly does not.
MOST_REJECTED = 0.55

# The size of error beyond which the loss is flat. Its square must not overflow.
LARGEST_CUTOFF = 1e153


def _review(problem: Problem, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
    data, whole, family = problem.data, problem.data.whole.net_of_offset(), problem.family
    assert isinstance(family, Tukey)
    (coef,), (intercept,) = problem.model.to_user(point.x)
    weights = biweight(whole.y - whole.X.predict(coef) - intercept, family.cutoff)
    weights[problem.estimates["leverage_points_"]] = 0.0
    if (rejected := data.weights[weights[data.places] == 0].sum()) > MOST_REJECTED:
        warn(
            f"The fit rejects {rejected:.0%} of the rows, so it does not describe their "
            f"bulk. Lower alpha, or pass a larger scale= than {family.scale:.3g}.",
            DegenerateFitWarning,
        )
    outliers = weights < OUTLIER_WEIGHT / max(data.size, len(data.y))
    return {"robust_weights_": weights, "outliers_": outliers}


@documented
class TukeyRegressor(PenalizedRegressor):
    """Sparse regression that resists outliers in X as well as in y.

    It minimises the mean of Tukey's biweight loss plus a penalty. Rows whose residual exceeds
    ``tuning * scale_`` have no influence. The fit starts from a deterministic high-breakdown
    estimate, which also gives the scale. With ``alpha=0`` it is an MM-estimate.

    A `coef_init` that is far from the data is refitted while the scale comes down gradually. If it
    is then still worse than the robust start, the robust start is used.

    Parameters
    ----------
    {alpha}
    {penalty}
    tuning : float, default=4.685
        The cutoff, in units of the scale. The default is 95% efficient for normal errors.
    scale : "auto" or float, default="auto"
        The standard deviation of the good rows' errors. "auto" takes it from the start.
    {feature_groups}
    {penalty_weights}
    {positive}
    {bounds}
    {columns}
    {missing}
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
        The scale used.
    robust_weights_ : ndarray of shape (n_samples,)
        The influence of each training row, from 1 for an exact fit to 0 beyond the cutoff.
    outliers_ : ndarray of shape (n_samples,)
        True for the rows rejected: those whose robust weight is below 0.1 over the total weight.
    leverage_points_ : ndarray of shape (n_samples,)
        True for rows that were given weight zero in the objective. With many features, these are
        the outliers in X, or in the features that matter, provided that the start misses most of
        them: the few within the cutoff are there by chance, and would each outweigh many good rows.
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
        feature_groups: FeatureGroups = None,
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

    _kind = NUMBERS._replace(review=_review, starts=RobustStarts)

    tuning: float
    scale: float | str

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("tuning", self.tuning, ends="()")
        check_number("scale", self.scale, ends="()", options=["auto"])

    def _family(self) -> Tukey:
        return Tukey(tuning=self.tuning)

    def _model(self, data: Data, calibration: Calibration) -> Prepared:
        estimates = calibration.estimates
        if (leverage := estimates.get("leverage_points_", np.False_)).any():
            if len(data.whole.y) != len(leverage):
                raise ValueError("The fit set some rows aside, so it needs its own rows back.")
            data = data.where(~leverage[data.places])
        if float(estimates["scale_"]) * float(self.tuning) > LARGEST_CUTOFF:
            raise ValueError(
                f"The product of scale and tuning must be at most {LARGEST_CUTOFF:g}, so that it "
                f"can be squared; got {estimates['scale_']:g} and {self.tuning:g}."
            )
        family = Tukey(estimates["scale_"], self.tuning)
        center = estimates.get("feature_center_")
        moments = None if center is None else (center, estimates["feature_scale_"])
        scaling = self._scaling(data)._replace(moments=moments, grams=estimates.get("_group_grams"))
        return Prepared(data, family, self._linear_model(data, family, scaling), calibration)

    def _calibrate(self, data: Data) -> Calibration:
        """The scales of the errors and of the columns, and the rows to set aside."""
        start = self._trials(data).robust_fit()
        if start.tied and self.scale == "auto":
            warn(
                "The robust scale collapsed, since over half of y is one value, so every other row "
                "counts as an outlier. Pass the size of the errors as scale=, or model the ties.",
                DegenerateFitWarning,
            )
        scaling = Scaling(bool(self.fit_intercept))
        clean = make_design(data.X, start.inliers / start.inliers.sum(), scaling)
        groups = data.joint_columns if self.standardize else None
        centers, scales = clean.column_moments()
        if not scales.all():
            # A column that varies only among the outliers is measured on all rows.
            spread = make_design(data.X, data.weights, scaling).column_moments()[1]
            scales = np.where(scales > 0, scales, spread)
        leverage = np.zeros(len(data.whole.y), dtype=bool)
        leverage[data.places] = start.leverage & (self.alpha != 0)
        estimates = {
            "scale_": start.scale if self.scale == "auto" else float(self.scale),
            "feature_center_": centers,
            "feature_scale_": scales,
            "leverage_points_": leverage,
            "_group_grams": groups and group_grams(clean, groups),
        }
        return start.calibration(estimates)
