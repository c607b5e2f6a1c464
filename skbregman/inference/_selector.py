"""FDRSelector."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_random_state, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._input.alignment import RowOrderWarning
from .._input.data import Data
from .._input.validation import check_target
from .._util.checks import check_choice, check_jobs, check_number, check_verbose
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import muted, warn
from ..estimators._selector import Selector
from ..estimators._shared.fitted import Attributes, store
from ..estimators._shared.penalized import PenalizedEstimator
from ..estimators.sparse_classifier import SparseClassifier
from ..estimators.sparse_regressor import SparseRegressor
from ..model_selection._cv import PathCV
from ._posterior import Posterior
from ._sets import best_sets, doubt_limit, nests
from ._subject import COVERED, Subject, check_row_groups, subject_of, with_columns

# A y of up to so many whole numbers, each in so many rows on average, may be codes of classes.
FEW_CODES, ROWS_A_CODE = 10, 3


def discoveries(probability: Array, fdr: float) -> Array:
    """The most places that are expected to hold at most the share `fdr` of false ones."""
    order = np.argsort(-probability, kind="stable")
    doubts = 1 - probability[order]
    rates = np.cumsum(doubts) / np.arange(1, len(order) + 1, dtype=np.intp)
    return order[(rates <= fdr) & (doubts < doubt_limit(fdr))]


def _splits_by_group(estimator: Any) -> bool:
    """Whether it is a search whose splitter has a use for groups."""
    splitter = getattr(estimator, "cv", None)
    return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))


class FDRSelector(Selector, Restorable, BaseEstimator):
    """Select features so that, on average, only a stated share of them is false.

    A feature is false if it says nothing about y once all the others are known. Each feature gets
    a probability of being real, from an average over the sparse models that could have given the
    data. The most probable are kept, while the share expected to be false is at most `fdr`.
    Where features resemble each other too much to be told apart, `sets_` has sets of them that
    each hold a real one. A factor, or one of the estimator's `feature_groups`, is scored and
    selected whole. :doc:`/inference` says what is assumed.

    Parameters
    ----------
    estimator : estimator, optional
        It sets the loss, and its fit is where the average starts: a SparseRegressor with the
        squared loss or one of counts or costs, a SparseClassifier, a CoxRegressor, or a PathCV of
        one. By default it is ``SparseClassifier()`` if y holds two labels, and otherwise
        ``SparseRegressor()``. A feature with a zero in its `penalty_weights` is allowed for and
        always kept, and one with infinity is left out.
    fdr : float, default=0.1
        The false discovery rate to hold.
    select : {"features", "sets"}, default="features"
        Whether to keep the features that are each likely to be real, or all those in `sets_`.
    random_state : int, RandomState or None, default=0
        The average is found by sampling. Another seed can change a score by about 0.1.
    n_jobs : int, optional
        How many of the sampler's four chains to run at once. The results do not depend on it.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The probability that each feature is real. The features of a group share the group's.
    support_ : ndarray of shape (n_features,)
        True for the selected features.
    sets_ : list of ndarray
        Disjoint sets of indices of features, each as small as the data allows. The share of them
        that hold no real feature is held to `fdr`. Features that are always kept are in none.
    set_scores_ : ndarray of shape (n_sets,)
        The probability that each set holds a real feature.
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
        "groups": True,
    }

    def __init__(
        self,
        estimator: Any = None,
        *,
        fdr: float = 0.1,
        select: str = "features",
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.fdr, self.random_state = estimator, fdr, random_state
        self.select, self.n_jobs, self.verbose = select, n_jobs, verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "support_" in state and "sets_" not in state:
            # Version 0.2 found no sets. Each of its discoveries is a set of one.
            start, scores = state["estimator_"], state["scores_"]
            weights = getattr(start, "best_estimator_", start).penalty_weights
            free = np.zeros(len(scores), bool) if weights is None else np.asarray(weights) == 0
            found = np.flatnonzero(state["support_"] & ~free)
            state = state | {"sets_": list(found[:, None]), "set_scores_": scores[found]}
        super().__setstate__(state)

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
            values = np.unique(numbers := check_target(self, y, "vector"))
        except ValueError:
            if y is None or np.asarray(y).dtype.kind not in "OSU":
                raise
            return SparseClassifier()
        count = len(values) if (values == values.round()).all() else np.inf
        if 2 < count <= min(FEW_CODES, len(numbers) / ROWS_A_CODE):
            warn(
                f"y has only the whole numbers {[*map(int, values)]}, and is fitted as a "
                "measurement. If they are classes, select for one against the rest, as with y == "
                f"{values[-1]:.0f}. If they are amounts, say so by estimator=SparseRegressor(), "
                "with loss='poisson' for counts.",
                DataConversionWarning,
            )
        return SparseClassifier() if count == 2 else SparseRegressor()

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> FDRSelector:
        """Score the features, and select among them.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like
        sample_weight : array-like of shape (n_samples,), optional
            Whole numbers count copies of their rows. Any others are sampling weights.
        offset, strata : array-like of shape (n_samples,), optional
            As for the estimator's ``fit``.
        groups : array-like of shape (n_samples,), optional
            A label for each row, such as its subject. Rows with one label may be correlated.

        Returns
        -------
        self
        """
        check_number("fdr", self.fdr, 0.0, 1.0, "()")
        check_choice("select", self.select, ("features", "sets"))
        check_jobs(self.n_jobs)
        check_verbose(self.verbose)
        X = with_columns(X)
        rng, estimator = check_random_state(self.random_state), self._unfitted(y)
        more = {name: v for name, v in (("offset", offset), ("strata", strata)) if v is not None}
        if strata is not None and not has_fit_parameter(estimator, "strata"):
            raise ValueError("strata are for FDRSelector(CoxRegressor()).")
        clusters = check_row_groups(groups, X)
        if clusters is not None and _splits_by_group(estimator):
            more["groups"] = clusters
        with Progress("FDRSelector", self.verbose) as progress, np.errstate(all="ignore"):
            progress.update("first fit")
            estimator.fit(X, y, sample_weight, **more)
            given = Data(X, y, sample_weight, offset=offset, strata=strata)
            with muted(RowOrderWarning):
                subject = subject_of(estimator, given, errors="auto", groups=clusters)
            found = self._discover(subject, rng, progress) | {"estimator_": estimator}
        inputs = subject.units.inputs
        return store(self, inputs.attributes | {"_means": None} | found)

    def _discover(
        self, subject: Subject, rng: np.random.RandomState, progress: Progress
    ) -> Attributes:
        units, weights = subject.units, subject.problem.penalty.weights
        kept = units.with_any(weights == 0)
        scores, doubtful = kept * 1.0, units.with_any(weights < np.inf) & ~kept
        sets: list[tuple[Array, float]] = []
        if doubtful.any():
            posterior = Posterior(subject, rng, progress, self.n_jobs)
            visits = posterior.visits()
            visits = visits.by(posterior.units[visits.members])
            np.maximum.at(scores, posterior.units, posterior.probability)
            # A unit of several blocks is real if any of them is.
            cut = np.bincount(posterior.units)[visits.members] > 1
            np.maximum.at(scores, visits.members[cut], visits.among(cut).shares[0])
            sets = best_sets(nests(visits.among(doubtful[visits.members]), self.fdr), self.fdr)
        single = np.flatnonzero(doubtful)[discoveries(scores[doubtful], self.fdr)]
        for chosen in [own for own, _ in sets] if self.select == "sets" else [single]:
            kept[chosen] = True
        return {
            "scores_": units.of_inputs(scores),
            "support_": units.of_inputs(kept),
            "sets_": [units.inputs_of(own) for own, _ in sets],
            "set_scores_": np.array([1 - error for _, error in sets]),
        }
