"""QuantileScreener."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._input.data import Data
from .._input.features import check_rows_to_predict
from .._input.groups import FeatureGroups, check_groups, refuse_bounds_on_blocks
from .._input.repeats import Evidence
from .._input.validation import check_data
from .._util.checks import check_count, check_flag, check_number
from .._util.typing import Array, Matrix
from .._util.warnings import warn
from ..design import Access, is_dask, map_rows
from ..engine._core.certificate import Diagnostics
from ..engine._core.smooth import SmoothPoint
from ..engine._linear.linear_model import LinearModel
from ..engine._linear.separation import is_separated
from ..engine._models.best_subset.groups import GroupScreening, GroupSubset
from ..engine._models.best_subset.positive import PositiveSubset
from ..engine._models.best_subset.search import BestSubset, Screening
from ..engine._path.chance import Chance, numeric_pilot
from ..engine._path.criteria import Deviance
from ..families import ClassFamily, FullFamily, find_family, resolve_family
from ..penalties import MCP, make_penalty
from ._selector import Selector
from ._shared.base import LinearEstimator
from ._shared.docs import documented
from ._shared.fitted import Attributes, data_attributes, group_attributes, store
from ._shared.labels import encode_labels, predicted_labels, probabilities
from ._shared.reviews import warn_of_separation, warn_of_units, warn_of_vanishing_means
from ._shared.solvers import Choice, Solver

# Quantile thresholding ranks the coefficients by size, so a modest ratio of units misleads it.
UNEVEN_COLUMNS = 10.0


def _classifies(screener: QuantileScreener) -> bool:
    return isinstance(find_family(screener.loss), ClassFamily)


def _diagnostics(
    surrogate: Screening,
    point: SmoothPoint,
    support: Array,
    coef: Array,
    status: str,
    rho: float,
    residual: float,
) -> Diagnostics:
    model, size = surrogate.model, int(np.count_nonzero(coef))
    gradient = np.where(model.per_coordinate(support, True), point.gradient, 0.0)
    gap = surrogate.penalty.stationarity_gap(point.x, gradient) / model.gradient_unit
    objective = float(surrogate.objective(point))
    return Diagnostics(status, rho, residual, gap, size, True, objective=objective)


@documented
class QuantileScreener(Selector, LinearEstimator):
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
        The strength of a ridge penalty on the selected features.
    feature_groups : array-like of shape (n_features,), dict or callable, optional
        A label for each column, in order or :ref:`by name <by-name>`. q then counts
        :doc:`groups </groups>`, and `keep` keeps the whole group of each of its features. A
        factor is always selected whole, and counts as one feature.
    keep : array-like or dict, optional
        Indices, names or a mask of features that are always selected. They count towards q. A dict
        or a Series gives the mask by name.
    positive : bool, default=False
        Whether negative coefficients are forbidden. Some of the selected features may then have a
        coefficient of zero, and at most the ten smallest are tried for an exchange.
    {columns}
    {missing}
    solver : {"auto", "coordinate", "thresholding"}, default="auto"
        "thresholding" is the paper's iterative quantile thresholding. "auto" takes it if
        `step_size` or `acceleration` is set, and otherwise the exchange search, "coordinate".
        There ``acceleration=None`` leaves plain sweeps to refit each subset, except where least
        squares is solved directly.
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
    {groups_}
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

    _solvers: ClassVar[Mapping[str, Solver]] = {
        "coordinate": Solver(BestSubset),
        "thresholding": Solver(Screening, takes_steps=True, matrix_free=Screening),
    }

    def __init__(
        self,
        n_features_to_select: int | float | str = "auto",
        *,
        loss: str = "squared_error",
        ridge: float = 0.0,
        feature_groups: FeatureGroups = None,
        keep: ArrayLike | Mapping[str, bool] | None = None,
        positive: bool = False,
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

    n_features_to_select: Any
    feature_groups: FeatureGroups
    loss: str
    ridge: float
    keep: Any
    positive: bool
    classes_: Array
    support_: Array
    n_features_: int

    def __sklearn_tags__(self) -> Any:
        tags, family = super().__sklearn_tags__(), find_family(self.loss)
        tags.target_tags.required = True
        tags.target_tags.positive_only = family is not None and family.positive_only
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
        *,
        offset: ArrayLike | None = None,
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
        offset : array-like of shape (n_samples,), optional
            A known term of each row's linear predictor, such as the logarithm of an exposure.

        Returns
        -------
        self
        """
        with self._progress() as progress, np.errstate(all="ignore"):
            check_number("ridge", self.ridge)
            check_flag("positive", self.positive)
            self._check_parameters()
            choice = self._choose_solver(progress)
            data, model, classes = self._model(Data(X, y, sample_weight, offset=offset), reset=True)
            choice = self._suited(choice, data.X)
            known = data_attributes(data) | {"classes_": classes}
            count, start = self._count(model, data), self._start(model, coef_init, known)
            return store(self, known | self._solve(choice, data, model, count, start))

    def _family(self) -> FullFamily:
        return resolve_family(self.loss, ("squared_error", "log_loss", "poisson"))

    def _model(self, given: Data, reset: bool) -> tuple[Data, LinearModel, Array | None]:
        """The validated data, its loss as a function of the coefficients, and any classes."""
        family, classes = self._family(), None
        target = "labels" if _classifies(self) else "vector"
        data = check_data(self, given, reset=reset, access=Access.PRODUCTS, target=target)
        if self.positive and data.joint_columns is not None:
            refuse_bounds_on_blocks()
        data = self._with_whole_factors(data)
        if _classifies(self):
            data, classes = encode_labels(self, data, None, None if reset else self.classes_)
            if len(classes) > 2:
                raise ValueError(
                    f"Only binary classification is supported, and y has {len(classes)} "
                    "classes. SparseClassifier selects features for more."
                )
        loss = family.bind(data.y, data.weights, bool(self.fit_intercept), data.offset)
        return data, LinearModel.build(data.X, self._scaling(data), loss), classes

    def _with_whole_factors(self, data: Data) -> Data:
        """A factor is selected whole, so it is a group if it is not in a larger one."""
        if data.inputs.readings is None:
            return data
        factors = check_groups("columns", data.X, data.inputs)
        assert factors is not None
        if self.positive and factors.joint is not None:
            raise ValueError(
                "positive=True cannot be used with a factor of more than two categories, which is "
                "selected whole. Encode it as numbers first."
            )
        index = (data.groups or factors).partition.index
        if (index != index[factors.partition.first][factors.partition.index]).any():
            raise ValueError("feature_groups cannot split a factor, which is selected whole.")
        return replace(data, groups=data.groups or factors)

    def _kept(self, data: Data) -> Array:
        """The columns of the model that are always selected."""
        inputs, p = data.inputs, data.inputs.count
        if (mapping := inputs.as_mapping(self.keep)) is not None:
            if not all(value in (True, False) for value in mapping.values()):
                raise ValueError(f"keep must give True or False for each name; got {self.keep!r}.")
            return np.flatnonzero(inputs.by_column("keep", mapping, False))
        keep = np.asarray([] if self.keep is None else self.keep)
        if keep.dtype == bool and keep.shape == (p,):
            return np.flatnonzero(keep[inputs.owners])
        known = [] if inputs.names is None else inputs.labels
        places = [known.index(k) if k in known else k for k in keep.ravel().tolist()]
        if not all(type(place) is int and -p <= place < p for place in places):
            raise ValueError(
                f"keep must be a mask, indices or column names of the {p} features; got "
                f"{self.keep!r}."
            )
        return np.flatnonzero(np.isin(inputs.owners, np.array(places, dtype=np.intp) % p))

    def _surrogate(self, kind: type[Screening], model: LinearModel, count: int, data: Data) -> Any:
        kept = self._kept(data)
        if (groups := data.joint_columns) is not None:
            kind = GroupSubset if kind is BestSubset else GroupScreening
            kept = groups.entries(np.unique(groups.index[kept]))
        elif self.positive and kind is BestSubset:
            kind = PositiveSubset
        return kind(model, count, kept, float(self.ridge), self.tol, self.positive)

    def _count(self, model: LinearModel, data: Data) -> int:
        count, p, kept = self.n_features_to_select, data.X.shape[1], self._kept(data)
        unit = "features"
        if (groups := data.joint_columns) is not None:
            p, kept, unit = groups.count, np.unique(groups.index[kept]), "groups"
        if isinstance(count, float) and 0 < count < 1:
            count = max(int(count * p), 1)
        check_count("n_features_to_select, unless it is a share in (0, 1),", count, 1, ["auto"])
        if not isinstance(count, Integral):
            if data.X.matrix_free:
                raise ValueError(
                    f"X is {data.X.kind}, so n_features_to_select must be a number. "
                    "SparseRegressor can choose how many features to keep."
                )
            search = self._surrogate(BestSubset, model, max(len(kept), 1), data)
            data.warn_if_heavy("n_features_to_select='auto'")
            deviance = self._deviance(model, search.penalty.bounds, data.evidence)
            return search.choose_count(deviance, data.evidence.size)
        if count < len(kept):
            raise ValueError(f"keep has {len(kept)} {unit}, but n_features_to_select={count}.")
        if count > p:
            message = f"n_features_to_select={count} exceeds the {p} {unit}, so all are kept."
            warn(message)
        return min(int(count), p)

    def _deviance(self, model: LinearModel, bounds: Array | None, evidence: Evidence) -> Deviance:
        if _classifies(self):
            return Deviance.of_likelihood(model, evidence.size)
        penalty = make_penalty(MCP, model.penalty_weights(1.0), bounds=bounds, blocks=model.blocks)
        pilot = model.null if model.loss.quadratic else numeric_pilot(model, penalty, evidence)
        return Chance(model, penalty, evidence, pilot).deviance()

    def _solve(
        self, choice: Choice, data: Data, model: LinearModel, count: int, start: Array | None
    ) -> Attributes:
        surrogate: Screening = self._surrogate(choice.run, model, count, data)
        first = model.null if start is None else surrogate.project(start)
        result, point, rho, step_size = surrogate.run(first, choice.settings)
        (coef,), (intercept,) = model.to_user(point.x)
        support = np.isin(np.arange(len(coef), dtype=np.intp), surrogate.selection(point))
        verdict = result.status, rho, result.residual
        diagnostics = _diagnostics(surrogate, point, support, coef, *verdict)
        attributes = choice.report(result, diagnostics, step_size)
        if _classifies(self) and is_separated(model, surrogate.penalty, point):
            warn_of_separation()
        warn_of_vanishing_means(model, surrogate.penalty, point)
        if choice.run is not BestSubset:
            warn_of_units(model.design, choice.name, UNEVEN_COLUMNS)
        shown = replace(data, groups=None) if self.feature_groups is None else data
        attributes |= group_attributes(shown, model.features(point.x), coef)
        support = data.inputs.largest(support)
        selection = {"support_": support, "n_features_": int(support.sum())}
        return attributes | selection | {"coef_": coef, "intercept_": float(intercept)}

    def _recheck(self, given: Data) -> Diagnostics:
        data, model, _ = self._model(given, reset=False)
        support = self.support_[data.inputs.owners]
        surrogate = self._surrogate(Screening, model, model.design.count_groups(support), data)
        point = model.stored_point(self.coef_, self.intercept_)
        rho = float(self.diagnostics_.inverse_step)
        residual = surrogate.residual(point, rho)
        status = self._rechecked_status(residual)
        return _diagnostics(surrogate, point, support, self.coef_, status, rho, residual)

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The predicted mean, or class, of each row of X, which has all the features."""
        check_is_fitted(self)
        if _classifies(self):
            return self._predict(X, partial(predicted_labels, self.classes_), offset)
        return self._predict(X, self._family().mean, offset)

    def transform(self, X: Matrix) -> Matrix:
        """The selected columns of X. They stay lazy if X is a Dask collection."""
        if not is_dask(X):
            return super().transform(X)
        columns = self.get_support(indices=True)
        return map_rows(check_rows_to_predict(self, X), partial(np.take, indices=columns, axis=1))

    @available_if(_classifies)
    def decision_function(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The log-odds of the second class."""
        return self._predict(X, offset=offset)

    @available_if(_classifies)
    def predict_proba(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The probability of each class."""
        return self._predict(X, probabilities, offset)
