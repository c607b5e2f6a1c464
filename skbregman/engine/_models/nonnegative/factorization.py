"""Nonnegative matrix factorisation: the objective, its certificate, and the tuned solver."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...._util.typing import Array
from ....design import Entries
from ..._core.surrogate import ExactSteps, Method, P, Point
from .rows import Kept, RowNewton, multiplicative_step, nonnegativity

# Newton steps take this many components at a time, which keeps their cost linear in the rank.
GROUP = 24
# Rows go unchecked after so many steps in which every row's first try succeeded.
CALM = 2
# Such steps share their Hessians, so many at a time.
SHARED_STEPS = 5
# Itakura-Saito steps go this share of the way from the expected curvature to the true one, which
# can be negative. At a half, a row with one large outlier steps twice too far, and never settles.
EXACT_SHARE = 0.75


def row_moves(entries: Entries, left: Array, right: Array) -> tuple[Array, Array]:
    """For each entry of `left`: its relative gradient, and its size in the same units.

    The gradient is divided by the larger of its two terms. The size is the entry's share of its
    row's fit, or more if the curvature says so. A projected step moves by the lesser of the two.
    Neither changes with the scale of a row, a column or a component.
    """
    squares = right**2

    def terms(rows: Entries, left: Array) -> Array:
        eta = rows.fit(left, right)
        push, pull = rows.push(eta, left, right, slice(None)), rows.pull(eta, right)
        return np.hstack([push, pull, rows.curvatures(eta, squares)])

    push, pull, curvature = np.hsplit(entries.by_panel(terms, left), 3)
    unit = np.maximum(np.maximum(push, pull), 1e-300)
    masses = left * right.sum(axis=0)
    share = masses / np.maximum(masses.sum(axis=1, keepdims=True), 1e-300)
    return (push - pull) / unit, np.maximum(share, left * curvature / unit)


def row_residuals(entries: Entries, left: Array, right: Array) -> Array:
    """The largest move of a projected gradient step in each row of `left`."""
    return np.abs(np.minimum(*row_moves(entries, left, right))).max(axis=1)


def improve_rows(
    entries: Entries, left: Array, right: Array, kept: Kept | None
) -> tuple[Array, bool]:
    """One inexact Newton step on each group of components in turn, and whether all were easy.

    With a place for `kept` Hessians, the steps are bold, and count as easy.
    """
    rank, multiples, all_easy = left.shape[1], np.ones(len(left)), True
    exact = None if entries.divergence.degree else np.full((len(left), 1), EXACT_SHARE)
    ends = np.linspace(0, rank, -(-rank // GROUP) + 1).astype(np.intp)
    for start, stop in pairwise(ends.tolist()):
        newton = RowNewton(right, slice(start, stop), nonnegativity(stop - start), rough=True)
        if kept is None:
            left, easy = newton.step(entries, left, multiples, exact)
            all_easy &= bool(easy.all())
        else:
            left = newton.bold_step(entries, left, exact, kept)
    return left, all_easy


def best_rows(entries: Entries, right: Array, tol: float) -> tuple[Array, float]:
    """The best `left` for a fixed `right`, and its residual. Each row is solved on its own."""
    masses, (count, _), rank = right.sum(axis=0), entries.shape, right.shape[1]
    left = np.tile(np.divide(1.0, masses, out=np.zeros(rank), where=masses > 0), (count, 1))
    for _ in range(3 if entries.divergence.degree else 30):
        left = multiplicative_step(entries, left, right)

    def unsettled(rows: Entries, x: Array, multiples: Array) -> Array:
        return row_residuals(rows, x, right) > tol

    newton = RowNewton(right, slice(None), nonnegativity(rank))
    left = newton.solve(entries, left, np.ones(count), unsettled, 200)
    return left, float(row_residuals(entries, left, right).max())


class Factorization(Method[P]):
    """The cost of fitting a matrix by ``left @ right.T``. A point is the two factors, stacked."""

    exact_gap = True

    def __init__(self, entries: Entries) -> None:
        self.entries = entries

    def factors(self, x: Array) -> tuple[Array, Array]:
        n = self.entries.shape[0]
        return x[:n], x[n:]

    def loss(self, x: Array) -> float:
        left, right = self.factors(x)
        losses = self.entries.by_panel(
            lambda rows, a: rows.losses(rows.fit(a, right), a, right), left
        )
        return max(float(losses.sum()), 0.0) + self.entries.fixed_cost(right)

    def moves(self, x: Array) -> tuple[Array, Array]:
        """`row_moves` of both factors."""
        left, right = self.factors(x)
        parts = row_moves(self.entries, left, right), row_moves(self.entries.T, right, left)
        return np.vstack([parts[0][0], parts[1][0]]), np.vstack([parts[0][1], parts[1][1]])

    def certificate(self, x: Array) -> tuple[float, float]:
        """The residual and the stationarity gap."""
        gradient, size = self.moves(x)
        gap = np.where(x > 0, np.abs(gradient), -gradient).max(initial=0.0)
        return float(np.abs(np.minimum(gradient, size)).max()), float(gap)

    def objective(self, point: P) -> float:
        return self.loss(point.x)

    def residual(self, point: P, inverse_step: float) -> float:
        return self.certificate(point.x)[0]


class _Positive(Point):
    """A point that, extrapolated, stops short of the boundary."""

    def towards(self, other: Point, weight: float) -> _Positive:
        return _Positive(np.maximum(self.x + weight * (other.x - self.x), 0.3 * self.x))


class MultiplicativeUpdates(ExactSteps[Point], Factorization[Point]):
    """Ten of Lee and Seung's updates. They are cheap, and commit no entry to zero too early."""

    def step(self, at: Point, anchor: Point, inverse_step: float) -> Array:
        left, right = self.factors(at.x)
        for _ in range(10):
            left = multiplicative_step(self.entries, left, right)
            right = multiplicative_step(self.entries.T, right, left)
            # Entries on their way to zero would become subnormal, and those are slow.
            left[left < 1e-100 * left.max()] = right[right < 1e-100 * right.max()] = 0.0
        return np.vstack(self.entries.balanced(left, right))


class AlternatingNewton(ExactSteps[Point], Factorization[Point]):
    """A Newton step on each factor. The loop's first acceleration supplies the momentum.

    To check that each row descends costs as much as the step. So while that keeps succeeding, only
    the whole objective is checked.
    """

    _calm = 0
    _kept: tuple[Kept, Kept] | tuple[None, None] = None, None
    _last_loss: tuple[Array | None, float] = None, np.inf

    def make_point(self, x: Array) -> Point:
        return _Positive(x)

    def objective(self, point: Point) -> float:
        if self._last_loss[0] is not point.x:
            self._last_loss = point.x, self.loss(point.x)
        return self._last_loss[1]

    def residual(self, point: Point, inverse_step: float) -> float:
        """The right factor has just had its step, so the residual is that of the left one."""
        return float(row_residuals(self.entries, *self.factors(point.x)).max())

    def step(self, at: Point, anchor: Point, inverse_step: float) -> Point:
        before, bold = self._last_loss[1], self._calm >= CALM
        if not bold or (self._calm - CALM) % SHARED_STEPS == 0:
            self._kept = ({}, {}) if bold else (None, None)
        left, right = self.factors(at.x)
        left, left_easy = improve_rows(self.entries, left, right, self._kept[0])
        right, right_easy = improve_rows(self.entries.T, right, left, self._kept[1])
        point = self.make_point(np.vstack(self.entries.balanced(left, right)))
        if bold and not self.objective(point) < before:
            self._calm = 0
            return self.step(at, anchor, inverse_step)
        self._calm = self._calm + 1 if left_easy and right_easy else 0
        return point
