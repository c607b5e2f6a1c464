"""MultiTaskSparseRegressor."""

from __future__ import annotations

from typing import Any

from .._input.groups import FeatureGroups
from .._util.typing import PenaltyWeights
from ..design import Access
from ..families import SquaredError
from ..penalties import ThresholdingRule
from ._shared.docs import documented
from ._shared.penalized import NUMBERS, PenalizedRegressor


@documented
class MultiTaskSparseRegressor(PenalizedRegressor):
    """Linear regression of several responses, or tasks, on the same few features.

    With weights w that sum to W, and u_j the coefficients of the standardised column j in all the
    tasks, it minimises ``(1/2W) Σ w_i ‖y_i − Bx_i − b‖² + Σ P(‖u_j‖; alpha)``. With
    ``standardize=False`` and ``penalty="l1"`` this is the objective of scikit-learn's
    MultiTaskLasso and MultiTaskElasticNet.

    A task counts in proportion to its variance, so scale tasks that are in different units.

    Parameters
    ----------
    {alpha}
    {penalty}
    {feature_groups}
    {penalty_weights}
    {columns}
    {missing}
    {solver}
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    coef_ : ndarray of shape (n_tasks, n_features)
        The coefficients, in the units of X.
    intercept_ : ndarray of shape (n_tasks,)
        The intercepts.
    {groups_}
    {alpha_}
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import MultiTaskSparseRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 500))
    >>> Y = X[:, [7, 42]] @ rng.standard_normal((2, 5)) + rng.standard_normal((100, 5))
    >>> model = MultiTaskSparseRegressor().fit(X, Y)
    >>> np.flatnonzero(model.coef_.any(axis=0)).tolist()
    [7, 42]
    """

    _kind, _target = NUMBERS._replace(flat=False), "tasks"
    share_features, positive = True, False

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        feature_groups: FeatureGroups = None,
        penalty_weights: PenaltyWeights = None,
        penalty_scale: float | str = "auto",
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
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    def _access(self) -> Access:
        return Access.COLUMNS

    def _family(self) -> SquaredError:
        return SquaredError()
