"""Which rows are at risk at each event time."""

from __future__ import annotations

import numpy as np

from .._util.typing import Array
from ._risk_sums import concordant_pairs

# Scores tie if they differ by no more than this share of their size. Two equal rows of X can get
# scores that differ by rounding.
TIED = 1e-13
# Times tie within this share of their size, as in R's coxph. On a clock that began long before the
# study, it is a share of the study's length, down to what rounding could do.
TIED_TIMES, ROUNDING = 1.5e-8, 1e-13


def _without_rounding(start: Array, stop: Array) -> tuple[Array, Array]:
    """The starts and stops, with each run of tied times set to its earliest."""
    times = np.unique(np.concatenate([stop, start[start > -np.inf]]))
    sizes = np.abs(times[1:])
    gaps = np.clip(TIED_TIMES * (times[-1] - times[0]), ROUNDING * sizes, TIED_TIMES * sizes)
    if (apart := np.diff(times) > gaps).all():
        return start, stop
    kept = np.concatenate([[-np.inf], times[:1], times[1:][apart]])
    start, stop = (kept[kept.searchsorted(t, side="right") - 1] for t in (start, stop))
    # However short a row's time at risk is, it includes its stop.
    return np.minimum(start, np.nextafter(stop, -np.inf)), stop


def _range_links(rows: Array, low: Array, high: Array) -> tuple[list[Array], list[Array]]:
    """Link each row to the few nodes of a binary heap that cover its leaves from low to high."""
    linked, nodes = [], []
    while (open_ := low < high).any():
        rows, low, high = rows[open_], low[open_], high[open_]
        left, right = low % 2 == 1, high % 2 == 1
        linked += [rows[left], rows[right]]
        nodes += [low[left], high[right] - 1]
        low, high = (low + 1) // 2, high // 2
    return linked, nodes


class RiskSets:
    """The event times of each stratum, in order. A row is at risk on ``(start, stop]``.

    Attributes
    ----------
    times, strata : ndarray
        Each event time, and the index of its stratum.
    labels : ndarray or None
        The sorted labels of the strata.
    events : ndarray
        The rows that have an event.
    first, last : ndarray
        Each row outlives the event times from `first` up to, and without, `last`. Any event of its
        own is at `last`.
    """

    def __init__(self, start: Array, stop: Array, event: Array, strata: Array | None) -> None:
        start, stop = _without_rounding(start, stop)
        self.labels, codes = None, np.zeros(len(stop), dtype=np.int64)
        if strata is not None:
            self.labels, codes = np.unique(strata, return_inverse=True)
        self.events, clock = np.flatnonzero(event), np.unique(stop[event])
        # A key orders by stratum and then by time, of which only the events so far matter.
        base = codes.astype(np.int64) * (len(clock) + 1)
        begins, ends = (base + np.searchsorted(clock, t, side="right") for t in (start, stop))
        keys = np.unique(ends[event])
        self.strata, places = np.divmod(keys, len(clock) + 1)
        self.times = clock[places - 1]
        self.first = np.searchsorted(keys, begins, side="right")
        self.last = np.searchsorted(keys, ends, side="right") - event
        self._enters_late = bool((self.first > np.searchsorted(keys, base)).any())

    def forest(self) -> tuple[Array, Array, Array]:
        """The rows and the nodes of the links, and the parents, for `RiskSums`.

        If no row enters late, each risk set holds the next, and a chain will do.
        """
        count, rows = len(self.times), np.flatnonzero(self.last > self.first)
        times = np.arange(count, dtype=np.intp)
        if self._enters_late:
            linked, nodes = _range_links(rows, self.first[rows] + count, self.last[rows] + count)
            parents, leaves = np.arange(2 * count, dtype=np.intp) // 2, times + count
            parents[:2] = -1
        else:
            leaves = times[::-1]
            linked, nodes = [rows], [leaves[self.last[rows] - 1]]
            parents = np.where(np.diff(self.strata[::-1], prepend=-1) == 0, times - 1, -1)
        own = len(parents) + count + self.last[self.events]
        parts = [*linked, self.events], [*nodes, own], [parents, leaves, np.full(count, -1)]
        rows, ends, parents = (np.concatenate(part).astype(np.intp) for part in parts)
        return rows, ends, parents

    def concordance(self, scores: Array, weights: Array) -> float:
        """Of the pairs of an event and a row that outlives it, the share that is ranked rightly."""
        order = np.argsort(scores)
        ordered, ranks = scores[order], np.zeros(len(scores), dtype=np.intp)
        ranks[order[1:]] = np.cumsum(np.diff(ordered) > TIED * np.abs(ordered[1:]))
        rows = np.flatnonzero((self.last > self.first) & (weights > 0))
        entries = np.concatenate([rows, rows, self.events])
        when = np.concatenate([self.last[rows], self.first[rows], self.last[self.events]])
        moves = np.repeat(np.array([-1, 1, 0], np.int8), [len(rows), len(rows), len(self.events)])
        turn = np.argsort(when, kind="stable")
        entries, weights = entries[turn], weights / weights.max()
        good, total = concordant_pairs(ranks[entries], weights[entries], moves[turn])
        if total <= 0:
            raise ValueError(
                "The concordance needs an event that another row of its stratum outlives, and y "
                "has none."
            )
        return min(max(good / total, 0.0), 1.0)
