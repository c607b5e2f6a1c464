"""Displays of which features can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._util.checks import check_count
from ._base import Display, add_legend, plain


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
            plain(label)
        if len(shown) < len(table):
            ax.set_ylabel(f"the {len(shown)} smallest p-values of {len(table)}")
        add_legend(ax, [], loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
        return self
