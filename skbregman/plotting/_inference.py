"""Displays of which features can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import as_numbers, check_count
from .._util.typing import Array
from ._base import Display, add_legend, fitted_part, plain

# A legend names no more sets than there are colours.
NAMED_SETS = 10


def _label_ratios(ax: Any) -> None:
    """Plain numbers on a logarithmic axis, which stay apart however narrow or wide it is."""
    from matplotlib import ticker

    low, high = ax.get_xlim()
    steps = ticker.LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5) if high < 5 * low else steps)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


class IntervalDisplay(Display):
    """Each feature's estimate with its interval, beside the fit's own coefficient.

    Parameters
    ----------
    summary : skbregman.inference.Summary
    """

    def __init__(self, summary: Any) -> None:
        self.summary = summary

    def plot(self, ax: Any = None, *, max_features: int = 25) -> IntervalDisplay:
        """Draw up to `max_features` of those with the smallest p-values, the largest effect on top.

        An arrow at the edge marks an end that is infinite. Ratios are on a logarithmic axis. The
        categories of a factor stay together, with their reference on the right.
        """
        check_count("max_features", max_features)
        table = self.summary
        shown = np.argsort(table.p_value, kind="stable")[:max_features]
        shown = shown[np.argsort(table.estimate[shown], kind="stable")]
        if table.term is not None:
            places = {term: k for k, term in enumerate(table.term[shown])}
            shown = shown[np.argsort([places[term] for term in table.term[shown]], kind="stable")]
        ax = self._begin(ax, table.ratio or "coefficient", "")
        rows = np.arange(len(shown), dtype=np.intp)
        values = np.array([table.estimate, table.coef, table.lower, table.upper])[:, shown]
        endless = np.isinf(values) | ((values == 0) & bool(table.ratio))
        if table.ratio:
            ax.set_xscale("log")
        ax.axvline(1 if table.ratio else 0, color="0.6", linewidth=1)
        estimate, coef = np.where(endless, np.nan, values)[:2]
        ax.plot(estimate, rows, "o", color="tab:blue", label="estimate")
        ax.plot(coef, rows, "x", color="tab:orange", label="the fit's coefficient")
        ax.update_datalim([(end, 0) for end in values[~endless]])
        ax.autoscale_view()
        lower, upper = np.clip(values[2:], *ax.set_xlim(ax.get_xlim()))
        ax.hlines(rows, lower, upper, label=f"{100 * table.level:g}% interval")
        for clipped, open_, arrow in zip((lower, upper), endless[2:], "<>"):
            ax.plot(clipped[open_], rows[open_], arrow, color="tab:blue", clip_on=False)
        if table.ratio:
            _label_ratios(ax)
        ax.set_yticks(rows, [str(name) for name in table.feature[shown]])
        for row, reference in enumerate(() if table.reference is None else table.reference[shown]):
            if reference:
                place = {"transform": ax.get_yaxis_transform(), "va": "center", "color": "0.4"}
                plain(ax.text(1.02, row, f"vs {reference}", **place))
        for label in ax.get_yticklabels():
            plain(label)
        if len(shown) < len(table):
            ax.set_ylabel(f"the {len(shown)} smallest p-values of {len(table)}")
        add_legend(ax, [], loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
        return self


class SelectionDisplay(Display):
    """Each feature's probability of being real, along the columns, with the sets marked.

    Parameters
    ----------
    scores, sets, set_scores
        The `scores_`, `sets_` and `set_scores_` of an :class:`~skbregman.FDRSelector`.
    names : sequence of str, optional
        Those of the features.
    """

    def __init__(
        self, scores: Array, sets: list[Array], set_scores: Array, names: Array | None = None
    ) -> None:
        self.scores, self.sets, self.set_scores, self.names = scores, sets, set_scores, names

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, positions: ArrayLike | None = None, ax: Any = None
    ) -> SelectionDisplay:
        """Draw a fitted FDRSelector, with the options of :meth:`plot`."""
        selector = fitted_part(estimator, "sets_", "an FDRSelector")
        names = getattr(selector, "feature_names_in_", None)
        display = cls(selector.scores_, selector.sets_, selector.set_scores_, names)
        return display.plot(ax, positions=positions)

    def _label(self, k: int) -> str:
        members = self.sets[k]
        best = members[self.scores[members].argmax()]
        name = f"x{best}" if self.names is None else self.names[best]
        others = f" and {len(members) - 1} more" * (len(members) > 1)
        return f"{name}{others} ({self.set_scores[k]:.2f})"

    def plot(self, ax: Any = None, *, positions: ArrayLike | None = None) -> SelectionDisplay:
        """Draw the scores at the features' indices, or at `positions` such as their wavelengths.

        The legend names each of the first ten sets by its likeliest feature, and gives its score.
        """
        x = np.arange(len(self.scores), dtype=np.intp)
        if (
            positions is not None
            and (x := as_numbers("positions", positions)).shape != self.scores.shape
        ):
            raise ValueError(
                f"positions must have an entry for each of the {len(self.scores)} features; got "
                f"shape {x.shape}."
            )
        ax = self._begin(
            ax, "feature" if positions is None else "position", "probability of an effect"
        )
        ax.plot(x, self.scores, ".", color="0.7", markersize=4)
        lines = [
            ax.plot(x[own], self.scores[own], "osD^v"[k // NAMED_SETS % 5], label=self._label(k))[0]
            for k, own in enumerate(self.sets)
        ]
        for line in lines[NAMED_SETS:]:
            line.set_label(None)
        ax.set_ylim(-0.03, 1.03)
        add_legend(ax, lines[:NAMED_SETS], title="sets", loc="upper left", bbox_to_anchor=(1, 1))
        return self
