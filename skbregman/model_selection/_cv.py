"""PathCV."""

from __future__ import annotations

from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._input.alignment import RowOrderWarning
from .._numerics.threads import Workers, one_blas_thread
from .._util.checks import check_choice, check_jobs, check_verbose
from .._util.packed import row_of
from .._util.progress import Progress
from .._util.typing import Array, Matrix
from .._util.warnings import muted, warn
from ..estimators._shared.fitted import Attributes, fitted_copy, store
from ..estimators._shared.report import fit_at
from ._choice import best_place, choose, grid_results
from ._grid import check_alphas
from ._held_out import Scoring, Test
from ._meta import OverFolds, folds_of
from ._path import (
    RegularizationPath,
    at_alpha,
    pose,
    warn_if_unconverged,
)
from ._routing import Metadata
from ._scores import Search
from ._settings import Given, Setting, make_settings, require_one_loss
from ._steps import coef_names, ending_in, final_step, transformers
from ._team import Team

_SHARED = (
    "coef_",
    "intercept_",
    "classes_",
    "fixed_point_residual_",
    "converged_",
    "diagnostics_",
    "n_iter_",
    "alpha_",
    "ridge_",
    "groups_",
    "group_norms_",
    "dispersion_",
)


def _refit(setting: Setting, path: RegularizationPath, index: int) -> Attributes:
    """`best_estimator_`, and the attributes that are taken over from it."""
    problem, alpha = setting.problem, float(path.alphas[index])
    best = at_alpha(setting.final, alpha)
    if alpha == 0:
        # Without a penalty, the robust estimators take their scale from another start.
        with muted(RowOrderWarning):
            problem = pose(best, setting.origin.data)
    with np.errstate(all="ignore"):
        # From the path's own solution, the certified fit reaches the same fixed point.
        start = problem.model.resumed(row_of(path, "coefs", index), path.intercepts[index])
        whole = ending_in(setting.origin.fitted, store(best, fit_at(problem, alpha, start)))
    attributes = {name: getattr(best, name, None) for name in _SHARED}
    columns = {name: getattr(whole, name, None) for name in ("n_features_in_", "feature_names_in_")}
    return attributes | columns | {"best_estimator_": whole}


class PathCV(OverFolds):
    """Choose `alpha` along a path, by cross-validation or an information criterion.

    Each fold is fitted at the alphas of the path on all rows. What a fit estimates, such as the
    columns' scales, comes from the fold's training rows. The exception is that on an automatic
    grid, a sparse robust fit is told which rows are outliers. See :doc:`/selection`.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an `alpha`, or a Pipeline that ends in one.
    alphas : int or array-like, default=100
        The alphas, or how many, as for :func:`regularization_path`. If an automatic grid ends
        while the score still rises, or is flat with real effects left out, it is continued.
        It ends early once the score has clearly fallen, and its folds are solved more roughly than
        the path on all rows. Given alphas are all solved to the estimator's `tol`.
    param_grid : "auto", dict or list of dicts, optional
        Other parameters to search, in the form of scikit-learn's GridSearchCV. Each setting gets
        its own path, on the same folds. "auto" tries the lasso, the estimator's own penalty, shapes
        between them, an elastic net and a nearly pure ridge. Near ties go to the sparser model.
    criterion : {"cv", "bic", "ebic"}, default="cv"
        The information criteria need no folds. They count the nonzero coefficients, and pass over
        fits with more of them than half the total weight, unless the features are fewer than that.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn. For survival times, a number of folds, or a stratified
        splitter, balances the events.
    scoring : str or callable, optional
        By default, minus twice the estimator's own mean loss: the squared error or the deviance,
        and for Tukey's and Huber's losses a robust score.
    rule : {"min", "1se"}, default="min"
        The best score, or the sparsest model within one standard error of it.
    n_jobs : int, optional
        How many threads solve the folds. By default, as many as BLAS may use. A small table starts
        none. The results do not depend on it.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    alpha_ : float
        The alpha chosen.
    best_index_ : int
        Its place on the path.
    best_params_ : dict
        The setting chosen from `param_grid`. `path_` and `cv_results_` are that setting's.
    best_estimator_ : estimator
        The fit on all rows at that alpha.
    coef_, intercept_, classes_, fixed_point_residual_, converged_, diagnostics_, n_iter_
        Those of `best_estimator_`.
    ridge_, groups_, group_norms_, dispersion_
        Those of `best_estimator_`, if it has them.
    path_ : skbregman.model_selection.RegularizationPath
        The path on all rows.
    cv_results_ : dict of ndarray
        For each alpha: "alpha", "support_size" and "mean_test_score", of which higher is better.
        With folds, also "std_test_score", "sem_test_score" and "split0_test_score" onwards. With a
        criterion, also its value under its name; the score is its negative.
    grid_results_ : dict
        For each setting: its "params", the entries of `cv_results_` at its best alpha, and under
        "cv_results" those at all its alphas. It can be passed to ``pandas.DataFrame``.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray
        Their names, if X had any.
    coef_names_ : ndarray
        The name of each coefficient, after any steps of a pipeline.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import PathCV, SparseRegressor
    >>> from skbregman.datasets import make_sparse_regression
    >>> X, y, _ = make_sparse_regression(100, 300, random_state=0)
    >>> np.flatnonzero(PathCV(SparseRegressor(), rule="1se").fit(X, y).coef_).tolist()
    [0, 1]
    """

    def __init__(
        self,
        estimator: Any,
        *,
        alphas: int | ArrayLike = 100,
        param_grid: Any = None,
        criterion: str = "cv",
        cv: Any = 5,
        scoring: Any = None,
        rule: str = "min",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.alphas, self.criterion, self.cv = estimator, alphas, criterion, cv
        self.scoring, self.rule, self.n_jobs, self.verbose = scoring, rule, n_jobs, verbose
        self.param_grid = param_grid

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "cv_results_" in state and "grid_results_" not in state:
            # A search of version 0.1 had one setting.
            results = state["cv_results_"]
            best = int(np.argmax(np.nan_to_num(results["mean_test_score"], nan=-np.inf)))
            added = {"best_params_": {}, "grid_results_": grid_results([{}], [results], [best])}
            state = state | added
        if hasattr(inner := final_step(state.get("best_estimator_")), "ridge_"):
            state = {"ridge_": inner.ridge_} | state
        super().__setstate__(state)

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> PathCV:
        """Walk the path, score each alpha, and keep the best.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like
        sample_weight : array-like of shape (n_samples,), optional
            Weights for the fits and for the held-out scores.
        groups : array-like of shape (n_samples,), optional
            For a splitter such as GroupKFold.
        offset, strata : array-like of shape (n_samples,), optional
            As for the estimator's ``fit``. Held-out predictions include the offset.

        Returns
        -------
        self
        """
        self._check_parameters()
        # Once BLAS has used its threads they spin for a while, on the cores that the folds need.
        plain = self.criterion == "cv" and not transformers(self.estimator)
        with one_blas_thread() if plain else nullcontext():
            return store(
                self, self._search(X, Given.of(X, y, sample_weight, groups, offset, strata))
            )

    def _search(self, X: Matrix, given: Given) -> Attributes:
        alphas = check_alphas(self.alphas)
        with Progress("PathCV", self.verbose) as progress:
            settings = make_settings(
                self.estimator, self.param_grid, given, isinstance(alphas, int)
            )
            if not self.scoring:
                require_one_loss(settings)
            scoring, tests = self._held_out(settings[0], X, given.metadata)
            given.metadata.require_taken()
            scores, team = [], None
            with Workers(self.n_jobs) as workers:
                for number, setting in enumerate(settings, 1):
                    progress.stage = f"setting {number} of {len(settings)}, " * (len(settings) > 1)
                    if team is None or team.origin is not setting.origin:
                        team = Team(setting, given, scoring, tests, alphas, workers, progress)
                    scores.append(Search(setting, team, self.criterion, scoring).run(alphas))
        best, index = choose(scores, self.rule == "1se")
        for tol in {setting.final.tol for setting in settings}:
            residuals = [s.residuals for s, t in zip(scores, settings) if t.final.tol == tol]
            warn_if_unconverged(np.concatenate(residuals), tol)
        summary = [s.parameters for s in settings], [s.results for s in scores]
        attributes: Attributes = {
            "path_": scores[best].path,
            "cv_results_": scores[best].results,
            "best_index_": index,
            "best_params_": settings[best].parameters,
            "grid_results_": grid_results(*summary, [best_place(s) for s in scores]),
        }
        attributes |= _refit(settings[best], path := scores[best].path, index)
        if path.feature_names is None and transformers(whole := attributes["best_estimator_"]):
            attributes["path_"] = fitted_copy(path, {"feature_names": coef_names(whole)})
        return attributes

    def _held_out(
        self, setting: Setting, X: Matrix, metadata: Metadata
    ) -> tuple[Scoring, list[tuple[Array, Test]]]:
        """How the folds are scored, and on what. A criterion has no folds."""
        data = setting.problem.data.whole
        scoring = Scoring.of(self.scoring, setting.final, data.y, metadata)
        if self.criterion != "cv":
            setting.problem.data.warn_if_heavy(f"criterion={self.criterion!r}")
            return scoring, []
        return scoring, folds_of(self.cv, X, setting.problem, metadata.groups, scoring)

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

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_
