"""What runs of the chain record."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._util.typing import Array, Matrix
from ._chain import Chain


@dataclass
class Tally:
    """The sums of some runs on one quadratic. The fields are those of `Chain`."""

    sums: Array
    products: Array
    counts: Array
    weight: float

    @classmethod
    def of(cls, parts: Sequence[Chain | Tally]) -> Tally:
        fields = zip(*((part.sums, part.products, part.counts) for part in parts))
        sums, products, counts = (np.sum(field, axis=0) for field in fields)
        return cls(sums, products, counts, sum(part.weight for part in parts))

    @property
    def probability(self) -> Array:
        """For each column, that its coefficient is not zero."""
        return np.minimum(self.sums[0] / self.weight, 1.0)

    def effects(self, first: int, count: int) -> tuple[Array, Array]:
        """A block's coefficients if it is in and has no prior, and their covariance."""
        own, share = slice(first, first + count), self.sums[2, first]
        mean, (square, variance) = self.sums[3, own] / share, self.products[:, own, :count] / share
        between = square - np.outer(mean, mean)
        # Where the states agree, the difference is rounding error.
        return mean, variance + between * (between.trace() > 1e-12 * square.trace())


class Runs:
    """Some chains that began at one state, and go on from their `states`."""

    def __init__(self, start: Array, count: int) -> None:
        self._start, self.states = start[0], [start] * count
        self._tallies: list[Tally] = []
        self._steps: list[list[tuple[Array, Array]]] = []

    def add(self, chains: list[Chain]) -> None:
        """Take in a further run of each."""
        self.states = [chain.state for chain in chains]
        self._steps.append([(chain.weights, chain.flips) for chain in chains])
        self._tallies = [Tally.of([c, *self._tallies[k : k + 1]]) for k, c in enumerate(chains)]

    @property
    def tally(self) -> Tally:
        return Tally.of(self._tallies)

    @property
    def errors(self) -> Array:
        """The standard error of each column's probability."""
        found = [tally.probability for tally in self._tallies]
        return np.std(found, axis=0, ddof=1) / math.sqrt(len(found))

    def steps(self) -> tuple[Array, Array]:
        """The weights and the flips of all the chains, as one run from no block to none."""
        weights, flips = [], []
        for runs, state in zip(zip(*self._steps), self.states):
            own_weights, own_flips = zip(*runs)
            weights += [np.zeros(len(self._start)), *own_weights, np.zeros(len(state[0]))]
            flips += [self._start, *own_flips, state[0]]
        return np.concatenate(weights), np.concatenate(flips)


class Visits(NamedTuple):
    """Samples of models. `states` is sparse, and has a mask of some `members` for each model.

    `weights` has a row for each sample, which sums to one.
    """

    members: Array
    states: Matrix
    weights: Array

    @classmethod
    def of(cls, runs: list[tuple[Array, Array]], draws: int) -> Visits:
        """So many systematic draws from each of some `Runs.steps`."""
        marks, picks, first = (np.arange(draws, dtype=np.intp) + 0.5) / draws, [], 0
        for weights, _ in runs:
            ends = np.cumsum(weights)
            picks.append(first + ends.searchsorted(marks * ends[-1]))
            first += len(weights)
        steps = np.unique(picks)
        members, places = np.unique(np.concatenate([run[1] for run in runs]), return_inverse=True)
        # A flip changes each of the later states.
        later = steps.searchsorted(np.arange(first, dtype=np.intp), side="right")
        changes = np.zeros((len(steps) + 1, len(members)), dtype=bool)
        np.logical_xor.at(changes, (later, places), True)
        counts = [np.bincount(steps.searchsorted(own), minlength=len(steps)) for own in picks]
        bits = np.bitwise_xor.accumulate(np.packbits(changes[:-1], axis=1))
        states = np.unpackbits(bits, axis=1, count=len(members)).view(bool)
        return cls(members, sparse.csr_array(states), np.array(counts) / draws)

    @property
    def shares(self) -> Array:
        """For each sample and member, the weight of the models that have it."""
        return np.round(self.weights @ self.states, 9)

    @property
    def links(self) -> list[Array]:
        """The pointers and indices of `states` by row, and then by column."""
        forms = self.states.tocsr(), self.states.tocsc()
        return [part.astype(np.intp) for form in forms for part in (form.indptr, form.indices)]

    def among(self, kept: Array) -> Visits:
        """With only the members of a mask."""
        return Visits(self.members[kept], self.states[:, np.flatnonzero(kept)], self.weights)

    def by(self, labels: Array) -> Visits:
        """With the members that have one label as one."""
        members, places = np.unique(labels, return_inverse=True)
        layout = np.ones(len(places), dtype=bool), places, np.arange(len(places) + 1, dtype=np.intp)
        merged = self.states @ sparse.csr_array(layout, (len(places), len(members)))
        return Visits(members, merged, self.weights)
