"""SparseClassifier."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from .._input.validation import Data
from .._util.checks import check_choice
from .._util.typing import Array, Matrix
from ..engine._core.settings import Settings
from ..engine._linear.separation import is_separated
from ..engine._path.homotopy import Solution
from ..losses import LogisticLoss, Loss, MultinomialLoss, SquaredHingeLoss
from ..penalties import ThresholdingRule
from ._shared.classifier import PenalizedClassifier
from ._shared.docs import documented
from ._shared.labels import log_probabilities, probabilities, signs, warn_of_separation
from ._shared.penalized import Problem


def _is_logistic(classifier: SparseClassifier) -> bool:
    return classifier.loss == "log_loss"


@documented
class SparseClassifier(PenalizedClassifier):
    """A linear classifier with a sparsity penalty, convex or not.

    It minimises the mean loss plus the penalty of each standardised coefficient.

    Parameters
    ----------
    alpha : "auto" or float, default="auto"
        The level of the penalty. "auto" is the universal level for the noise of a lasso fit.
    {penalty}
    loss : {"log_loss", "squared_hinge"}, default="log_loss"
        With more than two classes, "log_loss" is multinomial, and "squared_hinge" sets each class
        against the rest.
    {class_weight}
    {penalty_weights}
    {positive}
    {columns}
    {solver}
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    {class_coefficients}
    {alpha_}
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
        loss: str = "log_loss",
        class_weight: dict[Any, float] | str | None = None,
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

    def _fits_in_chunks(self) -> bool:
        return True

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("loss", self.loss, ("log_loss", "squared_hinge"))

    def _loss(self, data: Data) -> Loss:
        rest = data.weights, bool(self.fit_intercept)
        if not _is_logistic(self):
            return SquaredHingeLoss(self._one_against_rest(data.y), *rest)
        if len(self.classes_) == 2:
            return LogisticLoss(signs(data.y), *rest)
        return MultinomialLoss(data.y, *rest)

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        if _is_logistic(self) and len(coef) > 1:
            # A shift common to all classes changes nothing, where no penalty decides it.
            free = ((self._penalty_weights() == 0) | (self.alpha_ == 0)) & (not self.positive)
            coef, intercept = coef - free * coef.mean(axis=0), intercept - intercept.mean()
        super()._set_coefficients(coef, intercept)

    def _finish(self, problem: Problem, solution: Solution, settings: Settings) -> None:
        super()._finish(problem, solution, settings)
        if _is_logistic(self) and is_separated(problem.model, solution.penalty, solution.point):
            warn_of_separation()

    @available_if(_is_logistic)
    def predict_proba(self, X: Matrix) -> Array:
        """The probability of each class for each row of X."""
        return self._predict(X, probabilities)

    @available_if(_is_logistic)
    def predict_log_proba(self, X: Matrix) -> Array:
        """The logarithm of `predict_proba`."""
        return self._predict(X, log_probabilities)
