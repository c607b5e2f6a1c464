"""The functions of one column from which its curve, and its side of a pair, are put together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._util.cached import cached
from .._util.typing import Array
from ..design import Axis, curve_values

# A curve has a step for so many independent rows, within these limits, which are powers of two.
ROWS_A_STEP, FEWEST_STEPS, MOST_STEPS = 12, 8, 256
# Its ramps begin and end at the quantiles that cut the rows into so many parts.
CURVE_PARTS = 16
# A side of a pair has a quarter of the steps, up to the first number. Its ramps have the second.
PAIR_STEPS, PAIR_PARTS = 16, 4
# A test of whether a term is needed tries steps between so many parts.
PROBE_PARTS = 8
# So many of a factor's commonest categories can have effects of their own in a pair.
PAIR_CATEGORIES = 12
# A step costs so many times as much as a ramp, since most effects are smooth.
STEP_PRICE = 1.7
# The inverse of a smaller width overflows.
NARROWEST = 1e-300
GAP_INDICATOR = np.array([[np.nan, 0.0, 1.0]])


class Dictionary(NamedTuple):
    """The functions of an axis, whose values are those of a `variable`, with a price for each."""

    variable: Variable
    axis: Axis
    prices: Array

    @property
    def signs(self) -> Array:
        """The sign that each coefficient must have for the effect to be monotone, or else zero."""
        return self.variable.direction * np.sign(self.axis.functions[:, 1])


class Variable(ABC):
    """A column on all the rows, or an `inner` curve of it. NaN is a gap.

    Attributes
    ----------
    direction : int
        1 or −1 if its effect must rise or fall, and otherwise 0.
    inner : tuple or None
        The functions of the curve, and their coefficients.
    count : int
        The number of its distinct values.
    """

    def __init__(
        self,
        column: int,
        values: Array,
        weights: Array,
        direction: int = 0,
        inner: tuple[Array, Array] | None = None,
    ) -> None:
        self.column, self.values, self.direction, self.inner = column, values, direction, inner
        self._weights, gaps = weights, np.isnan(values)
        self.has_gaps, known = bool(weights[gaps].any()), ~gaps & (weights > 0)
        distinct, codes = np.unique(values[known], return_inverse=True)
        self.count = len(distinct)
        if self.count:
            self._summarize(distinct, np.bincount(codes, weights[known]) / weights[known].sum())
        else:
            self._summarize(np.zeros(1), np.ones(1))

    @abstractmethod
    def _summarize(self, distinct: Array, shares: Array) -> None:
        """Keep what is needed of its rising values, and of their shares of the weight."""

    @property
    @abstractmethod
    def line(self) -> Dictionary:
        """What a linear model would have."""

    @property
    @abstractmethod
    def probes(self) -> Array:
        """A few functions, whose products with another's show whether the two need a pair."""

    @abstractmethod
    def side(self, size: float) -> Dictionary:
        """Its side of a pair, for so many independent rows."""

    @property
    def varies(self) -> bool:
        return self.count + self.has_gaps > 1

    def effect(self, functions: Array, coef: Array) -> Number:
        """One of its curves as a variable. If the curve is monotone, an effect of it must rise."""
        values = curve_values(self.values, functions, coef)
        return Number(self.column, values, self._weights, abs(self.direction), (functions, coef))


def _power_of_two(number: float, low: int, high: int) -> int:
    return 1 << int(min(max(number, low), high)).bit_length() - 1


class Number(Variable):
    """Its bins end at quantiles. A *span* is where a ramp is zero, and where it has reached one.

    A ramp takes a gap for the median. If the rows have gaps, an indicator tells those apart.
    """

    def _summarize(self, distinct: Array, shares: Array) -> None:
        below, last = np.cumsum(shares), len(distinct) - 1
        places = below.searchsorted(np.linspace(0, 1, MOST_STEPS + 1)[1:-1] - 1e-9)
        self._range, self._median = distinct[[0, -1]], distinct[places[MOST_STEPS // 2 - 1]]
        # Where the highest value is common, the last cut is just below it.
        places = places.clip(max=max(last - 1, 0))
        self._cuts = np.column_stack([distinct[places], distinct[(places + 1).clip(max=last)]])
        self._made: dict[tuple[str, int], Dictionary] = {}

    def _steps(self, parts: int) -> Array:
        """The span from each quantile to the next value, for parts that are a power of two."""
        cuts = self._cuts[MOST_STEPS // parts - 1 :: MOST_STEPS // parts]
        return cuts[np.diff(cuts[:, 0], prepend=-np.inf) > 0] if self.count > 1 else cuts[:0]

    def _ramps(self, parts: int, lengths: tuple[int, ...] = ()) -> Array:
        """The spans from the ends of the range to each quantile, and those of so many parts."""
        knots = np.unique(np.append(self._range, self._steps(parts)[:, 0]))
        first, second = np.triu_indices(len(knots), 1)
        kept = ((first == 0) != (second == len(knots) - 1)) | np.isin(second - first, lengths)
        return np.column_stack([knots[first[kept]], knots[second[kept]]])

    def _functions(self, spans: Array) -> Array:
        starts, widths = spans[:, 0], spans[:, 1] - spans[:, 0]
        slopes = np.copysign(1 / np.maximum(np.abs(widths), NARROWEST), widths)
        return np.column_stack([starts, slopes, np.clip((self._median - starts) * slopes, 0, 1)])

    def _dictionary(self, parts: int, spans: Array, prices: Array, gaps: bool = True) -> Dictionary:
        """The spans must end at the cuts into so many parts."""
        (below, above), functions = self._steps(parts).T, self._functions(spans)
        if gaps and self.has_gaps:
            functions, prices = np.vstack([functions, GAP_INDICATOR]), np.append(prices, 1.0)
        lows, highs = np.append(self._range[0], above), np.append(below, self._range[1])
        return Dictionary(self, Axis(self.values, lows, highs, functions), prices)

    def _bends(self, parts: int, ramps: Array) -> tuple[Array, Array]:
        """The spans of some ramps and of the steps, but not of the line; and their prices."""
        steps = self._steps(parts)
        spans, first = np.unique(np.vstack([ramps, steps]), axis=0, return_index=True)
        kept = (spans != self._range).any(axis=1)
        return spans[kept], np.where(first[kept] < len(ramps), 1.0, STEP_PRICE)

    @cached
    def line(self) -> Dictionary:
        return self._dictionary(1, self._range[None], np.ones(1))

    @property
    def outline(self) -> Dictionary:
        """A line between each two quartiles, which is a rough curve of few coefficients."""
        knots = np.unique(np.append(self._range, self._steps(PAIR_PARTS)[:, 0]))
        spans = np.column_stack([knots[:-1], knots[1:]])
        return self._dictionary(PAIR_PARTS, spans, np.ones(len(spans)))

    @cached
    def bend_probes(self) -> Dictionary:
        """A few functions that show whether its effect bends."""
        return self._dictionary(
            4 * PROBE_PARTS, *self._bends(4 * PROBE_PARTS, self._ramps(PROBE_PARTS)), gaps=False
        )

    @cached
    def probes(self) -> Array:
        steps = self._steps(PROBE_PARTS if self.inner is None else 1)
        functions = self._functions(np.unique(np.vstack([self._range, steps]), axis=0))
        return np.vstack([functions, GAP_INDICATOR[: self.has_gaps]])

    def curve(self, size: float) -> Dictionary:
        """What its curve has beside the line, for so many independent rows."""
        key = "curve", (steps := _power_of_two(size / ROWS_A_STEP, FEWEST_STEPS, MOST_STEPS))
        if key not in self._made:
            ramps = self._ramps(min(CURVE_PARTS, steps), (1, 2, 4, 8))
            self._made[key] = self._dictionary(steps, *self._bends(steps, ramps), gaps=False)
        return self._made[key]

    def side(self, size: float) -> Dictionary:
        key = "side", (steps := _power_of_two(size / ROWS_A_STEP / 4, PAIR_PARTS, PAIR_STEPS))
        if key not in self._made:
            spans, prices = self._bends(steps, self._ramps(PAIR_PARTS, (1, 2)))
            spans, prices = np.vstack([self._range, spans]), np.append(1.0, prices)
            # With falling functions too, a product can be confined to any corner.
            self._made[key] = self._dictionary(
                steps, np.vstack([spans, spans[:, ::-1]]), np.tile(prices, 2)
            )
        return self._made[key]


class Factor(Variable):
    """Its values are the places of its categories. Each has an indicator, the reference too."""

    def _summarize(self, distinct: Array, shares: Array) -> None:
        # Rounding must not break a tie.
        common = np.argsort(-np.round(shares, 9), kind="stable")[:PAIR_CATEGORIES]
        self._distinct, self._common = distinct, distinct[np.sort(common)]

    def _indicators(self, categories: Array) -> Array:
        functions = np.column_stack([categories, np.zeros((len(categories), 2))])
        return np.vstack([functions, GAP_INDICATOR[: self.has_gaps]])

    def _dictionary(self, categories: Array) -> Dictionary:
        # Each run of other categories shares a bin.
        ends = np.unique(np.r_[categories, categories - 1, self._distinct[-1]].clip(min=0))
        axis = Axis(self.values, ends, ends, self._indicators(categories))
        return Dictionary(self, axis, np.ones(len(axis.functions)))

    @cached
    def line(self) -> Dictionary:
        return self._dictionary(self._distinct)

    @cached
    def probes(self) -> Array:
        return self._indicators(self._common)

    @cached
    def _side(self) -> Dictionary:
        return self._dictionary(self._common)

    def side(self, size: float) -> Dictionary:
        return self._side
