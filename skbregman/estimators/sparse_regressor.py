"""SparseRegressor."""

from __future__ import annotations

from typing import Any, ClassVar

from .._input.data import Data
from .._input.groups import FeatureGroups
from .._util.checks import check_number
from .._util.typing import Bound, PenaltyWeights
from ..design import Access
from ..families import (
    Calibration,
    Family,
    FullFamily,
    find_family,
    resolve_family,
)
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.likelihood import CountRule
from ._shared.penalized import NUMBERS, PenalizedRegressor
from ._shared.problem import Prepared, Problem
from ._shared.solvers import Choice

LOSSES = ("squared_error", "huber", "poisson", "negative_binomial", "gamma", "tweedie", "quantile")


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
    ridge : "auto" or float, default="auto"
        Adds ``ridge/2·Σ u_j²`` for standardised coefficients u. With a log link and zeros in y, a
        nonconvex penalty has no minimum without it if some category has only zeros. "auto" is then
        :ref:`chosen along with alpha <ridge>`, by ``alpha="auto"`` or on the automatic grid of
        :class:`PathCV`. In all other cases it is 0.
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
    ridge_ : float
        The ridge used.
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
        ridge: float | str = "auto",
        loss: str | Family = "squared_error",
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

    loss: str | Family
    scale_: float
    bandwidth_: float
    dispersion_: float
    ridge: float | str
    ridge_: float
    _kind, _undecided = NUMBERS._replace(rule=CountRule), ("ridge",)
    _added_attributes: ClassVar[dict[str, Any]] = {"ridge_": 0.0}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("ridge", self.ridge, options=["auto"])

    def _problem(self, prepared: Prepared, choice: Choice) -> Problem:
        may_vanish = prepared.family.positive_only and not prepared.data.y.all()
        ridge = 0.0 if self.ridge == "auto" and not may_vanish else self.ridge
        return super()._problem(prepared, choice).with_ridge(ridge)

    def __sklearn_tags__(self) -> Any:
        tags, family = super().__sklearn_tags__(), find_family(self.loss)
        tags.target_tags.positive_only = family is not None and family.positive_only
        return tags

    def _family(self) -> FullFamily:
        return resolve_family(self.loss, LOSSES, custom=True)

    def _access(self) -> Access:
        return Access.ROWS if self._family().needs_rows else Access.PRODUCTS

    def _calibrate(self, data: Data) -> Calibration:
        calibration = super()._calibrate(data)
        # A spread that this loss lacks is removed from an earlier fit.
        spreads = dict.fromkeys(["scale_", "bandwidth_", "dispersion_"])
        return calibration._replace(estimates=spreads | calibration.estimates)
