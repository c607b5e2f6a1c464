"""QuantileScreener."""

from __future__ import annotations

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._input.validation import Data, all_or_nothing, check_data
from .._util.checks import check_choice, check_count, check_flag, check_number
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..design import is_dask, map_rows
from ..diagnostics import Diagnostics
from ..engine._core.settings import Settings
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import Model
from ..engine._linear.separation import is_separated
from ..engine._models.best_subset.search import BestSubset, Screening
from ..losses import LogisticLoss, Loss
from ._shared.base import LinearEstimator
from ._shared.docs import documented
from ._shared.labels import (
    encode_labels,
    predicted_labels,
    probabilities,
    signs,
    warn_of_separation,
)
from .sparse_regressor import poisson_mean, regression_loss


def _classifies(screener: QuantileScreener) -> bool:
    return screener.loss == "log_loss"


@documented
class QuantileScreener(SelectorMixin, LinearEstimator):
    """Select the q features that together fit best, and predict with them.

    It minimises the mean loss plus ``ridge·‖u‖²/2`` over standardised coefficients u with at most
    q nonzeros. The default solver overshoots q and brings it down gradually, refitting as it goes,
    and ends where no exchange of one feature for another improves a least-squares fit.

    Parameters
    ----------
    n_features_to_select : "auto", int or float, default="auto"
        q, which may exceed the number of rows. A float below 1 is a share of the features. "auto"
        takes the best extended BIC among sizes from one up.
    loss : {"squared_error", "log_loss", "poisson"}, default="squared_error"
        "log_loss" makes it a classifier of two classes.
    ridge : float, default=0.0
        The level of a ridge penalty on the selected features.
    keep : array-like, optional
        Indices, names or a mask of features that are always selected. They count towards q.
    {columns}
    solver : {"auto", "coordinate", "thresholding"}, default="auto"
        "thresholding" is the paper's iterative quantile thresholding. "auto" takes it if
        `step_size` or `acceleration` is set, and otherwise the exchange search, "coordinate".
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    support_ : ndarray of shape (n_features,)
        True for the selected features.
    n_features_ : int
        Their number.
    {coefficients}
    classes_ : ndarray
        With "log_loss", the two labels. `coef_` scores the second.
    {certificate}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbregman import QuantileScreener
    >>> X, y = load_diabetes(return_X_y=True)
    >>> QuantileScreener(3).fit(X, y).get_support(indices=True).tolist()
    [2, 3, 8]
    """

    _solvers = ("coordinate", "thresholding")

    def __init__(
        self,
        n_features_to_select: int | float | str = "auto",
        *,
        loss: str = "squared_error",
        ridge: float = 0.0,
        keep: ArrayLike | None = None,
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

    n_features_to_select: Any
    loss: str
    ridge: float
    keep: ArrayLike | None
    classes_: Array

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.positive_only = self.loss == "poisson"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        if _classifies(self):
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags(multi_class=False)
        else:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        coef_init: ArrayLike | None = None,
    ) -> QuantileScreener:
        """Select the features, and fit a model on them.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
            A weight counts as that many copies of its row.
        coef_init : array-like of shape (n_features,), optional
            A start, of which the largest entries are kept.

        Returns
        -------
        self
        """
        with all_or_nothing(self), self._progress() as progress, np.errstate(all="ignore"):
            previous = vars(self).copy()
            check_choice("loss", self.loss, ("squared_error", "log_loss", "poisson"))
            check_number("ridge", self.ridge)
            for name in ("fit_intercept", "standardize", "warm_start"):
                check_flag(name, getattr(self, name))
            settings = self._settings(progress)
            data, model = self._model(X, y, sample_weight, True)
            self.n_features_ = self._count(model, data)
            self._solve(model, settings, self._start(model, coef_init, previous))
        return self

    def _fits_in_chunks(self) -> bool:
        return True

    def _model(self, X: Matrix, y: Any, sample_weight: Any, fitting: bool) -> tuple[Data, Model]:
        intercept = bool(self.fit_intercept)
        loss: Loss
        if _classifies(self):
            data = check_data(self, X, y, sample_weight, fitting, "labels")
            data = encode_labels(self, data, None, fitting)
            if len(self.classes_) > 2:
                raise ValueError(
                    f"Only binary classification is supported, and y has {len(self.classes_)} "
                    "classes. SparseClassifier selects features for more."
                )
            loss = LogisticLoss(signs(data.y), data.weights, intercept)
        else:
            self.__dict__.pop("classes_", None)
            data = check_data(self, X, y, sample_weight, fitting)
            loss = regression_loss(self.loss, data, intercept)
        return data, Model.build(data.X, data.weights, self._scaling(), loss)

    def _kept(self) -> Array:
        keep, p = np.asarray([] if self.keep is None else self.keep), self.n_features_in_
        if keep.dtype == bool and keep.shape == (p,):
            return np.flatnonzero(keep)
        known = getattr(self, "feature_names_in_", np.array([])).tolist()
        places = [known.index(k) if k in known else k for k in keep.ravel().tolist()]
        if not all(type(place) is int and -p <= place < p for place in places):
            raise ValueError(
                f"keep must be a mask, indices or column names of the {p} features; got "
                f"{self.keep!r}."
            )
        return np.unique(np.array(places, dtype=np.intp) % p)

    def _count(self, model: Model, data: Data) -> int:
        count, p, kept = self.n_features_to_select, self.n_features_in_, self._kept()
        if isinstance(count, float) and 0 < count < 1:
            count = max(int(count * p), 1)
        check_count("n_features_to_select, unless it is a share in (0, 1),", count, 1, ["auto"])
        if not isinstance(count, Integral):
            search = BestSubset(model, max(len(kept), 1), kept, self.ridge, self.tol)
            return search.choose_count(data.total)
        if count < len(kept):
            raise ValueError(f"keep has {len(kept)} features, but n_features_to_select={count}.")
        if count > p:
            message = f"n_features_to_select={count} exceeds the {p} features, so all are kept."
            warn(message)
        return min(int(count), p)

    def _solve(self, model: Model, settings: Settings, start: Array | None) -> None:
        problem = model, self.n_features_, self._kept(), float(self.ridge)
        tuned = settings.solver == "coordinate"
        surrogate = BestSubset(*problem, settings.tol) if tuned else Screening(*problem)
        first = model.null if start is None else surrogate.project(start)
        if isinstance(surrogate, BestSubset):
            result, point = settings.run_exact(surrogate, first)
            rho, step_size = surrogate.rho, 1.0
        else:
            result, point = settings.run_first_order(surrogate, first, model.lipschitz)
            rho, step_size = result.inverse_step, model.lipschitz / result.inverse_step
        self._set_coefficients(*model.to_user(point.x))
        self.support_ = np.isin(np.arange(self.n_features_in_), surrogate.selection(point))
        diagnostics = self._diagnose(surrogate, point, result.status, rho, result.residual)
        self._store(result, diagnostics, settings.solver, step_size)
        if _classifies(self) and is_separated(model, surrogate.penalty, point):
            warn_of_separation()

    def _diagnose(
        self, surrogate: Screening, point: SmoothPoint, status: str, rho: float, residual: float
    ) -> Diagnostics:
        model = surrogate.model
        gradient = np.where(model.per_coordinate(self.support_, True), point.gradient, 0.0)
        gap = surrogate.penalty.stationarity_gap(point.x, gradient) / model._unit
        return Diagnostics(status, rho, residual, gap, int(np.count_nonzero(self.coef_)), True)

    def _recheck(self, X: Matrix, y: Any, sample_weight: Any) -> Diagnostics:
        model = self._model(X, y, sample_weight, False)[1]
        surrogate = Screening(model, self.n_features_, self._kept(), float(self.ridge))
        point = model.stored_point(self.coef_, self.intercept_)
        rho = float(self.diagnostics_.inverse_step)
        residual = surrogate.residual(point, rho)
        return self._diagnose(surrogate, point, self._rechecked_status(residual), rho, residual)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def predict(self, X: Matrix) -> Array:
        """The predicted mean, or class, of each row of X, which has all the features."""
        check_is_fitted(self)
        if _classifies(self):
            return self._predict(X, partial(predicted_labels, self.classes_))
        return self._predict(X, poisson_mean) if self.loss == "poisson" else self._predict(X)

    def transform(self, X: Matrix) -> Matrix:
        """The selected columns of X. They stay lazy if X is a Dask collection."""
        if not is_dask(X):
            return super().transform(X)
        columns = self.get_support(indices=True)
        return map_rows(self._rows_to_predict(X), partial(np.take, indices=columns, axis=1))

    @available_if(_classifies)
    def decision_function(self, X: Matrix) -> Array:
        """The log-odds of the second class."""
        return self._predict(X)

    @available_if(_classifies)
    def predict_proba(self, X: Matrix) -> Array:
        """The probability of each class."""
        return self._predict(X, probabilities)

    def score(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R², or the accuracy with "log_loss"."""
        metric = accuracy_score if _classifies(self) else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))
