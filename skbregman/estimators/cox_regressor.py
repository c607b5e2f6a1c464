"""CoxRegressor."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._input.alignment import warn_if_reordered
from .._input.data import Data
from .._input.groups import FeatureGroups
from .._input.survival import check_labels, split_survival
from .._input.validation import check_target, check_weights
from .._util.checks import check_choice, check_number
from .._util.typing import Array, Bound, Matrix, PenaltyWeights
from .._util.warnings import warn
from ..design import Access, read_in_step, within_variances
from ..engine._linear.linear_model import LinearModel
from ..families import Calibration, Cox, RiskSets
from ..penalties import ThresholdingRule
from ._curves import Baseline, Curves
from ._shared.docs import documented
from ._shared.penalized import PenalizedRegressor
from ._shared.problem import Prepared, Problem
from ._shared.solvers import Choice
from ._shared.survival import SURVIVAL, cox_loss


@documented
class CoxRegressor(PenalizedRegressor):
    """Cox's proportional hazards model of survival times, with a sparsity penalty.

    The hazard of a row is a baseline, which depends only on time, times ``exp(xᵀβ)``. The fit
    minimises minus the log partial likelihood over the total weight, plus the penalty of each
    standardised coefficient. With ``ties="breslow"`` and ``penalty="l1"`` this is the objective of
    glmnet. :ref:`survival` describes the forms of y.

    Parameters
    ----------
    {alpha}
    ties : {"efron", "breslow"}, default="efron"
        The rule for events at one time. Efron's is the more accurate. It counts the tied rows, as
        R's ``coxph`` does, so under it a weight of two on an event is not two copies of its row.
    {penalty}
    {ridge}
    {feature_groups}
    {penalty_weights}
    {positive}
    {bounds}
    standardize : bool, default=True
        Whether columns are compared at unit scale. `coef_` is in the units of X either way.
    {missing}
    {solver}
    {steps}
    {warm_start}
    {verbose}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The logarithm of the hazard ratio for one unit of each feature.
    intercept_ : float
        Zero, since the baseline hazard takes its place.
    strata_ : ndarray
        If the fit had `strata`, their sorted labels.
    event_times_, event_strata_ : ndarray
        The distinct event times of one stratum after another, and each one's place in `strata_`.
    log_cumulative_hazard_ : ndarray
        At each of those times, the logarithm of the cumulative hazard of a row of zeros.
    {groups_}
    {alpha_}
    ridge_ : float
        The ridge used.
    {certificate}

    Warns
    -----
    skbregman.exceptions.DegenerateFitWarning
        If the partial likelihood has no finite maximum in coefficients that are no longer shrunk.

    Examples
    --------
    >>> import numpy as np
    >>> from skbregman import CoxRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 500))
    >>> time = rng.exponential(np.exp(X[:, 42] - X[:, 7]))
    >>> y = np.column_stack([np.minimum(time, 3), time < 3])
    >>> model = CoxRegressor().fit(X, y)
    >>> np.flatnonzero(model.coef_).tolist()
    [7, 42]
    >>> model.predict_survival(X[:5], [0.5, 1, 2]).shape
    (5, 3)
    """

    _kind, _target = SURVIVAL, "survival"
    # This is not a parameter.
    fit_intercept = False

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        ties: str = "efron",
        penalty: str | ThresholdingRule = "mcp",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        ridge: float | str = "auto",
        feature_groups: FeatureGroups = None,
        penalty_weights: PenaltyWeights = None,
        penalty_scale: float | str = "auto",
        positive: bool = False,
        bounds: tuple[Bound, Bound] | None = None,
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

    ties: str
    ridge: float | str
    ridge_: float
    _undecided = ("ridge",)
    # Fits of version 0.2 took any times as the numbers that they are stored as.
    _added_attributes: ClassVar[dict[str, Any]] = {"_time_kind": "stored"}
    _time_kind: str
    strata_: Array
    event_times_: Array
    event_strata_: Array
    log_cumulative_hazard_: Array

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("ties", self.ties, ("efron", "breslow"))
        check_number("ridge", self.ridge, options=["auto"])

    def _access(self) -> Access:
        return Access.COLUMNS

    def _calibrate(self, data: Data) -> Calibration:
        """If the library chooses alpha, the columns are standardised within any strata."""
        if data.strata is None or self.alpha != "auto" or not self.standardize:
            return Calibration({"_column_moments": None})
        center, total, within = within_variances(data.X, data.weights, data.strata)
        scale = np.sqrt(np.where(within > 0, within, total))
        return Calibration({"_column_moments": np.array([center, scale])})

    def _model(self, data: Data, calibration: Calibration) -> Prepared:
        family = Cox(self.ties == "efron")
        if not len((loss := cox_loss(family, data)).sets.times):
            raise ValueError(
                "y has no events of positive weight: every time is censored, so there is nothing "
                "to fit. The event column must be 1, or True, where the event was seen."
            )
        moments = calibration.estimates.get("_column_moments")
        scaling = self._scaling(data)._replace(shift_free=True, moments=moments)
        model = LinearModel.build(data.X, scaling, loss)
        return Prepared(data, family, model, calibration)  # type: ignore[arg-type]

    def _problem(self, prepared: Prepared, choice: Choice) -> Problem:
        return super()._problem(prepared, choice).with_ridge(self.ridge)

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        coef_init: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> CoxRegressor:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples, 2) or (n_samples, 3), or a structured array
            The columns (time, event) or (start, stop, event), where the event is 1 if it was seen
            and 0 if the time is censored. In a structured array, the boolean field is the event.
        sample_weight : array-like of shape (n_samples,), optional
            A weight counts as that many copies of its row, except in Efron's rule for ties.
        coef_init : array-like of shape (n_features,), optional
            A start, in the units of `coef_`. It overrides `warm_start`.
        offset : array-like of shape (n_samples,), optional
            A known term of each row's log-hazard.
        strata : array-like of shape (n_samples,), optional
            A label for each row. Each label has a baseline hazard of its own.

        Returns
        -------
        self
        """
        return self._fit(Data(X, y, sample_weight, offset=offset, strata=strata), coef_init)

    def predict(self, X: Matrix, *, offset: ArrayLike | None = None) -> Array:
        """The risk score ``X @ coef_ + offset``. A higher one means an earlier event."""
        return self._predict(X, offset=offset)

    def _stratum_indices(self, strata: ArrayLike | None, n_rows: int) -> Array:
        known = getattr(self, "strata_", None)
        if (known is None) != (strata is None):
            had = "no strata, so leave them out" if known is None else "strata, so pass strata="
            raise ValueError(f"The fit had {had}.")
        if known is None:
            return np.zeros(n_rows, dtype=np.intp)
        labels, codes = np.unique(check_labels("strata", strata, n_rows), return_inverse=True)
        places = {label: k for k, label in enumerate(known.tolist())}
        if unknown := [label for label in labels.tolist() if label not in places]:
            raise ValueError(f"The fit has no baseline hazard for the strata {unknown[:10]}.")
        return np.array([places[label] for label in labels.tolist()], dtype=np.intp)[codes]

    def predict_survival(
        self,
        X: Matrix,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Array:
        """The probability that each row has had no event up to, and at, each time.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Features that are taken to hold at all times.
        times : array-like of shape (n_times,)
            Numbers, durations or dates, as in the fit. A curve falls at the event times of the fit,
            and is flat after the last.
        strata : array-like of shape (n_samples,), optional
            Needed if the fit had strata.
        offset : array-like of shape (n_samples,), optional

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._curves(X, strata, offset, survival=True).at(times)

    def _curves(self, X: Matrix, strata: Any, offset: Any, survival: bool) -> Curves:
        X, strata, offset = read_in_step(X, strata, offset)
        scores = np.asarray(self.predict(X, offset=offset))
        steps = self.event_times_, self.event_strata_, self.log_cumulative_hazard_
        codes = self._stratum_indices(strata, len(scores))
        return Curves(Baseline(*steps, self._time_kind), scores, codes, survival)

    def predict_survival_function(
        self,
        X: Matrix,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """Each row's survival curve, in the form that scikit-survival's scorers call.

        Parameters
        ----------
        X, strata, offset
            As for :meth:`predict_survival`.
        return_array : bool, default=False
            Whether to give the curves' values at `unique_times_`, with a row for each row of X.

        Returns
        -------
        ndarray of shape (n_samples,)
            Functions that take a time or a list of times. Each has the times of its steps in ``x``,
            and its values there in ``y``.
        """
        return self._curves(X, strata, offset, survival=True).functions(return_array)

    def predict_cumulative_hazard_function(
        self,
        X: Matrix,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """Minus the logarithm of :meth:`predict_survival_function`, in the same form."""
        return self._curves(X, strata, offset, survival=False).functions(return_array)

    @property
    def unique_times_(self) -> Array:
        """The distinct event times of all the strata, in order."""
        return np.unique(self.event_times_)

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance: 1 if the risk scores order the events rightly, and 0.5 by chance.

        Each event is paired with every row of its stratum that is at risk then, and has no event at
        that time. A pair weighs the product of its weights, and counts as half if its scores tie.
        """
        X, y, sample_weight, offset, strata = read_in_step(X, y, sample_weight, offset, strata)
        warn_if_reordered(X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
        scores = np.asarray(self._scored_predictions(X, offset))
        y, n = check_target(self, y, "survival"), len(scores)
        if len(y) != n:
            raise ValueError(f"Found inconsistent numbers of samples: {n} in X and {len(y)} in y.")
        if strata is None and hasattr(self, "strata_"):
            warn("The fit had strata, but score was given none, and compares rows across them.")
        sets = RiskSets(
            *split_survival(y), None if strata is None else check_labels("strata", strata, n)
        )
        weights = check_weights(1.0 if sample_weight is None else sample_weight, n)
        return sets.concordance(scores, weights)
