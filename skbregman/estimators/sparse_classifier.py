"""SparseClassifier."""

from __future__ import annotations

from typing import Any, ClassVar

from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from .._input.groups import FeatureGroups
from .._util.checks import check_flag, check_number
from .._util.typing import Array, Bound, Matrix, PenaltyWeights
from ..design import Access
from ..families import FullFamily, find_family, resolve_family
from ..penalties import ThresholdingRule
from ._shared.classifier import PenalizedClassifier
from ._shared.docs import documented
from ._shared.labels import log_probabilities, probabilities
from ._shared.problem import Prepared, Problem
from ._shared.solvers import Choice


def _has_probabilities(classifier: SparseClassifier) -> bool:
    family = find_family(classifier.loss)
    return family is not None and family.probabilistic


@documented
class SparseClassifier(PenalizedClassifier):
    """A linear classifier with a sparsity penalty, convex or not.

    It minimises the mean loss plus the penalty of each standardised coefficient.

    Parameters
    ----------
    {alpha}
    {penalty}
    {ridge}
    loss : {"log_loss", "squared_hinge"}, default="log_loss"
        With more than two classes, "log_loss" is multinomial, and "squared_hinge" sets each class
        against the rest.
    {class_weight}
    share_features : bool, default=False
        Whether a feature is kept or dropped for all the classes at once. Two classes have only one
        score, so they always share.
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
    {class_coefficients}
    {groups_}
    {alpha_}
    ridge_ : float
        The ridge used.
    {certificate}

    Warns
    -----
    skbregman.exceptions.DegenerateFitWarning
        If coefficients that the penalty has stopped shrinking separate the classes.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import SparseClassifier
    >>> from skbregman.datasets import make_sparse_classification
    >>> X, y, _ = make_sparse_classification(random_state=0)
    >>> np.flatnonzero(SparseClassifier().fit(X, y).coef_).tolist()
    [0, 1]
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        ridge: float | str = "auto",
        loss: str = "log_loss",
        class_weight: dict[Any, float] | str | None = None,
        share_features: bool = False,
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

    loss: str
    ridge: float | str
    ridge_: float
    _undecided = ("ridge",)
    _added_attributes: ClassVar[dict[str, Any]] = {"ridge_": 0.0}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("ridge", self.ridge, options=["auto"])
        check_flag("share_features", self.share_features)

    def _access(self) -> Access:
        return Access.PRODUCTS

    def _family(self) -> FullFamily:
        return resolve_family(self.loss, ("log_loss", "squared_hinge"))

    def _problem(self, prepared: Prepared, choice: Choice) -> Problem:
        return super()._problem(prepared, choice).with_ridge(self.ridge)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The probability of each class for each row of X."""
        return self._predict(X, probabilities, offset)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The logarithm of `predict_proba`."""
        return self._predict(X, log_probabilities, offset)
