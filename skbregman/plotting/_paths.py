"""Displays of a path and of a search."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.checks import check_count, check_flag
from .._util.typing import Array
from ._base import Display, add_legend, fitted_part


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


class PathDisplay(Display):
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
        search = fitted_part(search, "path_", "a PathCV")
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
        add_legend(ax, lines, loc="center left", bbox_to_anchor=(1, 0.5))
        return self


def _describe(parameters: dict[str, Any]) -> str:
    """A setting, in a few words for a legend."""
    words = [
        f"{name.rpartition('__')[2]}={f'{value:.3g}' if isinstance(value, float) else value}"
        for name, value in parameters.items()
        if value is not None
    ]
    return textwrap.shorten(", ".join(words), 60, placeholder="…") or "defaults"


class CVDisplay(Display):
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
        search = fitted_part(search, "path_", "a PathCV")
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
        add_legend(ax, [], **(below if several else {}))
        return self
