"""The elastic net on the two factors, as part of the objective of each row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._util.cached import cached
from ...._util.typing import Array
from ....design import Basis, Entries

# Newton steps on the logarithm of each component's scale, of which each is at most this long.
BALANCING_STEPS, LONGEST_STEP = 4, 1.0


class Net(NamedTuple):
    """``l1·Σx + l2·Σx²/2`` over the entries of one factor."""

    l1: float = 0.0
    l2: float = 0.0

    def terms(self, factor: Array, axis: int) -> tuple[Array, Array]:
        """Both terms, summed along an axis."""
        return self.l1 * factor.sum(axis=axis), self.l2 / 2 * (factor**2).sum(axis=axis)


class PenalizedEntries(Entries):
    """Entries whose rows each pay `own` for their share of `left`. The transpose pays `other`."""

    def __init__(self, entries: Entries, own: Net, other: Net) -> None:
        self.plain, self.own, self.other = entries, own, other
        self.divergence, self.shape = entries.divergence, entries.shape

    @property
    def push_degree(self) -> int:
        return 1 if self.own.l2 else self.plain.push_degree

    def fit(self, left: Array, right: Array) -> Array:
        return self.plain.fit(left, right)

    def losses(self, eta: Array, left: Array, right: Array) -> Array:
        return self.plain.losses(eta, left, right) + np.add(*self.own.terms(left, 1))

    def fixed_cost(self, right: Array) -> float:
        return float(np.sum(self.other.terms(right, 0)))

    def push(self, eta: Array, left: Array, right: Array, part: slice) -> Array:
        return self.plain.push(eta, left, right, part) + self.own.l1 + self.own.l2 * left[:, part]

    def pull(self, eta: Array, basis: Array) -> Array:
        return self.plain.pull(eta, basis)

    def curvatures(self, eta: Array, products: Array, exact: Array | None = None) -> Array:
        return self.plain.curvatures(eta, products, exact) + self.own.l2

    def hessians(self, eta: Array, basis: Basis, exact: Array | None = None) -> Array:
        diagonal = np.equal(*np.triu_indices(basis.columns.shape[1]))
        return self.plain.hessians(eta, basis, exact) + self.own.l2 * diagonal

    def balanced(self, left: Array, right: Array) -> tuple[Array, Array]:
        """The same product at the least penalty, which steps on one factor approach only slowly."""
        (a1, a2), (b1, b2) = self.own.terms(left, 0), self.other.terms(right, 0)
        if not (any(self.own) and any(self.other)):
            return left, right
        # A component that one factor has dropped is of no use to the other.
        alive, s = (a1 + a2 > 0) & (b1 + b2 > 0), np.ones(len(a1))
        for _ in range(BALANCING_STEPS):
            rising, falling = np.array([a1 * s, 2 * a2 * s**2]), np.array([b1 / s, 2 * b2 / s**2])
            both = rising + falling
            step = (falling - rising).sum(axis=0) / np.where(alive, both[0] + 2 * both[1], 1.0)
            s *= np.exp(np.clip(step, -LONGEST_STEP, LONGEST_STEP))
        return left * (alive * s), right * (alive / s)

    @cached
    def panels(self) -> list[tuple[slice, Entries]]:
        return [(rows, penalized(part, self.own, self.other)) for rows, part in self.plain.panels]

    def take(self, rows: Array | slice) -> PenalizedEntries:
        return PenalizedEntries(self.plain.take(rows), self.own, self.other)

    @cached
    def T(self) -> PenalizedEntries:
        return PenalizedEntries(self.plain.T, self.other, self.own)


def penalized(entries: Entries, left: Net, right: Net) -> Entries:
    """The entries with a penalty on each factor, if there is any."""
    return PenalizedEntries(entries, left, right) if any(left + right) else entries
