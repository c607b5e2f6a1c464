"""A table of effects, with intervals and p-values."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from .._input.data import Data
from .._util.checks import check_choice, check_number, check_verbose
from .._util.progress import Progress
from .._util.stored import Restorable
from .._util.typing import Array, Matrix
from ._ordinary import Effects, ordinary_effects
from ._posterior import Posterior
from ._subject import Subject, subject_of

if TYPE_CHECKING:
    from ..plotting import IntervalDisplay

COLUMNS = ("coef", "estimate", "standard_error", "lower", "upper", "p_value")
# A longer table is printed as its rows with the smallest p-values.
PRINTED_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Restorable):
    """What :func:`summary` returns. Each array has an entry for each feature, in the order of X.

    Attributes
    ----------
    feature : ndarray of str
        The names, or "x0" onwards if the columns had none.
    coef : ndarray
        The fit's own coefficients, which its penalty may have shrunk.
    estimate, standard_error : ndarray
        The effect without that shrinkage, in the same units. The error is infinite for a feature
        that is constant or excluded.
    lower, upper : ndarray
        The ends of each interval. An end is infinite if the data puts no bound on that side.
    p_value : ndarray
        For the hypothesis that the coefficient is zero. It does not allow for testing many.
    level : float
        The share of the intervals that should hold the true coefficient.
    features : {"selected", "all"}
    method : {"maximum likelihood", "model average"}
    """

    feature: Array
    coef: Array
    estimate: Array
    standard_error: Array
    lower: Array
    upper: Array
    p_value: Array
    level: float
    features: str
    method: str

    def __len__(self) -> int:
        return len(self.feature)

    def _cells(self) -> list[list[str]]:
        shown = np.sort(np.argsort(self.p_value, kind="stable")[:PRINTED_ROWS])
        rows = [
            [str(self.feature[j]), *(f"{getattr(self, name)[j]:.4g}" for name in COLUMNS)]
            for j in shown
        ]
        return [["feature", *COLUMNS], *rows]

    def _notes(self) -> list[str]:
        notes = [f"{100 * self.level:g}% intervals, by {self.method}."]
        if len(self) > PRINTED_ROWS:
            notes += [f"These are the {PRINTED_ROWS} smallest p-values of {len(self)}."]
        if self.features != "all":
            selected = "They do not allow for the features having been selected."
            notes += [selected if len(self) else "The fit selected no feature."]
        return notes

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]) for name, *row in cells
        ]
        return "\n".join([*lines, *self._notes()])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * len(self)], self._cells())
        )
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table>{table}</table><p>{' '.join(self._notes())}</p>"

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, with a row for each feature. It needs pandas."""
        import pandas

        return pandas.DataFrame({name: getattr(self, name) for name in ("feature", *COLUMNS)})

    def plot(self, **options: Any) -> IntervalDisplay:
        """Draw the table, with the options of :meth:`skbregman.plotting.IntervalDisplay.plot`."""
        from ..plotting import IntervalDisplay

        return IntervalDisplay(self).plot(**options)


def _intervals(
    subject: Subject, wanted: Array, level: float, progress: Progress
) -> tuple[Array, Array, str]:
    """The estimates, errors and two ends for the design's columns; the p-values; and the method."""
    problem, point, posterior = subject.problem, subject.point, None
    penalty, linear = problem.penalty.at(subject.alpha), problem.model.is_quadratic
    free = (penalty.ridges == 0) & ((penalty.weights == 0) | (penalty.level == 0))
    unpenalized = bool(free[penalty.weights < np.inf].all())
    if (effects := ordinary_effects(problem, point, unpenalized)) is None:
        posterior = Posterior(problem, point, np.random.RandomState(0), progress)
        effects = Effects(*posterior.effects(wanted), posterior.freedom)
    estimate, error = effects.estimate[wanted], effects.error[wanted]
    # Where the loss sets the noise, the t distribution is the normal one.
    freedom = effects.freedom if linear else np.inf
    deviations, sides = stdtrit(freedom, (1 + level) / 2), np.array([[-1], [1]])
    ends = estimate + sides * deviations * error
    if posterior is not None and not linear:
        # An end that faces zero stays, so that the interval agrees with the p-value.
        further = estimate + sides * deviations * error * posterior.reaches(wanted, deviations)
        ends = np.where(sides * ends > 0, further, ends)
    p_value = 2 * stdtr(freedom, -np.abs(estimate) / np.maximum(error, 1e-300))
    method = "maximum likelihood" if posterior is None else "model average"
    return np.vstack([estimate, error, ends]), p_value, method


def summary(
    fitted: Any,
    X: Matrix,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    level: float = 0.95,
    features: str = "selected",
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    verbose: int = 0,
) -> Summary:
    """Estimate the effects of features without the penalty's bias, and give intervals for them.

    An interval is for the feature's coefficient in the model of *all* the features. If the fit is
    unpenalised, or the rows are many, it is the usual one of maximum likelihood. Otherwise it rests
    on an average over sparse models. :doc:`/inference` says what is assumed.

    Parameters
    ----------
    fitted : estimator
        A fitted SparseRegressor with the squared or the Poisson loss, SparseClassifier with the log
        loss and two classes, or CoxRegressor; or a search or Pipeline that ends in one. It must
        have no feature groups or bounds. It is not changed.
    X, y, sample_weight : array-like
        As they were passed to ``fit``, or other rows of the same kind.
    level : float, default=0.95
        The share of the intervals that should hold the true coefficient.
    features : {"selected", "all"}, default="selected"
        Whether to report only the features with a nonzero coefficient. They get the same intervals
        either way, which **do not allow for their having been selected**.
    offset, strata : array-like of shape (n_samples,), optional
        Needed if the fit had them.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    Summary

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbregman import SparseRegressor
    >>> from skbregman.inference import summary
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> table = summary(SparseRegressor().fit(X, y), X, y, features="all")
    >>> table.feature[table.p_value < 0.01].tolist()
    ['sex', 'bmi', 'bp', 's5']
    """
    check_number("level", level, 0.0, 1.0, "()")
    check_choice("features", features, ("selected", "all"))
    check_verbose(verbose)
    with Progress("summary", verbose) as progress, np.errstate(all="ignore"):
        subject = subject_of(fitted, Data(X, y, sample_weight, offset=offset, strata=strata))
        model, wanted = subject.problem.model, np.flatnonzero(subject.coef)
        if features == "all":
            wanted = np.arange(len(subject.coef), dtype=np.intp)
        found, p_value, method = _intervals(subject, wanted, level, progress)
        found = np.where(np.isinf(found), found, found * model.design.factor[wanted])
    estimate, error, lower, upper = found
    names, coef = subject.names[wanted], subject.coef[wanted]
    return Summary(names, coef, estimate, error, lower, upper, p_value, level, features, method)
