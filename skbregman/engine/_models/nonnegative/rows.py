"""Steps on many small nonnegative problems at once: one for each row, sharing a basis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._numerics.divergences import LARGER
from ...._util.typing import Array
from ....design import Basis, Entries
from ....penalties import L1, BlockPenalty, make_penalty
from ..._core.accelerations import ROUNDING
from ..._kernels.nonnegative import sweep_rows
from ..._kernels.sweeps import descend_rows

# The most numbers in one batch of Hessians.
BATCH = 1 << 22
# The sweeps over a row's quadratic model. With too few, correlated components need many steps.
ROUGH_SWEEPS, MOST_SWEEPS = 10, 200
# An exponentiated step keeps this share of an entry's usual size, as a zero could never come back.
TRACE = 1e-40
# This stands for the infinite slope that some penalties have at zero.
STEEPEST = 1e100

# Hessians by their first row and their first component.
Kept = dict[tuple[int, int], Array]


def nonnegativity(size: int) -> BlockPenalty:
    """The constraint alone."""
    return make_penalty(L1, np.ones(size), alpha=0.0, positive=True)


def multiplicative_step(entries: Entries, left: Array, right: Array) -> Array:
    """A mirror step on `left` whose size for each entry makes it a descent step."""

    def ratios(rows: Entries, left: Array) -> Array:
        eta = rows.fit(left, right)
        push, pull = rows.push(eta, left, right, slice(None)), rows.pull(eta, right)
        return np.divide(pull, push, out=np.zeros(left.shape), where=push > 0)

    ratio = entries.by_panel(ratios, left)
    return left * ratio ** (1 / (entries.push_degree + 2 - entries.divergence.degree))


class RowNewton:
    """Newton steps on some components of `left`, each row with its own safeguard.

    Parameters
    ----------
    right : ndarray
        The fixed factor.
    part : slice
        The components that move.
    penalty : BlockPenalty
        Of those components. Each row has it at its own multiple of the level.
    rough : bool
        Whether a few sweeps over each row's quadratic model will do. They know no penalty.
    """

    def __init__(
        self, right: Array, part: slice, penalty: BlockPenalty, rough: bool = False
    ) -> None:
        self._right, self._part, self._penalty, self._rough = right, part, penalty, rough
        first, second = np.triu_indices(len(penalty.weights))
        self._diagonal, self._basis = first == second, Basis(right[:, part])

    def _objective(self, entries: Entries, eta: Array, left: Array, multiples: Array) -> Array:
        value = entries.losses(eta, left, self._right)
        if self._penalty.alpha:
            value += self._penalty.compiled.row_values(
                np.ascontiguousarray(left[:, self._part]), multiples
            )
        return value

    def _minimize(
        self, hessians: Array, x: Array, gradient: Array, multiples: Array, tangent: bool = False
    ) -> None:
        """In place. A concave penalty may be replaced by its `tangent`, which makes no jump."""
        if self._rough:
            sweep_rows(hessians, x, gradient, ROUGH_SWEEPS)
            return
        penalty = self._penalty
        if tangent and penalty.concavity:
            whole, penalty = penalty.tiled(multiples), penalty.with_shape(L1)
            excess = whole.slope(x.ravel()) - whole.level * whole.weights
            gradient = gradient + np.nan_to_num(excess, posinf=STEEPEST).reshape(x.shape)
        descend_rows(
            hessians,
            x,
            gradient,
            penalty.compiled,
            multiples,
            accuracy=0.01,
            max_sweeps=MOST_SWEEPS,
        )

    def _batches(self, entries: Entries) -> list[tuple[slice, Entries]]:
        """The rows in runs whose Hessians are taken together. Empty if they are one run."""
        count, width = entries.shape[0], max(BATCH // len(self._diagonal), 64)
        runs = [slice(k, k + width) for k in range(0, count, width)] if count > width else []
        return entries.panels or [(rows, entries.take(rows)) for rows in runs]

    def bold_step(self, entries: Entries, left: Array, exact: Array | None, kept: Kept) -> Array:
        """The new `left`, with no safeguard. Hessians come from `kept`, or are left there."""
        right, part, basis, result = self._right, self._part, self._basis, left.copy()
        affordable = left.size * len(self._diagonal) <= BATCH * basis.columns.shape[1]
        for rows, some in self._batches(entries) or [(slice(0, None), entries)]:
            eta, moved = some.fit(left[rows], right), left[rows, part].copy()
            gradient = some.push(eta, left[rows], right, part) - some.pull(eta, basis.columns)
            if (hessians := kept.get(key := (rows.start, part.start))) is None:
                hessians = some.hessians(eta, basis, None if exact is None else exact[rows])
                if affordable:
                    kept[key] = hessians
            self._minimize(hessians, moved, gradient, np.ones(len(moved)))
            result[rows, part] = moved
        return result

    def step(
        self, entries: Entries, left: Array, multiples: Array, exact: Array | None = None
    ) -> tuple[Array, Array]:
        """The new `left`, and a mask of the rows whose first try succeeded."""
        right, part, count = self._right, self._part, len(left)
        if batches := self._batches(entries):
            steps = [
                self.step(some, left[rows], multiples[rows], None if exact is None else exact[rows])
                for rows, some in batches
            ]
            return np.vstack([step[0] for step in steps]), np.concatenate(
                [step[1] for step in steps]
            )
        eta, basis, index = entries.fit(left, right), self._basis, np.arange(count, dtype=np.intp)
        push = entries.push(eta, left, right, part)
        gradient, hessians = (
            push - entries.pull(eta, basis.columns),
            entries.hessians(eta, basis, exact),
        )
        result, easy = left.copy(), np.ones(count, dtype=bool)
        before = self._objective(entries, eta, left, multiples)
        # A sum of terms that cancel is no more exact than the terms, whose size the push shows.
        before += 10 * ROUNDING * (np.abs(before) + np.einsum("ij,ij->i", push, left[:, part]))
        for attempt in range(14):
            trial, moved = left[index], np.ascontiguousarray(left[index, part])
            self._minimize(hessians, moved, gradient[index], multiples[index], attempt > 0)
            trial[:, part] = moved
            good = (
                self._objective(entries, entries.fit(trial, right), trial, multiples[index])
                <= before[index]
            )
            result[index[good]] = trial[good]
            if good.all():
                break
            # A failed step is retried with more curvature. A shorter step would not give zeros.
            index, entries = index[~good], entries.take(np.flatnonzero(~good))
            easy[index] = False
            if entries.divergence.degree == 0 and attempt == 0:
                hessians = entries.hessians(entries.fit(left[index], right), basis, LARGER)
            else:
                hessians = hessians[~good] * (2 + 0.1 * attempt * self._diagonal)
        return result, easy

    def solve(
        self,
        entries: Entries,
        left: Array,
        multiples: Array,
        unsettled: Callable[[Entries, Array, Array], Array],
        max_steps: int,
    ) -> Array:
        """Step until ``unsettled(entries, left, multiples)`` is false for every row.

        Under Itakura-Saito, a row goes from Fisher scoring to the exact Hessian as steps succeed.
        """
        left, index = left.copy(), np.arange(len(left), dtype=np.intp)
        caution = np.full((len(left), 1), 4.0)
        for _ in range(max_steps):
            before, exact = left[index], np.maximum(1 - caution[index], 0.0)
            wanted = entries.divergence.degree == 0 and exact.any()
            left[index], easy = self.step(
                entries, before, multiples[index], exact if wanted else None
            )
            bolder = easy[:, None] | (exact == 0)
            caution[index] = np.where(
                bolder, caution[index] / 2, np.minimum(8 * caution[index], 0.5)
            )
            moving = unsettled(entries, left[index], multiples[index]) & (
                left[index] != before
            ).any(axis=1)
            if not moving.any():
                break
            if not moving.all():
                index, entries = index[moving], entries.take(np.flatnonzero(moving))
        return left
