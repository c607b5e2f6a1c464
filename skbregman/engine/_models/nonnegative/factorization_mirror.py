"""The paper's exponentiated updates for a factorisation, and their Euclidean counterpart."""

from __future__ import annotations

import numpy as np

from ...._util.typing import Array
from ....bregman import Entropy, Euclidean
from ....design import Entries
from ..._core.smooth import Smooth, SmoothMethod, SmoothPoint
from ..._core.surrogate import Point
from .factorization import Factorization
from .rows import TRACE


def split_gradient(entries: Entries, x: Array) -> Array:
    """The positive and the negative term of the gradient in the stacked factors."""
    left, right = np.split(x, [entries.shape[0]])
    halves = []
    for side, moving, fixed in ((entries, left, right), (entries.T, right, left)):
        eta = side.fit(moving, fixed)
        halves.append([side.push(eta, moving, fixed, slice(None)), side.pull(eta, fixed)])
    return np.concatenate(halves, axis=1)


class ExponentiatedUpdates(SmoothMethod, Factorization[SmoothPoint]):
    """``x·exp(−gradient / ρ)`` on both factors, or with `euclidean`, a projected gradient step.

    The two factors need steps of very different sizes. So a point here is the stacked factors times
    `scale`, which is fixed at the start so that an inverse step of `LIPSCHITZ` is safe there.
    """

    LIPSCHITZ = 2.0

    def __init__(self, entries: Entries, start: Array, euclidean: bool) -> None:
        Factorization.__init__(self, entries)
        self.geometry, self._euclidean = Euclidean() if euclidean else Entropy(), euclidean
        push = split_gradient(entries, start)[0]
        self.scale = np.where(push > 0, push, 1.0)
        if euclidean:
            sizes = np.maximum(start, start.mean(axis=1, keepdims=True))
            self.scale = np.sqrt(self.scale / np.where(sizes > 0, sizes, 1.0))
        self._floor = TRACE * start * self.scale
        SmoothMethod.__init__(self, Smooth(lambda x: self.loss(x / self.scale), self._gradient))

    def _gradient(self, x: Array) -> Array:
        push, pull = split_gradient(self.entries, x / self.scale)
        return (push - pull) / self.scale

    def step(self, at: SmoothPoint, anchor: Point, inverse_step: float) -> Array:
        moved = self.geometry.step(anchor.x, at.gradient / inverse_step)
        return np.maximum(moved, 0.0 if self._euclidean else self._floor)

    def residual(self, point: Point, inverse_step: float) -> float:
        return self.certificate(point.x / self.scale)[0]
