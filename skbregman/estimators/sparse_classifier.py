"""SparseClassifier."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from .._input.data import Data
from .._util.typing import Array, Matrix
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.separation import is_separated
from ..engine._path.levels import Solution
from ..families import ClassFamily, find_family, resolve_family
from ..penalties import BlockPenalty, ThresholdingRule
from ._shared.classifier import ClassProblem, PenalizedClassifier
from ._shared.docs import documented
from ._shared.fitted import Attributes
from ._shared.labels import log_probabilities, probabilities, warn_of_separation
from ._shared.solvers import Choice


class _SmoothClassProblem(ClassProblem):
    def _coefficients(self, solution: Solution) -> tuple[Array, Array]:
        coef, intercept = super()._coefficients(solution)
        if not self.family.shift_invariant:
            return coef, intercept
        # Where no penalty decides the shift, the classes' coefficients are made to sum to zero.
        penalty, features = solution.penalty, self.model.features
        free = ((features(penalty.weights) == 0) | (penalty.alpha == 0)) & ~features(
            penalty.positive
        )
        return coef - free * coef.mean(axis=0), intercept - intercept.mean()

    def _review(self, penalty: BlockPenalty, point: SmoothPoint) -> Attributes:
        if self.family.probabilistic and is_separated(self.model, penalty, point):
            warn_of_separation()
        return {}


def _has_probabilities(classifier: SparseClassifier) -> bool:
    family = find_family(classifier.loss)
    return isinstance(family, ClassFamily) and family.probabilistic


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

    def _problem(self, data: Data, choice: Choice, fitted: bool) -> ClassProblem:
        family = resolve_family(self.loss, ("log_loss", "squared_hinge"))
        assert isinstance(family, ClassFamily)
        return self._class_problem(_SmoothClassProblem, family, data, choice, fitted)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Matrix) -> Array:
        """The probability of each class for each row of X."""
        return self._predict(X, probabilities)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Matrix) -> Array:
        """The logarithm of `predict_proba`."""
        return self._predict(X, log_probabilities)
