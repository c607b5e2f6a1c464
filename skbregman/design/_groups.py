"""The Gram matrix of each group of columns, and a design in which the groups are orthonormal."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._numerics.linalg import CHUNK
from .._numerics.partition import Partition
from .._util.memory import require_memory
from .._util.typing import Array, Matrix
from ._derived import MixedColumns
from ._design import Design
from ._stored import OFFSET_LIMIT

# A direction of a standardised group counts towards its rank if its variance is over this share of
# the largest. A spline basis that sums to one in float32 is below it.
RANK_TOLERANCE = 1e-10
# Groups are read so many columns at a time, if those hold no more than the second many numbers.
PANEL_COLUMNS, PANEL_ENTRIES = 256, 4 * CHUNK


class WhitenedDesign(Design):
    """The columns of `base` times the block-diagonal matrix `forward`, which `backward` undoes.

    A group of rank k has its k orthonormal columns in its first k places, and zeros in the others.
    Of the coefficients that give one fit, `unscaled` returns the smallest in standardised units.
    """

    def __init__(
        self, base: Design, forward: Matrix, backward: Matrix, curvature: Array, spectrum: Array
    ) -> None:
        self.X, self.weights, self.scaling, self.center = (
            base.X,
            base.weights,
            base.scaling,
            base.center,
        )
        self.n_rows, self.n_features, self.n_columns = base.n_rows, base.n_features, base.n_columns
        self._base, self._forward, self._backward = base, forward, backward
        self.curvature, self.spectrum = curvature, spectrum
        self.factor = (curvature > 0).astype(np.float64)
        self.probed, self.columns = forward.T @ base.probed, MixedColumns(base.columns, forward.T)

    def matvec(self, coef: Array) -> Array:
        return self._base.matvec(self._forward @ coef)

    def gram(self) -> Array:
        return self._forward.T @ (self._forward.T @ self._base.gram()).T

    def unscaled(self, columns: Array, x: Array) -> tuple[Array, Array, Array]:
        mix = self._forward[:, columns]
        sources, places = np.unique(mix.indices, return_inverse=True)
        mix = sparse.csc_matrix((mix.data, places, mix.indptr), (len(sources), len(columns)))
        return self._base.unscaled(sources.astype(np.intp), (mix @ x.T).T)

    def from_user(self, coef: Array, intercept: Array) -> Array:
        return np.ascontiguousarray((self._backward @ self._base.from_user(coef, intercept).T).T)

    def reweighted_variances(self, weights: Array) -> Array:
        return self._base.reweighted_variances(weights)

    def offset_columns(self, limit: float = OFFSET_LIMIT) -> Array:
        return self._base.offset_columns(limit)


def _batches(groups: Partition) -> Iterator[Array]:
    """For each size above one, the columns of the groups of that size, with a row for each."""
    for size in np.unique(groups.counts[groups.counts > 1]):
        yield groups.entries(np.flatnonzero(groups.counts == size)).reshape(-1, size)


def _panel_grams(design: Design, members: Array) -> Array:
    block, weights = design.block(members.ravel()), design.weights
    if not design.X.is_dense:
        places = np.arange(members.size, dtype=np.intp).reshape(members.shape)
        return block.gram(weights)[places[:, :, None], places[:, None, :]]
    values = block.stored()[0].T.reshape(*members.shape, -1)
    values *= np.sqrt(weights)
    return values @ values.swapaxes(1, 2)


def group_grams(design: Design, groups: Partition) -> Array:
    """The Gram matrices of the groups that have several columns, one after another in a vector."""
    purpose = f"Measuring groups of up to {groups.widest} columns"
    require_memory(12 * float(np.square(groups.counts, dtype=float).sum()), purpose, "Split them.")
    width = min(PANEL_COLUMNS, PANEL_ENTRIES * design.n_features // max(design.X.entries, 1))
    grams = [np.empty(0)]
    for members in _batches(groups):
        count = max(width // members.shape[1], 1)
        for start in range(0, len(members), count):
            grams.append(_panel_grams(design, members[start : start + count]).ravel())
    return np.concatenate(grams)


def group_stacks(grams: Array, groups: Partition) -> Iterator[tuple[Array, Array]]:
    """For each size of group: their columns, a row a group, and their part of `group_grams`."""
    end = 0
    for members in _batches(groups):
        start, end = end, end + members.size * members.shape[1]
        yield members, grams[start:end].reshape(*members.shape, -1)


def _eigenvalues(stack: Array) -> Array:
    return np.maximum(np.linalg.eigvalsh(stack)[:, ::-1], 0.0)


def _block_diagonal(size: int, parts: list[tuple[Array, Array]]) -> Matrix:
    """The identity, with a matrix of a stack in place of each group's rows and columns."""
    alone = np.ones(size, dtype=bool)
    for members, _ in parts:
        alone[members] = False
    single = np.flatnonzero(alone)[:, None]
    parts = [*parts, (single, np.ones((len(single), 1, 1)))]
    values = np.concatenate([stack.ravel() for _, stack in parts])
    rows = np.concatenate([members.repeat(members.shape[1]) for members, _ in parts])
    columns = np.concatenate([np.tile(members, members.shape[1]).ravel() for members, _ in parts])
    return sparse.csc_matrix((values, (rows, columns)), shape=(size, size))


def _whitened(design: Design, groups: Partition, grams: Array) -> Design:
    given = design.scaling.grams
    curvature, spectrum, forward, backward = (
        design.curvature.copy(),
        design.curvature.copy(),
        [],
        [],
    )
    measured = group_stacks(grams if given is None else given, groups)
    for (members, stack), (_, actual) in zip(measured, group_stacks(grams, groups)):
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(stack))
        live = values > RANK_TOLERANCE * np.maximum(values[:, :1], RANK_TOLERANCE)
        roots = np.sqrt(np.where(live, values, 1.0))[:, None, :]
        # A constant column takes no part, not even by rounding.
        vectors = vectors * live[:, None, :] * (np.einsum("gii->gi", stack) > 0)[:, :, None]
        forward.append((members, vectors / roots))
        backward.append((members, vectors * roots))
        curvature[members] = spectrum[members] = live
        if given is not None:
            actual = (vectors / roots).swapaxes(1, 2) @ actual @ (vectors / roots)
            curvature[members] = np.maximum(np.einsum("gii->gi", actual), 0.0)
            spectrum[members] = _eigenvalues(actual)
    maps = (_block_diagonal(design.n_columns, parts) for parts in (forward, backward))
    return WhitenedDesign(design, next(maps), next(maps).T, curvature, spectrum)


def with_groups(design: Design, groups: Partition) -> Design:
    """A new design, once its groups are measured and, if it is standardised, orthonormal."""
    grams = group_grams(design, groups)
    if design.scaling.standardize:
        return _whitened(design, groups, grams)
    design.spectrum = design.curvature.copy()
    for members, stack in group_stacks(grams, groups):
        design.spectrum[members] = _eigenvalues(stack)
    return design
