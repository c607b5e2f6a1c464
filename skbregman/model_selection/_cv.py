"""PathCV."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._input.validation import all_or_nothing, check_target, check_weights
from .._util.checks import check_choice, check_jobs, check_verbose
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import muted, warn
from ..engine._path.universal import size_penalty
from ..exceptions import DegenerateFitWarning
from ._folds import final_step, make_splits, preprocess, score_fold
from ._path import RegularizationPath, Walker, check_alphas, warn_if_unconverged


def _delegates(method: str) -> Callable[[PathCV], bool]:
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), method)


def _quiet_fold(*arguments: Any) -> tuple[Array, Array]:
    # What is degenerate about the data is said once, by the fit on all rows.
    with muted(DegenerateFitWarning):
        return score_fold(*arguments)


class PathCV(MetaEstimatorMixin, Restorable, BaseEstimator):
    """Choose `alpha` along a path, by cross-validation or an information criterion.

    Each fold walks the levels of the path on all rows. Everything a fit estimates, such as column
    scales and a robust start, comes from the fold's training rows alone.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an `alpha`, or a Pipeline that ends in one.
    alphas : int or array-like, default=100
        The levels, or how many, as for :func:`regularization_path`. If the score is still rising
        at the end of an automatic grid, the search is run again on a longer one.
    criterion : {"cv", "bic", "ebic"}, default="cv"
        The information criteria need no folds. They count the nonzero coefficients, and pass over
        fits with more of them than half the total weight, unless the features are fewer than that.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn.
    scoring : str or callable, optional
        By default, minus twice the estimator's own mean loss: the squared error or the deviance,
        and for Tukey's and Huber's losses a robust score.
    rule : {"min", "1se"}, default="min"
        The best score, or the highest level within one standard error of it.
    n_jobs : int, optional
        How many folds to run at once, through joblib.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    alpha_ : float
        The level chosen.
    best_index_ : int
        Its place on the path.
    best_estimator_ : estimator
        The fit on all rows at that level.
    coef_, intercept_, classes_, fixed_point_residual_, converged_, diagnostics_, n_iter_
        Those of `best_estimator_`.
    path_ : skbregman.model_selection.RegularizationPath
        The path on all rows.
    cv_results_ : dict of ndarray
        For each level: "alpha", "support_size" and "mean_test_score", of which higher is better.
        With folds, also "std_test_score", "sem_test_score" and "split0_test_score" onwards. With a
        criterion, also its value under its name; the score is its negative.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import PathCV, SparseRegressor
    >>> from skbregman.datasets import make_sparse_regression
    >>> X, y, _ = make_sparse_regression(100, 300, random_state=0)
    >>> np.flatnonzero(PathCV(SparseRegressor(), rule="1se").fit(X, y).coef_).tolist()
    [0, 1]
    """

    # With metadata routing, weights are always wanted, and groups if the splitter asks for them.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"sample_weight": True, "groups": UNUSED}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"sample_weight": True}

    def __init__(
        self,
        estimator: Any,
        *,
        alphas: int | ArrayLike = 100,
        criterion: str = "cv",
        cv: Any = 5,
        scoring: Any = None,
        rule: str = "min",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.alphas, self.criterion, self.cv = estimator, alphas, criterion, cv
        self.scoring, self.rule, self.n_jobs, self.verbose = scoring, rule, n_jobs, verbose

    def __sklearn_tags__(self) -> Any:
        return copy.deepcopy(get_tags(self.estimator))

    def get_metadata_routing(self) -> MetadataRouter:
        """The routing of `sample_weight` to this estimator, and of `groups` to its splitter."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        return router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> PathCV:
        """Walk the path, score each level, and keep the best.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like
        sample_weight : array-like of shape (n_samples,), optional
            Weights for the fits and for the held-out scores.
        groups : array-like of shape (n_samples,), optional
            For a splitter such as GroupKFold.

        Returns
        -------
        self
        """
        self._check_parameters()
        levels = check_alphas(self.alphas)
        with all_or_nothing(self), Progress("PathCV", self.verbose) as progress:
            steps, features = preprocess(self.estimator, X, y, sample_weight)
            eps, cv = None, list(self.cv) if isinstance(self.cv, Iterator) else self.cv
            for _ in range(2):
                walker = Walker(final_step(self.estimator), features, y, sample_weight)
                grid = walker.grid(levels, eps) if isinstance(levels, int) else levels
                self.path_ = walker.record(grid, isinstance(levels, int), progress)
                self._score_levels(walker, cv, X, y, sample_weight, groups, progress)
                if not (isinstance(levels, int) and self._still_rising()):
                    break
                eps = 1e-3 * grid[-1] / grid[0]
            self.best_index_ = self._choose()
            self.alpha_ = float(self.path_.alphas[self.best_index_])
            self._refit(walker, steps, features, y, sample_weight)
        return self

    def _check_parameters(self) -> None:
        check_choice("criterion", self.criterion, ("cv", "bic", "ebic"))
        check_choice("rule", self.rule, ("min", "1se"))
        check_jobs(self.n_jobs)
        check_verbose(self.verbose)
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise ValueError(f"scoring must be one name or one scorer; got {self.scoring!r}.")
        if self.criterion == "cv":
            return
        if self.rule != "min" or self.scoring:
            raise ValueError(
                f"criterion={self.criterion!r} uses no folds, so scoring and rule have no meaning. "
                "Leave them at their defaults, or use criterion='cv'."
            )
        if not (isinstance(self.cv, int) and self.cv == 5):
            warn(f"criterion={self.criterion!r} uses no folds, so cv is not used.")

    def _score_levels(
        self,
        walker: Walker,
        cv: Any,
        X: Matrix,
        y: Any,
        weights: Any,
        groups: Any,
        progress: Progress,
    ) -> None:
        path, inner = self.path_, walker.estimator
        self.cv_results_ = {"alpha": path.alphas, "support_size": path.support_sizes}
        if self.criterion != "cv":
            values = _information(walker, path, self.criterion == "ebic")
            self.cv_results_.update({self.criterion: values, "mean_test_score": -values})
            warn_if_unconverged(path.residuals, inner.tol)
            return
        y = check_target(inner, y, inner._target)
        weights = None if weights is None else check_weights(weights, len(y))
        if not isinstance(self.estimator, Pipeline):
            X = walker.problem.data.original()[0]
        every = np.ones(len(y)) if weights is None else weights
        splits = make_splits(cv, X, y, every, groups, is_classifier(inner))
        scorer = self.scoring and check_scoring(inner, self.scoring)
        jobs = (
            delayed(_quiet_fold)(self.estimator, X, y, weights, s, path.alphas, scorer)
            for s in splits
        )
        folds = []
        for fold in _as_they_finish(self.n_jobs)(jobs):
            folds.append(fold)
            progress.update(f"fold {len(folds)} of {len(splits)}")
        scores, residuals = map(np.array, zip(*folds))
        warn_if_unconverged(np.append(residuals, path.residuals), inner.tol)
        with np.errstate(invalid="ignore", over="ignore"):
            mean, deviation = scores.mean(axis=0), scores.std(axis=0)
        self.cv_results_.update(
            mean_test_score=mean,
            std_test_score=deviation,
            sem_test_score=deviation / np.sqrt(max(len(scores) - 1, 1)),
            **{f"split{k}_test_score": row for k, row in enumerate(scores)},
        )

    def _still_rising(self) -> bool:
        """Whether the last tenth of a full grid gained over 2%, and ended on the best score."""
        scores = self.cv_results_["mean_test_score"]
        if self.path_.stopped_early or len(scores) < 10 or not np.isfinite(scores).all():
            return False
        gain = scores[-1] - scores[-1 - len(scores) // 10]
        size = 0.02 * abs(scores[-1]) if self.criterion == "cv" else 2.0
        return bool(scores[-1] == scores.max() and gain > max(size, 1e-9 * np.ptp(scores)))

    def _choose(self) -> int:
        scores = self.cv_results_["mean_test_score"]
        finite = np.isfinite(scores)
        if not finite.any():
            raise ValueError(
                "No level has a finite score. Check scoring, and the size of the folds."
            )
        if self.criterion == "cv" and not finite.all():
            warn(
                f"The score is not finite at {(~finite).sum()} of {len(scores)} levels, which were "
                "passed over.",
                DegenerateFitWarning,
            )
        scores = np.where(finite, scores, -np.inf)
        # Levels that give one fit differ only by the solver's tolerance. The highest is taken.
        best = int(np.argmax(scores >= scores.max() - 1e-7 * abs(scores.max())))
        if self.rule == "1se":
            return int(np.argmax(scores >= scores[best] - self.cv_results_["sem_test_score"][best]))
        return best

    def _refit(self, walker: Walker, steps: Any, X: Matrix, y: Any, sample_weight: Any) -> None:
        """Fit at the chosen level from the path's own solution, so as to reach the same point."""
        best, path, index = walker.estimator, self.path_, self.best_index_
        best._set_coefficients(
            np.atleast_2d(path.coefs[index]), np.atleast_1d(path.intercepts[index])
        )
        warm_start = best.warm_start
        best.set_params(alpha=self.alpha_, warm_start=True).fit(X, y, sample_weight)
        self.best_estimator_ = best.set_params(warm_start=warm_start)
        if isinstance(self.estimator, Pipeline):
            earlier = [] if steps is None else steps.steps
            self.best_estimator_ = Pipeline([*earlier, (self.estimator.steps[-1][0], best)])
        shared = (
            "coef_",
            "intercept_",
            "classes_",
            "fixed_point_residual_",
            "converged_",
            "diagnostics_",
            "n_iter_",
        )
        for source, names in (
            (best, shared),
            (self.best_estimator_, ("n_features_in_", "feature_names_in_")),
        ):
            for name in names:
                self.__dict__.pop(name, None)
                if hasattr(source, name):
                    setattr(self, name, getattr(source, name))

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def predict(self, X: Matrix) -> Array:
        """The predictions of `best_estimator_`."""
        return self._best().predict(X)

    @available_if(_delegates("decision_function"))
    def decision_function(self, X: Matrix) -> Array:
        """The class scores of `best_estimator_`."""
        return self._best().decision_function(X)

    @available_if(_delegates("predict_proba"))
    def predict_proba(self, X: Matrix) -> Array:
        """The class probabilities of `best_estimator_`."""
        return self._best().predict_proba(X)

    @available_if(_delegates("predict_log_proba"))
    def predict_log_proba(self, X: Matrix) -> Array:
        """The logarithm of `predict_proba`."""
        return self._best().predict_log_proba(X)

    def score(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The score of `best_estimator_`, R² or accuracy, whatever `scoring` is."""
        options = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self._best().score(X, y, **options)


def _as_they_finish(n_jobs: int | None) -> Parallel:
    """A pool that yields results in order as they come, if the active backend can."""
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        return Parallel(n_jobs)


def _information(walker: Walker, path: RegularizationPath, extended: bool) -> Array:
    """The BIC or the extended BIC of each level; infinite where it cannot be trusted."""
    data, model, penalty, _ = walker.problem
    outputs, count = model.shape[0], int(np.count_nonzero(model.features(penalty.weights < np.inf)))
    values = walker.estimator._deviance(
        np.maximum(path.losses, 1e-14 * path.losses.max()), data.total
    )
    values += [size_penalty(size, count, data.total, extended) for size in path.support_sizes]
    limit = max(outputs * data.total / 2, path.support_sizes.min())
    return np.where(path.support_sizes > limit, np.inf, values)
