"""Steps on many small nonnegative problems at once: one for each row, sharing a basis."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..design import Entries
from ..penalties._separable import Separable
from ._schemes import ROUNDING
from ._sweeps import descend_rows

# The most numbers in one batch of Hessians.
BATCH = 1 << 22


def nonnegativity(size: int) -> Separable:
    """The constraint alone."""
    return Separable("l1", 1.0, 1.0, 0.0, 1.0, np.ones(size), np.ones(size, dtype=bool))


def multiplicative_step(entries: Entries, left: Array, right: Array) -> Array:
    """A mirror step on `left` whose size for each entry makes it a descent step."""
    eta = entries.fit(left, right)
    push, pull = entries.push(eta, left, right, slice(None)), entries.pull(eta, right)
    ratio = np.divide(pull, push, out=np.zeros(left.shape), where=push > 0)
    return left * (ratio if entries.divergence.degree else np.sqrt(ratio))


def newton_step(
    entries: Entries,
    left: Array,
    right: Array,
    part: slice,
    penalty: Separable,
    levels: Array,
    sweeps: int,
) -> Array:
    """`left` after a Newton step, with a line search for each row, on some of its components.

    `penalty` covers those components, and each row has it at its own multiple of the level.
    """
    size, count = len(penalty.weights), len(left)
    width = max(2 * BATCH // size**2, 64)
    if count > width:
        batches = np.array_split(np.arange(count), -(-count // width))
        rest = right, part, penalty
        return np.vstack(
            [newton_step(entries.take(rows), left[rows], *rest, levels[rows], sweeps) for rows in batches]
        )

    def objective(rows: Entries, eta: Array, x: Array, index: Array) -> Array:
        value = rows.losses(eta, x, right)
        if penalty.alpha:
            value += penalty.terms.row_values(np.ascontiguousarray(x[:, part]), levels[index])
        return value

    eta, basis, index = entries.fit(left, right), right[:, part], np.arange(count)
    push = entries.push(eta, left, right, part)
    gradient = push - entries.pull(eta, basis)
    hessians, before = entries.hessians(eta, basis), objective(entries, eta, left, index)
    # Sums of terms that cancel are no more exact than the terms, whose size the gradient shows.
    before += 10 * ROUNDING * (np.abs(before) + np.einsum("ij,ij->i", push, left[:, part]))
    result, rows = left.copy(), entries
    for attempt in range(14):
        # A failed step is tried again with more curvature, which unlike a shorter step gives zeros.
        trial, moved = left[index], np.ascontiguousarray(left[index, part])
        curvature = hessians if attempt == 0 else _stiffened(hessians[index], attempt, size)
        descend_rows(curvature, moved, gradient[index], penalty.terms, levels[index], 0.01, sweeps)
        trial[:, part] = moved
        good = objective(rows, rows.fit(trial, right), trial, index) <= before[index]
        result[index[good]] = trial[good]
        if good.all():
            break
        index, rows = index[~good], rows.take(np.flatnonzero(~good))
    return result


def _stiffened(hessians: Array, attempt: int, size: int) -> Array:
    first, second = np.triu_indices(size)
    return hessians * (2.0**attempt * np.where(first == second, 1 + 0.01 * 2.0**attempt, 1.0))
