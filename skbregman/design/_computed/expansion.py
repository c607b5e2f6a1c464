"""Functions of some variables, and products of two such, as the columns of a linear model."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from ..._util.memory import require_memory
from ..._util.typing import Array
from .._block import Columns
from .._source import Source
from .ramps import Layout, RampColumns, evaluate

# A column whose variance is under this share of its mean square is constant, but for rounding.
CONSTANT_SHARE = 1e-11


def _compressed(functions: Array, places: Array, entries: Array, count: int) -> tuple[Array, ...]:
    """The entries, places and row starts of a CSR matrix, from entries in the order of its rows."""
    kept = entries != 0
    starts = functions[kept].searchsorted(np.arange(count + 1, dtype=np.intp))
    return entries[kept], places[kept].astype(np.intc), starts.astype(np.intc)


class Axis:
    """Some functions of one variable, whose `values` may have NaN for a gap.

    A function is a row of three numbers: a start, a slope, and its value at a gap. It is the *ramp*
    ``clip((x − start)·slope, 0, 1)`` or, if the slope is zero, the indicator of ``x == start``.

    A *bin* has the values from one of `lows` to the same one of `highs`, and a last bin has the
    gaps. Each function must be linear within each bin, and an indicator's start needs its own bin.

    Attributes
    ----------
    bins : ndarray
        For each bin, its lowest value and the inverse of its width.
    tables : list
        Two CSR matrices, with a row for each function. For each bin in turn, the first has the
        function as a polynomial in the place within the bin, and the second has its square.
    """

    def __init__(self, values: Array, lows: Array, highs: Array, functions: Array) -> None:
        self.values, self.functions, count = values, functions, len(highs)
        codes = np.where(np.isnan(values), count, highs[:-1].searchsorted(values))
        self.codes, widths = codes.astype(np.int32), highs - lows
        self.bins = np.zeros((count + 1, 2))
        self.bins[:count, 0] = lows
        np.divide(1.0, widths, out=self.bins[:count, 1], where=widths > 0)
        rows, bins, levels, rises = self._pieces(lows, highs)
        self.tables = [
            _compressed(
                rows.repeat(len(powers)),
                np.add.outer(len(powers) * bins, np.arange(len(powers), dtype=np.intp)).ravel(),
                np.column_stack(powers).ravel(),
                len(functions),
            )
            for powers in ((levels, rises), (levels**2, 2 * levels * rises, rises**2))
        ]

    def _pieces(self, lows: Array, highs: Array) -> tuple[Array, ...]:
        """Where a function is not zero: its place, the bin, its level and its rise over the bin."""
        starts, slopes, gaps = self.functions.T
        if not slopes.any():
            # A factor may have too many categories to try each function on each bin.
            bins = np.where(gaps > 0, len(highs), highs.searchsorted(starts))
            return np.arange(len(bins), dtype=np.intp), bins, np.ones(len(bins)), 0.0 * bins
        low, high = (evaluate(np.append(ends, np.nan), self.functions) for ends in (lows, highs))
        rows, bins = np.nonzero(low + high)
        return rows, bins, low[rows, bins], (high - low)[rows, bins]


def _clusters(term: Sequence[Axis], start: int) -> Array:
    """For each column of a term, the first that is like it. No two indicators are alike."""
    firsts = np.zeros(1, dtype=np.intp)
    for axis in term:
        ramps, places = axis.functions[:, 1] != 0, np.arange(len(axis.functions), dtype=np.intp)
        firsts = np.add.outer(firsts * len(ramps), np.where(ramps, ramps.argmax(), places)).ravel()
    return start + firsts


class Expansion(Source):
    """The columns of some `terms`, each of which is one axis or two. None of them is stored.

    Attributes
    ----------
    starts : ndarray
        Where the columns of each term begin, and last, their number.
    """

    is_dense = False

    def __init__(self, terms: Sequence[Sequence[Axis]]) -> None:
        axes = {id(axis): axis for term in terms for axis in term}
        places = {key: k for k, key in enumerate(axes)}
        pairs = [[*(places[id(axis)] for axis in term), -1][:2] for term in terms]
        sizes = [math.prod(len(axis.functions) for axis in term) for term in terms]
        self.starts, n = np.cumsum([0, *sizes], dtype=np.intp), len(terms[0][0].values)
        # The intercept's column comes last.
        clusters = np.concatenate([*map(_clusters, terms, self.starts.tolist()), self.starts[-1:]])
        self._layout = Layout(
            n, [*axes.values()], np.array(pairs, dtype=np.intp), self.starts, clusters
        )
        self.shape, self.entries = self._layout.shape, n * len(terms) + int(self.starts[-1])
        self.rows: Array | None = None

    @property
    def places(self) -> Array:
        """Where its rows are among those of the axes."""
        return np.arange(self.shape[0], dtype=np.intp) if self.rows is None else self.rows

    def take(self, rows: Array) -> Expansion:
        taken = copy.copy(self)
        taken.rows, taken.shape = self.places[rows], (len(rows), self.shape[1])
        return taken

    def columns(self, scaling: Array | None) -> Columns:
        return RampColumns(self._layout, self.rows, scaling)

    def squares(self, weights: Array) -> Array:
        """The weighted sum of the squares of each column."""
        return RampColumns(self._layout, self.rows).squares(np.ascontiguousarray(weights))

    def moments(self, weights: Array, probe: Array) -> Array:
        means, probed = self.columns(None).rmatvec(np.column_stack([weights, probe])).T
        squares = self.squares(weights)
        shifts = np.where(squares - means**2 > CONSTANT_SHARE * squares, 0.0, means)
        return np.array([shifts, *(np.array([means, squares, probed]) * (shifts == 0))])

    def predict(self, coef: Array, columns: Array | None = None) -> Array:
        every = np.arange(self.shape[1], dtype=np.intp)
        return self.columns(None).block(every if columns is None else columns).matvec(coef)

    def bad_values(self, column: int) -> tuple[bool, bool]:
        return False, False

    @property
    def matrix(self) -> Array:
        size = 2.0 * self.shape[0] * self.shape[1]
        require_memory(size, "A robust start for these curves", "Use fewer rows or columns.")
        return self.columns(None).block(np.arange(self.shape[1], dtype=np.intp)).stored()[0]
