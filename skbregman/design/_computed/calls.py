"""Genotype calls as a source of columns, read where they lie."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.typing import Array
from .._source import Access, StoredSource
from .packed import PackedColumns


class Calls(NamedTuple):
    """A matrix whose columns are mostly of two bits an entry.

    Attributes
    ----------
    bits : ndarray
        A contiguous row of bytes for each variant, with four samples in a byte.
    numbers : ndarray
        A contiguous row for each covariate.
    places : ndarray
        For each column, its row of `bits`; or for the row k of `numbers`, ``−1 − k``.
    values : ndarray
        For each column, what its four codes stand for.
    """

    bits: Array
    numbers: Array
    places: Array
    values: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.numbers.shape[1], len(self.places)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def row(self, i: int) -> Array:
        """One sample's entries."""
        packed, row = self.places >= 0, np.empty(len(self.places))
        variants: Array = self.places[packed]
        codes: Array = self.bits[variants, i // 4] >> 2 * (i % 4) & 3
        row[packed] = self.values[packed, codes]
        row[~packed] = self.numbers[-1 - self.places[~packed], i]
        return row


class CallSource(StoredSource):
    """Some rows of `Calls`."""

    access, entry_size, kind = Access.COLUMNS, 0.25, "Genotypes"
    way_out = (
        "Select some variants first, as with QuantileScreener in a Pipeline, or pass "
        "np.asarray(X[:, columns])."
    )

    def columns(self, scaling: Array | None) -> PackedColumns:
        return PackedColumns(self._stored, self._rows, scaling)

    def moments(self, weights: Array, probe: Array) -> Array:
        weights, probe = self._spread(weights), self._spread(probe)
        shift, moments = self._stored.row(int(weights.argmax())), np.empty((3, self.shape[1]))
        shifted = self.columns(np.array([shift, np.ones(len(shift)), np.ones(len(shift))]))
        shifted.whole_pass(np.array([weights, probe, weights]), moments, squares=True)
        return np.vstack([shift, moments[[0, 2, 1]]])
