"""Displays in scikit-learn's style. They need matplotlib, from the ``plot`` extra.

Each class keeps what it draws, so `plot` can draw it again on other axes. After plotting, `ax_`
and `figure_` hold the axes and the figure.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._input.features import check_rows_to_predict
from ._input.inputs import Inputs
from ._util.checks import as_numbers, check_count, check_flag
from ._util.typing import Array, Matrix
from .design import as_source

__all__ = ["CVDisplay", "ConvergenceDisplay", "IntervalDisplay", "OutlierDisplay", "PathDisplay"]


class _Display:
    def _begin(self, ax: Any, xlabel: str, ylabel: str) -> Any:
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Plots need matplotlib, from the `plot` extra.") from error
            ax = pyplot.subplots(layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        ax.set(xlabel=xlabel, ylabel=ylabel)
        _plain(ax.xaxis.label)
        return ax


def _plain(text: Any) -> None:
    """Show a text as it is. Dollar signs in a name would otherwise start a formula."""
    text.set(parse_math=False, usetex=False)


def _legend(ax: Any, named: Sequence[Any], **options: Any) -> None:
    """A legend that begins with the `named` lines, even those whose names start with "_"."""
    handles = [*named, *(h for h in ax.get_legend_handles_labels()[0] if h not in named)]
    if handles:
        legend = ax.legend(handles, [""] * len(handles), frameon=False, fontsize="small", **options)
        for text, handle in zip(legend.get_texts(), handles):
            text.set_text(handle.get_label())
            _plain(text)


def _levels_axis(ax: Any, alphas: Array, chosen: float | None) -> None:
    """Alphas fall from left to right, as the path walks them."""
    if alphas.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=alphas[alphas > 0].min(initial=1.0))
    if not ax.xaxis_inverted():
        ax.invert_xaxis()
    if chosen is not None:
        ax.axvline(chosen, color="black", linestyle="--", linewidth=1, label="chosen alpha")


def _fitted(estimator: Any, attribute: str, kind: str) -> Any:
    """The estimator, or the one inside a search or pipeline, that has an attribute."""
    check_is_fitted(estimator)
    while not hasattr(estimator, attribute):
        if isinstance(estimator, Pipeline):
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise ValueError(f"This display needs {kind}; got {type(estimator).__name__}.")
    return estimator


class PathDisplay(_Display):
    """The coefficients against alpha. Fits that are not locally convex are shaded.

    Parameters
    ----------
    path : skbregman.model_selection.RegularizationPath
    alpha : float, optional
        An alpha to mark.
    """

    def __init__(self, path: Any, alpha: float | None = None) -> None:
        self.path, self.alpha = path, alpha

    @classmethod
    def from_estimator(cls, search: Any, **options: Any) -> PathDisplay:
        """Draw the path of a fitted PathCV, with the options of :meth:`plot`."""
        search = _fitted(search, "path_", "a PathCV")
        return cls(search.path_, search.alpha_).plot(**options)

    def plot(
        self,
        ax: Any = None,
        *,
        feature_names: Sequence[str] | None = None,
        max_labels: int = 8,
        output: int = 0,
        by_group: bool = True,
    ) -> PathDisplay:
        """Draw the path.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        feature_names : sequence of str, optional
            By default those of the data.
        max_labels : int, default=8
            How many features to colour and name: those that enter first.
        output : int, default=0
            The class or response to draw, if there are several.
        by_group : bool, default=True
            Whether a path with `feature_groups` gets one line for each group, its norm. The names
            are then those of the groups.
        """
        check_count("max_labels", max_labels, 0)
        check_flag("by_group", by_group)
        path, alphas = self.path, self.path.alphas
        coefs, names, label = path.coefs, path.feature_names, "coefficient"
        if by_group and path.groups is not None:
            coefs, names, label = path.group_norms, path.groups, "norm of the group"
        coefs = coefs if coefs.ndim == 2 else coefs[:, output]
        names = names if feature_names is None else feature_names
        if names is not None and len(names) != coefs.shape[1]:
            raise ValueError(f"feature_names must have {coefs.shape[1]} names; got {len(names)}.")
        used = np.flatnonzero(coefs.any(axis=0))
        used = used[
            np.lexsort((-np.abs(coefs[:, used]).sum(axis=0), (coefs[:, used] != 0).argmax(axis=0)))
        ]
        ax = self._begin(ax, "alpha", label)
        if len(used) > max_labels:
            ax.plot(alphas, coefs[:, used[max_labels:]], color="0.75", linewidth=0.7)
        lines = [
            ax.plot(alphas, coefs[:, j], label=f"x{j}" if names is None else str(names[j]))[0]
            for j in used[:max_labels]
        ]
        if not path.locally_convex.all():
            shade = {
                "color": "tab:red",
                "alpha": 0.08,
                "linewidth": 0,
                "label": "not locally convex",
            }
            ax.fill_between(
                alphas, 0, 1, ~path.locally_convex, transform=ax.get_xaxis_transform(), **shade
            )
        _levels_axis(ax, alphas, self.alpha)
        _legend(ax, lines, loc="center left", bbox_to_anchor=(1, 0.5))
        return self


def _describe(parameters: dict[str, Any]) -> str:
    """A setting, in a few words for a legend."""
    words = [
        f"{name.rpartition('__')[2]}={f'{value:.3g}' if isinstance(value, float) else value}"
        for name, value in parameters.items()
        if value is not None
    ]
    return textwrap.shorten(", ".join(words), 60, placeholder="…") or "defaults"


class CVDisplay(_Display):
    """The score at each alpha, with its standard error, and the size of its model.

    Parameters
    ----------
    cv_results : dict
        The `cv_results_` of a PathCV.
    alpha : float, optional
        An alpha to mark.
    grid_results : dict, optional
        The `grid_results_` of a PathCV. Each of its settings gets a curve. The error band and the
        sizes are those of `cv_results`.
    """

    def __init__(
        self,
        cv_results: dict[str, Array],
        alpha: float | None = None,
        *,
        grid_results: dict[str, Any] | None = None,
    ) -> None:
        self.cv_results, self.alpha, self.grid_results = cv_results, alpha, grid_results

    @classmethod
    def from_estimator(cls, search: Any, *, ax: Any = None) -> CVDisplay:
        """Draw the scores of a fitted PathCV."""
        search = _fitted(search, "path_", "a PathCV")
        return cls(search.cv_results_, search.alpha_, grid_results=search.grid_results_).plot(ax)

    def plot(self, ax: Any = None) -> CVDisplay:
        """Draw the scores, on new axes or on `ax`."""
        results, alphas = self.cv_results, self.cv_results["alpha"]
        criterion = next((name for name in ("bic", "ebic") if name in results), None)
        label = f"{criterion.upper()} (lower is better)" if criterion else "held-out score"
        ax, key = self._begin(ax, "alpha", label), criterion or "mean_test_score"
        curves = [(criterion.upper() if criterion else "mean over folds", results)]
        if several := self.grid_results is not None and len(self.grid_results["params"]) > 1:
            grid = self.grid_results or {}
            curves = list(zip(map(_describe, grid["params"]), grid["cv_results"]))
        for name, curve in curves:
            values = np.where(np.isfinite(curve[key]), curve[key], np.nan)
            chosen = curve is results
            (line,) = ax.plot(curve["alpha"], values, label=name, linewidth=2 if chosen else 1)
            if chosen and not criterion:
                low, high = values - results["sem_test_score"], values + results["sem_test_score"]
                style = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
                ax.fill_between(alphas, low, high, label="standard error", **style)
        _levels_axis(ax, np.concatenate([curve["alpha"] for _, curve in curves]), self.alpha)
        marks = np.unique(np.linspace(0, len(alphas) - 1, 4 if several else 7).astype(np.intp))
        top = ax.secondary_xaxis("top")
        top.set_xticks(alphas[marks], results["support_size"][marks])
        top.set_xticks([], minor=True)
        top.set_xlabel("nonzero coefficients" + several * " of the chosen setting")
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 2}
        _legend(ax, [], **(below if several else {}))
        return self


class ConvergenceDisplay(_Display):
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
        return cls(_fitted(estimator, "history_", "an skbregman estimator").history_).plot(ax)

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
        _legend(ax, [])
        return self


class OutlierDisplay(_Display):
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
        model = _fitted(estimator, "robust_weights_", "a TukeyRegressor")
        residuals = (as_numbers("y", y).ravel() - model.predict(X)) / model.scale_
        used = np.flatnonzero(model.coef_ if model.coef_.any() else model.feature_scale_)[:1000]
        columns = as_source(check_rows_to_predict(model, X)).matrix[:, used]
        columns = columns.toarray() if hasattr(columns, "toarray") else columns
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
                _plain(note)
        ax.margins(x=0.1)
        _legend(ax, [])
        return self


class IntervalDisplay(_Display):
    """Each feature's estimate with its interval, beside the fit's own coefficient.

    Parameters
    ----------
    summary : skbregman.inference.Summary
    """

    def __init__(self, summary: Any) -> None:
        self.summary = summary

    def plot(self, ax: Any = None, *, max_features: int = 25) -> IntervalDisplay:
        """Draw up to `max_features` of those with the smallest p-values, the largest effect on top.

        An arrow at the edge marks an end that is infinite.
        """
        check_count("max_features", max_features)
        table = self.summary
        shown = np.argsort(table.p_value, kind="stable")[:max_features]
        shown = shown[np.argsort(table.estimate[shown], kind="stable")]
        ax = self._begin(ax, "coefficient", "")
        rows = np.arange(len(shown), dtype=np.intp)
        ax.axvline(0, color="0.6", linewidth=1)
        ax.plot(table.estimate[shown], rows, "o", color="tab:blue", label="estimate")
        ax.plot(table.coef[shown], rows, "x", color="tab:orange", label="the fit's coefficient")
        ends = np.array([table.lower[shown], table.upper[shown]])
        ax.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]])
        ax.autoscale_view()
        lower, upper = np.clip(ends, *ax.set_xlim(ax.get_xlim()))
        ax.hlines(rows, lower, upper, label=f"{100 * table.level:g}% interval")
        for clipped, endless, arrow in zip((lower, upper), np.isinf(ends), "<>"):
            ax.plot(clipped[endless], rows[endless], arrow, color="tab:blue", clip_on=False)
        ax.set_yticks(rows, [str(name) for name in table.feature[shown]])
        for label in ax.get_yticklabels():
            _plain(label)
        if len(shown) < len(table):
            ax.set_ylabel(f"the {len(shown)} smallest p-values of {len(table)}")
        _legend(ax, [], loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
        return self
