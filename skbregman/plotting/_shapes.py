"""The display of an additive model's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.features import variables_to_predict
from .._input.inputs import Inputs
from .._util.checks import check_count, listed
from .._util.times import DATE
from .._util.typing import Array, Matrix
from ..design import Shape
from ._base import Display, add_legend, fitted_part, new_figure, plain

# A column is drawn without this share of its rows at each end, which could take up most of an axis.
TAIL = 0.005
# The points of a curve and of a side of a pair, and the most categories and rows that are drawn.
CURVE_POINTS, PAIR_POINTS, MOST_CATEGORIES, MOST_ROWS = 400, 80, 12, 400
# A number that takes no more than so many values is drawn as a factor.
MOST_LEVELS = 6


class _Scale(NamedTuple):
    """How one column is drawn: at the `points`, which are categories if they have `labels`."""

    name: str
    points: Array
    labels: list[str] | None
    values: Array
    is_date: bool

    @classmethod
    def of(cls, inputs: Inputs, column: int, values: Array, count: int) -> _Scale:
        name, known = inputs.labels[column], values[~np.isnan(values)]
        categories, distinct = inputs.categories(column), np.unique(known)
        is_date = inputs.readings is not None and inputs.readings[column] == DATE
        if categories is None and len(distinct) > (1 if is_date else MOST_LEVELS):
            low, high = np.quantile(known, [TAIL, 1 - TAIL])
            ends = (low, high) if low < high else distinct[[0, -1]]
            return cls(name, np.linspace(ends[0], ends[1], count), None, values, is_date)
        points, counts = np.unique(values, return_counts=True)
        points = points[np.sort(np.argsort(-counts, kind="stable")[:MOST_CATEGORIES])]
        if len(counts) > len(points):
            name += f" (the commonest {len(points)} of {len(counts)})"
        labels = [
            "missing" if x != x else f"{x:g}" if categories is None else str(categories[int(x)])
            for x in points
        ]
        return cls(name, points, labels, values, False)

    def places(self, values: Array) -> Array:
        """Where some values are on the axis. It is NaN for those that it leaves out."""
        if self.labels is None:
            return np.where(
                (values >= self.points[0]) & (values <= self.points[-1]), values, np.nan
            )
        places = self.points.searchsorted(values).clip(max=len(self.points) - 1)
        return np.where(np.isclose(self.points[places], values, 0, 0, True), places, np.nan)

    def label(self, axis: Any) -> None:
        from matplotlib import dates

        plain(axis.set_label_text(self.name))
        if self.is_date:
            axis.set_major_locator(locator := dates.AutoDateLocator(maxticks=7, minticks=3))
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        if self.labels is not None:
            names = [label if len(label) <= 18 else f"{label[:17]}…" for label in self.labels]
            slanted = axis.axis_name == "x" and sum(map(len, names)) > 24
            style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            axis.set_ticks(range(len(names)), names, fontsize="small", **style)
            for text in axis.get_ticklabels():
                plain(text)


class _Drawn(NamedTuple):
    """A term's `values` at the points of its `scales`, and that of a gap if X has any."""

    scales: list[_Scale]
    values: Array
    gap: float | None


def _drawn(model: Any, term: Shape, variables: list[Array], output: int) -> _Drawn:
    inputs, columns = Inputs.of(vars(model)), term.columns
    count = CURVE_POINTS if len(columns) == 1 else PAIR_POINTS
    scales = [_Scale.of(inputs, j, variables[j], count) for j in columns]

    def at(*points: Array) -> Array:
        values = term.values({j: x.ravel() for j, x in zip(columns, points)})
        return values[:, output].reshape(points[0].shape)

    has_gap = len(columns) == 1 and scales[0].labels is None and np.isnan(scales[0].values).any()
    gap = float(at(np.full(1, np.nan))[0]) if has_gap else None
    return _Drawn(scales, at(*np.meshgrid(*(scale.points for scale in scales))), gap)


def _draw_curve(ax: Any, shape: _Drawn) -> None:
    (scale,), style = shape.scales, {"color": "0.88", "transform": ax.get_xaxis_transform()}
    places, x = scale.places(scale.values), scale.places(scale.points)
    bins = np.linspace(x[0], x[-1], 31) if scale.labels is None else np.append(x, len(x)) - 0.5
    counts = np.histogram(places[~np.isnan(places)], bins)[0]
    widths = np.diff(bins) * (1 if scale.labels is None else 0.8)
    ax.bar(bins[:-1] + np.diff(bins) / 2, 0.3 * counts / counts.max(initial=1), widths, **style)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.plot(x, shape.values, "-" if scale.labels is None else "o", color="tab:blue")
    if shape.gap is not None:
        ax.axhline(shape.gap, color="tab:orange", linestyle=":", label="missing")
        add_legend(ax, [])
    ax.set_ylabel("effect")
    scale.label(ax.xaxis)


def _draw_pair(ax: Any, shape: _Drawn) -> None:
    size, rng = float(np.abs(shape.values).max()) or 1.0, np.random.default_rng(0)
    grid = [scale.places(scale.points) for scale in shape.scales]
    style = {"cmap": "RdBu_r", "vmin": -size, "vmax": size, "shading": "nearest"}
    ax.figure.colorbar(ax.pcolormesh(*grid, shape.values, **style), ax=ax, label="effect")
    rows = rng.permutation(len(shape.scales[0].values))[:MOST_ROWS]
    x, y = (
        s.places(s.values[rows]) + (s.labels is not None) * rng.uniform(-0.3, 0.3, len(rows))
        for s in shape.scales
    )
    ax.scatter(x, y, s=3, color="0.15", alpha=0.4, linewidths=0)
    for scale, axis in zip(shape.scales, (ax.xaxis, ax.yaxis)):
        scale.label(axis)


class ShapeDisplay(Display):
    """The terms of an :class:`~skbregman.AdditiveModel`, over the distribution of some rows.

    A curve is drawn above a histogram of its column, and all the curves share one scale. A pair is
    a map of colours, with a dot for each of a sample of the rows. A term tells little where there
    are no rows. Make the display with :meth:`from_estimator`.

    Attributes
    ----------
    terms : list
        The terms that are drawn.
    axes_ : ndarray
        The axes of each. `ax_` is the first.
    """

    def __init__(self, terms: Sequence[Any], shapes: Sequence[Any]) -> None:
        self.terms, self._shapes = list(terms), shapes

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Matrix,
        *,
        terms: int | Sequence[Any] = 9,
        output: int = 0,
        **options: Any,
    ) -> ShapeDisplay:
        """Draw the terms of a fitted AdditiveModel, with the options of :meth:`plot`.

        Parameters
        ----------
        estimator : AdditiveModel
        X : array-like or data frame
            The rows whose distribution is shown. For a pipeline, what its last step receives.
        terms : int or list, default=9
            How many of the most important terms to draw, or a list of some of `terms_`.
        output : int, default=0
            The class or response to draw, if there are several.
        """
        model = fitted_part(estimator, "terms_", "an AdditiveModel")
        check_count("output", output, 0)
        if output >= (outputs := np.size(model.intercept_)):
            raise ValueError(f"output must be below {outputs}, the number of scores; got {output}.")
        if isinstance(terms, list | tuple):
            places = {term: k for k, term in enumerate(model.terms_)}
            places |= {term[::-1]: k for term, k in places.items() if isinstance(term, tuple)}
            wanted = [tuple(term) if isinstance(term, list) else term for term in terms]
            if unknown := [term for term in wanted if term not in places]:
                raise ValueError(
                    f"terms has {listed(unknown)}, but the model has {listed(model.terms_)}."
                )
            shown = [places[term] for term in wanted]
        else:
            check_count("terms, unless it is a list,", terms)
            shown = np.argsort(-model.term_importances_, kind="stable")[:terms].tolist()
        if not shown:
            raise ValueError("There is no term to draw.")
        variables = variables_to_predict(model, X)
        every = Shape.all_of(vars(model))
        shapes = [_drawn(model, every[k], variables, output) for k in shown]
        return cls([model.terms_[k] for k in shown], shapes).plot(**options)

    def plot(self, ax: Any = None, *, n_cols: int = 3) -> ShapeDisplay:
        """Draw the terms in a new figure of so many columns, or on `ax`, with axes for each."""
        check_count("n_cols", n_cols)
        count = len(self._shapes)
        if ax is None:
            n_rows, n_cols = -(-count // n_cols), min(n_cols, count)
            figure = new_figure(figsize=(3.7 * n_cols, 2.9 * n_rows))
            ax = [figure.add_subplot(n_rows, n_cols, k + 1) for k in range(count)]
        if len(axes := np.ravel(ax)) != count:
            raise ValueError(f"ax must have axes for each of the {count} terms; got {len(axes)}.")
        self._begin(axes[0], "", "")
        self.axes_ = axes
        effects = [np.append(s.values, s.gap or 0.0) for s in self._shapes if len(s.scales) == 1]
        ends = np.quantile(np.concatenate([[0.0], *effects]), [0, 1])
        for own, shape in zip(axes, self._shapes):
            if len(shape.scales) == 1:
                _draw_curve(own, shape)
                own.set_ylim(ends + np.array([-1, 1]) * (0.06 * np.ptp(ends) or 1.0))
            else:
                _draw_pair(own, shape)
        return self
