"""Displays of how one fit converged, and of the rows that it rejects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.features import check_rows_to_predict
from .._input.inputs import Inputs
from .._util.checks import as_numbers, check_count
from .._util.typing import Array, Matrix
from ..design import as_source
from ._base import Display, add_legend, fitted_part, plain


class ConvergenceDisplay(Display):
    """The residual, and the running mean of the optimisation error against its 1/T bound.

    After T plain steps that mean is at most the total decrease over T. Accelerated steps need not
    obey the bound.

    Parameters
    ----------
    history : numpy.recarray
        The `history_` of an estimator, or the `history` of an engine result.
    """

    def __init__(self, history: np.recarray) -> None:
        self.history = history

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> ConvergenceDisplay:
        """Draw the history of a fitted estimator."""
        return cls(fitted_part(estimator, "history_", "an skbregman estimator").history_).plot(ax)

    def plot(self, ax: Any = None) -> ConvergenceDisplay:
        """Draw the history, on new axes or on `ax`."""
        history, ax = self.history, self._begin(ax, "iteration T", "size")
        steps, marker = (
            np.arange(1, len(history) + 1, dtype=np.intp),
            "o" if len(history) < 30 else None,
        )
        for values, style, label in (
            (np.cumsum(history["error"]) / steps, "-", "mean optimisation error"),
            (history["decrease"].sum() / steps, "k--", "bound: total decrease / T"),
            (history["residual"], "-", "fixed-point residual"),
        ):
            ax.plot(steps, np.where(values > 0, values, np.nan), style, marker=marker, label=label)
        ax.set(xscale="log", yscale="log")
        add_legend(ax, [])
        return self


class OutlierDisplay(Display):
    """Each row's scaled residual against its distance from the bulk in the selected features.

    Rows high or low are outliers in y. Rows far to the right have leverage, which is harmless only
    inside the band.

    Parameters
    ----------
    distances, residuals : ndarray
        For each row, the root mean square of its standardised features, and its residual over the
        scale.
    cutoff : float
        The size of residual from which a row is rejected.
    labels : sequence, optional
        The names of the rows. By default their positions.
    feature_names : sequence of str, optional
        The features behind `distances`.
    """

    def __init__(
        self,
        distances: Array,
        residuals: Array,
        cutoff: float,
        labels: Sequence[Any] | None = None,
        feature_names: Sequence[str] | None = None,
    ) -> None:
        self.distances, self.residuals, self.cutoff = distances, residuals, cutoff
        self.labels, self.feature_names = labels, feature_names

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Matrix, y: ArrayLike, **options: Any
    ) -> OutlierDisplay:
        """Draw the rows of X and y under a fitted TukeyRegressor, with the options of :meth:`plot`.

        A data frame's index names the rows. For a pipeline, X is what its last step receives.
        """
        model = fitted_part(estimator, "robust_weights_", "a TukeyRegressor")
        residuals = (as_numbers("y", y).ravel() - model.predict(X)) / model.scale_
        used = np.flatnonzero(model.coef_ if model.coef_.any() else model.feature_scale_)[:1000]
        columns = as_source(check_rows_to_predict(model, X)).select(used)
        squares = ((columns - model.feature_center_[used]) / model.feature_scale_[used]) ** 2
        names = Inputs.of(vars(model)).column_names
        return cls(
            np.sqrt(squares.sum(axis=1) / max(len(used), 1)),
            residuals,
            model.tuning,
            list(X.index) if hasattr(X, "iloc") else None,
            None if names is None else list(names[used]),
        ).plot(**options)

    def plot(self, ax: Any = None, *, max_labels: int = 8) -> OutlierDisplay:
        """Draw the rows, and name up to `max_labels` of the worst that do not overlap."""
        check_count("max_labels", max_labels, 0)
        names = self.feature_names
        where = ", ".join(names) if names and len(names) <= 4 else "the selected features"
        ax = self._begin(ax, f"robust distance in {where}", "residual / scale")
        x, y = self.distances, self.residuals
        rejected = np.abs(y) >= self.cutoff
        ax.axhspan(-self.cutoff, self.cutoff, color="0.93", zorder=0)
        ax.scatter(x[~rejected], y[~rejected], s=14, label="kept")
        ax.scatter(x[rejected], y[rejected], s=24, marker="x", color="tab:red", label="rejected")
        named: list[int] = []
        for row in np.argsort(-np.abs(y))[: np.count_nonzero(rejected)]:
            close = (np.abs(x[named] - x[row]) < 0.06 * np.ptp(x)) & (
                np.abs(y[named] - y[row]) < 0.04 * np.ptp(y)
            )
            if len(named) < max_labels and not close.any():
                named.append(row)
                text = str(row if self.labels is None else self.labels[row])
                note = ax.annotate(
                    text,
                    (x[row], y[row]),
                    (5, 0),
                    textcoords="offset points",
                    va="center",
                    fontsize="small",
                )
                plain(note)
        ax.margins(x=0.1)
        add_legend(ax, [])
        return self
