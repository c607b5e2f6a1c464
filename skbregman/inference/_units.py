"""What is tested and selected whole: a lone column, a factor, or a group of features."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._input.groups import Groups
from .._input.inputs import Inputs
from .._numerics.partition import Partition
from .._util.indices import narrowed
from .._util.typing import Array


class Units(NamedTuple):
    """The `partition` of the design's columns into units. An intercept is a unit of its own."""

    partition: Partition
    inputs: Inputs
    groups: Groups | None

    @classmethod
    def of(cls, inputs: Inputs, groups: Groups | None, n_columns: int) -> Units:
        """Groups that share a factor are one unit."""
        labels, size = inputs.owners, len(inputs.owners)
        if groups is not None:
            ends = narrowed(labels), narrowed(size + groups.partition.index)
            links = sparse.coo_array((np.ones(size), ends), (2 * size, 2 * size))
            labels = connected_components(links, directed=False)[1][labels]
        rest = np.full(n_columns - size, 2 * size + inputs.count)
        return cls(Partition(np.append(labels, rest).astype(np.intp)), inputs, groups)

    def with_any(self, marked: Array) -> Array:
        """A mask of the units that have a marked column."""
        return self.partition.sums(marked) > 0

    def of_inputs(self, values: Array) -> Array:
        """For each input, the nonnegative value of its unit."""
        return self.inputs.largest(values[self.partition.index[: len(self.inputs.owners)]])

    def inputs_of(self, units: Array) -> Array:
        return np.unique(self.inputs.owners[self.partition.entries(units)])

    def describe(self, column: int, name: str) -> tuple[str, str]:
        """The name of a column's unit, and the reference if the column is a factor's indicator."""
        inputs, unit, reference = self.inputs, self.partition.index[column : column + 1], ""
        if (categories := inputs.categories(owner := inputs.owners[column])) is not None:
            name = inputs.labels[owner]
            reference = "missing" if categories[0] is None else categories[0]
        if self.groups is not None and len(self.inputs_of(unit)) > 1:
            first = int(self.partition.first[unit[0]])
            name = str(self.groups.labels[self.groups.partition.index[first]])
        return name, reference

    def blocks(self, weights: Array, widest: int) -> Partition:
        """The units, cut into parts of at most `widest` columns of one kind of penalty weight."""
        kinds = (weights > 0) * 1 + (weights == np.inf)
        parts = Partition(3 * self.partition.index + kinds)
        if parts.widest <= widest:
            return parts
        every, ranks = np.arange(parts.count, dtype=np.intp), np.empty(parts.size, dtype=np.intp)
        starts, counts = (np.cumsum(parts.counts) - parts.counts)[parts.index], parts.counts
        ranks[parts.entries(every)] = np.arange(parts.size, dtype=np.intp)
        pieces = (counts + widest - 1) // widest
        return Partition(starts + (ranks - starts) % pieces[parts.index])
