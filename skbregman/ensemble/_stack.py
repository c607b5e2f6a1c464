"""PathStack."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._numerics.threads import Workers, one_blas_thread
from .._util.checks import check_flag
from .._util.progress import Progress
from .._util.typing import Array, Matrix
from ..estimators._shared.fitted import Attributes, store
from ..estimators._shared.problem import Problem
from ..estimators._shared.report import predictive_attributes
from ..model_selection._held_out import Scoring
from ..model_selection._meta import OverFolds, all_converged, check_ensemble, folds_of
from ..model_selection._settings import Given, make_settings
from ._members import Candidates, Paths, sparse_paths
from ._mixing import FoldPredictors, mix
from ._sparse_form import sparse_form

# The sparse form may add this share to the held-out loss.
SPARSE_GAP = 0.01


def _mean_fit(paths: list[Candidates], weights: Array, width: int) -> tuple[Array, Array]:
    """The coefficients and intercepts of a mix, averaged over the folds and all the rows.

    A fold that lacks a class has no coefficients for it, and is left out.
    """
    outputs, ends = paths[0].whole.coefs.shape[1], np.cumsum([len(p.alphas) for p in paths])
    coef, intercept = np.zeros((outputs, width)), np.zeros(outputs)
    for path, own in zip(paths, np.split(weights, ends[:-1])):
        fits = [fit for fit in (*path.folds, path.whole) if fit.coefs.shape[1] == outputs]
        for fit in fits:
            coef[:, fit.features] += np.einsum("m,mkj->kj", own, fit.coefs) / len(fits)
            intercept += np.einsum("m,mk->k", own, fit.intercepts) / len(fits)
    return coef, intercept


def _members(paths: list[Candidates], weights: Array) -> Array:
    rows = [(path.penalty, alpha) for path in paths for alpha in path.alphas]
    fields = [("penalty", "U9"), ("alpha", np.float64), ("weight", np.float64)]
    return np.array([(*row, weight) for row, weight in zip(rows, weights) if weight], fields)


class PathStack(OverFolds):
    """One linear model that is a weighted mean of fits from the lasso, MCP and ridge paths.

    Each path is fitted in every fold. The weights are those with which the mean predicts the
    held-out rows best, and they are applied to the folds' own coefficients. This mostly predicts
    better than the best single fit. See :doc:`/prediction`.

    Parameters
    ----------
    estimator : estimator
        Any estimator of this package that has an `alpha`, which is ignored. If its penalty is
        nonconvex, that takes the place of MCP. CappedL1SVC has no ridge path.
    cv : int, splitter or iterable, default=5
        The folds, as for :class:`PathCV`.
    sparse : bool, default=False
        A ridge keeps every feature. If this is true, the mean is replaced by a lasso fit to its
        predictions, with as few features as keep its expected loss within 1%.
    n_jobs : int, optional
        How many threads solve the folds, as for :class:`PathCV`.
    verbose : int, default=0
        1 shows progress.

    Attributes
    ----------
    coef_, intercept_ : ndarray or float
        The model, in the form that the estimator's own fit has them.
    members_ : ndarray
        A record for each fit in the mean, with the fields "penalty", "alpha" and "weight". The
        weights sum to one.
    converged_ : bool
        Whether every fit of every path converged. If not, a ConvergenceWarning was given.
    classes_ : ndarray
        The labels, if the estimator is a classifier.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray
        Their names, if X had any.
    coef_names_ : ndarray
        The name of each coefficient.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbregman import PathStack, SparseRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> stack = PathStack(SparseRegressor()).fit(X[:300], y[:300])
    >>> round(stack.score(X[300:], y[300:]), 1), stack.converged_
    (0.5, True)
    """

    _model: Any

    def __init__(
        self,
        estimator: Any,
        *,
        cv: Any = 5,
        sparse: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.cv, self.sparse = estimator, cv, sparse
        self.n_jobs, self.verbose = n_jobs, verbose

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> PathStack:
        """Walk the paths, and find their best mean. The arguments are as for :meth:`PathCV.fit`."""
        check_flag("sparse", self.sparse)
        check_ensemble(self)
        with one_blas_thread(), Progress("PathStack", self.verbose) as progress:
            given = Given.of(X, y, sample_weight, groups, offset, strata)
            parameters = sparse_paths(self.estimator)
            grid = [{name: [value] for name, value in own.items()} for own in parameters.values()]
            settings = dict(zip(parameters, make_settings(self.estimator, grid, given, True)))
            lasso, metadata = settings["l1"], given.metadata
            scoring = Scoring.of(None, lasso.final, lasso.problem.data.whole.y, metadata)
            metadata.require_taken()
            tests = folds_of(self.cv, X, lasso.problem, metadata.groups, scoring)
            with Workers(self.n_jobs) as workers, np.errstate(all="ignore"):
                walker = Paths(scoring, tests, workers, progress)
                paths = list(walker.all(settings, given))
                folds = [
                    FoldPredictors(held_out, [path.folds[k] for path in paths])
                    for k, held_out in walker.held_out.items()
                ]
                return store(self, self._stacked(lasso.problem, paths, folds))

    def _stacked(
        self, lasso: Problem, paths: list[Candidates], folds: list[FoldPredictors]
    ) -> Attributes:
        starts = np.cumsum([0, *(len(path.alphas) for path in paths)]).tolist()
        bests = [start + path.best for start, path in zip(starts, paths)]
        perfect = lasso.kind.held_out.perfect(lasso)
        singles = np.mean([fold.losses(np.zeros(starts[-1]), 1.0) for fold in folds], axis=0)
        # A share moves only for about what one row adds to the loss: on separable data, one unit.
        gain = (
            1.0 if lasso.kind.rule.separable else np.nanmin(singles) - perfect
        ) / lasso.data.size
        weights, loss = mix(folds, bests, starts[-1], max(gain, 0.0))
        coef, intercept = _mean_fit(paths, weights, lasso.model.design.n_features)
        excess = np.concatenate([path.excess for path in paths])
        if self.sparse:
            allowed = SPARSE_GAP * max(loss - perfect, 0.0)
            coef, intercept, converged = sparse_form(lasso, coef, intercept, allowed)
            excess = np.append(excess, 0.0 if converged else np.inf)
        if not lasso.model.design.scaling.intercept:
            intercept = np.zeros(len(coef))
        model = store(clone(self.estimator), predictive_attributes(lasso, np.nan, coef, intercept))
        shared = ("coef_", "intercept_", "classes_", "n_features_in_", "feature_names_in_")
        own = {"_model": model, "members_": _members(paths, weights)}
        own["converged_"] = all_converged(excess)
        return {name: getattr(model, name, None) for name in shared} | own

    def _best(self) -> Any:
        check_is_fitted(self)
        return self._model
