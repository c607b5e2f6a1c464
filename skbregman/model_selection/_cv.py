"""PathCV."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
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

from .._input.data import Data
from .._util.checks import check_choice, check_jobs, check_verbose
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from .._util.warnings import muted, warn
from ..engine._path.criteria import LARGEST_SHARE, size_penalty
from ..estimators._shared.fitted import Attributes, store
from ..estimators._shared.problem import Problem
from ..exceptions import DegenerateFitWarning
from ._folds import Split, final_step, make_splits, preprocess, score_fold
from ._path import (
    RegularizationPath,
    automatic_grid,
    check_alphas,
    pose,
    record_path,
    warn_if_unconverged,
)

# A grid is run again, to `EXTENSION` times its last level, if its last tenth gained more than a
# search can tell from chance: this share of the held-out score, or this much of a criterion.
SCORE_GAIN, CRITERION_GAIN = 0.02, 2.0
EXTENSION = 1e-3
_SHARED = (
    "coef_",
    "intercept_",
    "classes_",
    "fixed_point_residual_",
    "converged_",
    "diagnostics_",
    "n_iter_",
)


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
        with Progress("PathCV", self.verbose) as progress:
            steps, data = preprocess(self.estimator, Data(X, y, sample_weight))
            best, problem = pose(final_step(self.estimator), data)
            splits = self._splits(problem, X, groups) if self.criterion == "cv" else None
            eps, perfect = None, self._perfect_score(problem)
            for _ in range(2):
                grid = automatic_grid(problem, levels, eps) if isinstance(levels, int) else levels
                path = record_path(problem, grid, isinstance(levels, int), progress)
                results = {"alpha": path.alphas, "support_size": path.support_sizes}
                if splits is None:
                    results |= self._by_criterion(problem, path)
                else:
                    results |= self._by_folds(path, *splits, progress)
                if not (isinstance(levels, int) and self._still_rising(path, results, perfect)):
                    break
                eps = EXTENSION * grid[-1] / grid[0]
            index = self._choose(results, perfect)
            alpha = float(path.alphas[index])
            if alpha == 0:
                # Without a penalty, the robust estimators take their scale from another start.
                problem = pose(best, data, alpha)[1]
            with np.errstate(all="ignore"):
                # From the path's own solution, the certified fit reaches the same fixed point.
                start = problem.model.resumed(path.coefs[index], path.intercepts[index])
            store(best.set_params(alpha=alpha), problem.fit(alpha, start))
        chosen = {"path_": path, "cv_results_": results, "best_index_": index, "alpha_": alpha}
        return store(self, chosen | self._best_attributes(steps, best))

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

    def _splits(self, problem: Problem, X: Matrix, groups: Any) -> tuple[Data, list[Split]]:
        """The rows that folds are taken from, and the folds. A pipeline gets X as it was given."""
        rows = problem.data.whole
        rows = replace(rows, X=X) if isinstance(self.estimator, Pipeline) else rows
        return rows, make_splits(self.cv, rows, groups, is_classifier(self.estimator))

    def _by_criterion(self, problem: Problem, path: RegularizationPath) -> dict[str, Array]:
        values = _information(problem, path, self.criterion == "ebic")
        warn_if_unconverged(path.residuals, problem.choice.settings.tol)
        return {self.criterion: values, "mean_test_score": -values}

    def _by_folds(
        self, path: RegularizationPath, rows: Data, splits: list[Split], progress: Progress
    ) -> dict[str, Array]:
        inner = final_step(self.estimator)
        scorer = self.scoring and check_scoring(inner, self.scoring)
        jobs = (delayed(_quiet_fold)(self.estimator, rows, s, path.alphas, scorer) for s in splits)
        folds = []
        for fold in _as_they_finish(self.n_jobs)(jobs):
            folds.append(fold)
            progress.update(f"fold {len(folds)} of {len(splits)}")
        scores, residuals = map(np.array, zip(*folds))
        warn_if_unconverged(np.append(residuals, path.residuals), inner.tol)
        with np.errstate(invalid="ignore", over="ignore"):
            mean, deviation = scores.mean(axis=0), scores.std(axis=0)
        return {
            "mean_test_score": mean,
            "std_test_score": deviation,
            "sem_test_score": deviation / np.sqrt(max(len(scores) - 1, 1)),
            **{f"split{k}_test_score": row for k, row in enumerate(scores)},
        }

    def _perfect_score(self, problem: Problem) -> float:
        """The score from which relative gains are measured. A user's loss need not end at zero."""
        if self.scoring or self.criterion != "cv":
            return 0.0
        with np.errstate(all="ignore"):
            return -2 * problem.model.loss.lowest

    def _still_rising(
        self, path: RegularizationPath, results: dict[str, Array], perfect: float
    ) -> bool:
        """Whether a full grid ended on its best score, and its last tenth still gained."""
        scores = results["mean_test_score"]
        if path.stopped_early or len(scores) < 10 or not np.isfinite(scores).all():
            return False
        gain = scores[-1] - scores[-1 - len(scores) // 10]
        size = SCORE_GAIN * abs(scores[-1] - perfect) if self.criterion == "cv" else CRITERION_GAIN
        return bool(scores[-1] == scores.max() and gain > max(size, 1e-9 * np.ptp(scores)))

    def _choose(self, results: dict[str, Array], perfect: float) -> int:
        scores = results["mean_test_score"]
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
        best = int(np.argmax(scores >= scores.max() - 1e-7 * abs(scores.max() - perfect)))
        if self.rule == "1se":
            return int(np.argmax(scores >= scores[best] - results["sem_test_score"][best]))
        return best

    def _best_attributes(self, steps: list[tuple[str, Any]], best: Any) -> Attributes:
        """`best_estimator_`, and the attributes that are taken over from it."""
        whole = best
        if isinstance(self.estimator, Pipeline):
            whole = Pipeline([*steps, (self.estimator.steps[-1][0], best)])
        attributes = {name: getattr(best, name, None) for name in _SHARED}
        columns = {n: getattr(whole, n, None) for n in ("n_features_in_", "feature_names_in_")}
        return attributes | columns | {"best_estimator_": whole}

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


def _information(problem: Problem, path: RegularizationPath, extended: bool) -> Array:
    """The BIC or the extended BIC of each level; infinite where it cannot be trusted."""
    model, total = problem.model, problem.data.total
    count = int(np.count_nonzero(model.features(problem.penalty.weights < np.inf)))
    values = problem.deviance(path.losses)
    values += [size_penalty(size, count, total, extended) for size in path.support_sizes]
    limit = max(LARGEST_SHARE * model.shape[0] * total, path.support_sizes.min())
    return np.where(path.support_sizes > limit, np.inf, values)
