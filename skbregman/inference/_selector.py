"""FDRSelector."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.validation import has_fit_parameter

from .._input.alignment import RowOrderWarning
from .._input.data import Data
from .._input.validation import check_target
from .._util.checks import check_jobs, check_number, check_verbose
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import muted
from ..estimators._selector import Selector
from ..estimators._shared.fitted import store
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators.sparse_classifier import SparseClassifier
from ..estimators.sparse_regressor import SparseRegressor
from ..model_selection._cv import PathCV
from ._posterior import Posterior
from ._subject import COVERED, refuse_dask, subject_of


def discoveries(probability: Array, fdr: float) -> Array:
    """The most places that are expected to hold at most the share `fdr` of false ones.

    Sure features would leave room for some that are probably false, and those are left out.
    """
    order = np.argsort(-probability, kind="stable")
    doubts = 1 - probability[order]
    rates = np.cumsum(doubts) / np.arange(1, len(order) + 1, dtype=np.intp)
    return order[(rates <= fdr) & (doubts < max(0.5, fdr))]


class FDRSelector(Selector, Restorable, BaseEstimator):
    """Select features so that, on average, only a stated share of them is false.

    A feature is false if it says nothing about y once all the others are known. Each feature gets
    a probability of being real, from an average over the sparse models that could have given the
    data. The most probable are kept, while the share expected to be false is at most `fdr`.
    :doc:`/inference` says what is assumed.

    Parameters
    ----------
    estimator : estimator, optional
        It sets the loss, and its fit is where the average starts: a SparseRegressor with the
        squared or the Poisson loss, a SparseClassifier, a CoxRegressor, or a PathCV of one. By
        default it is ``SparseClassifier()`` if y holds two labels, and otherwise
        ``SparseRegressor()``. A feature with a zero in its `penalty_weights` is allowed for and
        always kept, and one with infinity is left out.
    fdr : float, default=0.1
        The false discovery rate to hold.
    random_state : int, RandomState or None, default=0
        The average is found by sampling. Another seed can change a score by about 0.1.
    n_jobs : int, optional
        How many of the sampler's four chains to run at once. The results do not depend on it.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The probability that each feature is real. For a factor, it is that of its most probable
        category, which errs on the low side.
    support_ : ndarray of shape (n_features,)
        True for the selected features.
    estimator_ : estimator
        The fit at which the average started.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray
        Their names, if X had any.

    Examples
    --------
    >>> from skbregman import FDRSelector
    >>> from skbregman.datasets import make_sparse_regression
    >>> X, y, _ = make_sparse_regression(100, 300, random_state=0)
    >>> FDRSelector().fit(X, y).get_support(indices=True).tolist()
    [0, 1]
    """

    # With metadata routing, these are wanted without being asked for.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "sample_weight": True,
        "offset": True,
        "strata": True,
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        fdr: float = 0.1,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.fdr, self.random_state = estimator, fdr, random_state
        self.n_jobs, self.verbose = n_jobs, verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if isinstance(self.estimator, PenalizedEstimator | PathCV):
            inner = get_tags(self.estimator)
            tags.target_tags.positive_only = inner.target_tags.positive_only
            tags.input_tags.allow_nan = inner.input_tags.allow_nan
        return tags

    def _unfitted(self, y: Any) -> Any:
        if (given := self.estimator) is not None:
            inner = given.estimator if isinstance(given, PathCV) else given
            if not isinstance(inner, PenalizedEstimator):
                raise ValueError(f"{COVERED}; got {given!r}.")
            return clone(given)
        try:
            values = np.unique(check_target(self, y, "vector"))
        except ValueError:
            if y is None or np.asarray(y).dtype.kind not in "OSU":
                raise
            return SparseClassifier()
        two_labels = len(values) == 2 and (values == values.round()).all()
        return SparseClassifier() if two_labels else SparseRegressor()

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> FDRSelector:
        """Score the features, and select among them.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like
        sample_weight : array-like of shape (n_samples,), optional
            A weight counts as that many copies of its row.
        offset, strata : array-like of shape (n_samples,), optional
            As for the estimator's ``fit``.

        Returns
        -------
        self
        """
        check_number("fdr", self.fdr, 0.0, 1.0, "()")
        check_jobs(self.n_jobs)
        check_verbose(self.verbose)
        refuse_dask(X)
        rng, estimator = check_random_state(self.random_state), self._unfitted(y)
        more = {name: v for name, v in (("offset", offset), ("strata", strata)) if v is not None}
        if strata is not None and not has_fit_parameter(estimator, "strata"):
            raise ValueError("strata are for FDRSelector(CoxRegressor()).")
        with Progress("FDRSelector", self.verbose) as progress, np.errstate(all="ignore"):
            progress.update("first fit")
            estimator.fit(X, y, sample_weight, **more)
            given = Data(X, y, sample_weight, offset=offset, strata=strata)
            with muted(RowOrderWarning):
                subject = subject_of(estimator, given)
            problem, weights = subject.problem, subject.problem.penalty.weights[: len(subject.coef)]
            inputs, usable = problem.data.inputs, (weights > 0) & (weights < np.inf)
            support = inputs.largest(weights == 0)
            scores, candidates = support * 1.0, np.flatnonzero(inputs.largest(usable) & ~support)
            if len(candidates):
                posterior = Posterior(problem, subject.point, rng, progress, self.n_jobs)
                posterior.settle()
                probability = np.where(usable, posterior.probability[: len(usable)], 0.0)
                scores[candidates] = inputs.largest(probability)[candidates]
                support[candidates[discoveries(scores[candidates], self.fdr)]] = True
        found = {"scores_": scores, "support_": support, "estimator_": estimator}
        return store(self, inputs.described | {"_readings": inputs.readings} | found)
