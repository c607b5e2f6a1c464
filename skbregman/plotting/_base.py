"""What the displays share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def new_figure(**options: Any) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib, from the `plot` extra.") from error
    return pyplot.figure(layout="constrained", **options)


class Display:
    def _begin(self, ax: Any, xlabel: str, ylabel: str) -> Any:
        ax = new_figure().subplots() if ax is None else ax
        self.ax_, self.figure_ = ax, ax.figure
        ax.set(xlabel=xlabel, ylabel=ylabel)
        plain(ax.xaxis.label)
        return ax


def plain(text: Any) -> None:
    """Show a text as it is. Dollar signs in a name would otherwise start a formula."""
    text.set(parse_math=False, usetex=False)


def add_legend(ax: Any, named: Sequence[Any], **options: Any) -> None:
    """A legend that begins with the `named` lines, even those whose names start with "_"."""
    handles = [*named, *(h for h in ax.get_legend_handles_labels()[0] if h not in named)]
    if handles:
        legend = ax.legend(handles, [""] * len(handles), frameon=False, fontsize="small", **options)
        for text, handle in zip(legend.get_texts(), handles):
            text.set_text(handle.get_label())
            plain(text)


def fitted_part(estimator: Any, attribute: str, kind: str) -> Any:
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
