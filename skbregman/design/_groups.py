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
        mix = sparse.csc_array((mix.data, places, mix.indptr), (len(sources), len(columns)))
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


def _require_room(numbers: Array, groups: Partition) -> None:
    purpose = f"Measuring groups of up to {groups.widest} columns"
    require_memory(12 * float(numbers.sum()), purpose, "Split them.")


def _stack(design: Design, members: Array) -> Array:
    """The Gram matrices of one batch."""
    width = min(PANEL_COLUMNS, PANEL_ENTRIES * design.n_features // max(design.X.entries, 1))
    count = max(width // members.shape[1], 1)
    starts = range(0, len(members), count)
    return np.concatenate([_panel_grams(design, members[k : k + count]) for k in starts])


def group_grams(design: Design, groups: Partition) -> Array:
    """The Gram matrices of the groups that have several columns, one after another in a vector."""
    _require_room(np.square(groups.counts, dtype=float), groups)
    stacks = (_stack(design, members).ravel() for members in _batches(groups))
    return np.concatenate([np.empty(0), *stacks])


def group_stacks(grams: Array, groups: Partition) -> Iterator[tuple[Array, Array]]:
    """For each size of group: their columns, a row a group, and their part of `group_grams`."""
    end = 0
    for members in _batches(groups):
        start, end = end, end + members.size * members.shape[1]
        yield members, grams[start:end].reshape(*members.shape, -1)


def _eigenvalues(stack: Array) -> Array:
    return np.maximum(np.linalg.eigvalsh(stack)[:, ::-1], 0.0)


def _is_wide(design: Design, members: Array) -> bool:
    """Whether a batch is better measured by its rows, which then bound its rank."""
    return members.shape[1] > max(design.n_rows, PANEL_COLUMNS)


def _weighted_columns(design: Design, members: Array) -> Array:
    """For each group, a matrix whose product with its own transpose is the Gram matrix."""
    roots = np.diag(np.sqrt(design.weights))
    return design.block(members.ravel()).rmatvec(roots).reshape(*members.shape, -1)


def _eigenpairs(stack: Array) -> tuple[Array, Array]:
    """The falling eigenvalues of some matrices, and their eigenvectors."""
    values, vectors = np.linalg.eigh(stack)
    return values[..., ::-1], vectors[..., ::-1]


def _directions(design: Design, members: Array) -> tuple[Array, Array]:
    """The `_eigenpairs` of a batch's Gram matrices. A wide one has only as many as the rows."""
    if not _is_wide(design, members):
        return _eigenpairs(_stack(design, members))
    vectors, sizes, _ = np.linalg.svd(_weighted_columns(design, members), full_matrices=False)
    return sizes**2, vectors


def _spectra(design: Design, members: Array) -> Array:
    """The eigenvalues of `_directions`, which cost less alone."""
    if not _is_wide(design, members):
        return _eigenvalues(_stack(design, members))
    return np.linalg.svd(_weighted_columns(design, members), compute_uv=False) ** 2


def _block_diagonal(size: int, parts: list[tuple[Array, Array]]) -> Matrix:
    """The identity, with a matrix of a stack in place of each group's rows and first columns."""
    alone = np.ones(size, dtype=bool)
    for members, _ in parts:
        alone[members] = False
    single = np.flatnonzero(alone)[:, None]
    parts = [*parts, (single, np.ones((len(single), 1, 1)))]
    values = np.concatenate([stack.ravel() for _, stack in parts])
    rows = [members.repeat(stack.shape[2]) for members, stack in parts]
    columns = [np.tile(own[:, : stack.shape[2]], own.shape[1]).ravel() for own, stack in parts]
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csc_array((values, places), shape=(size, size))


def _whitened(design: Design, groups: Partition) -> Design:
    given = design.scaling.grams
    curvature, spectrum = design.curvature.copy(), design.curvature.copy()
    stacks, forward, backward = None if given is None else group_stacks(given, groups), [], []
    for members in _batches(groups):
        if stacks is None:
            (values, vectors), squares = _directions(design, members), design.curvature[members]
        else:
            values, vectors = _eigenpairs(stack := next(stacks)[1])
            squares = np.einsum("gii->gi", stack)
        live = values > RANK_TOLERANCE * np.maximum(values[:, :1], RANK_TOLERANCE)
        roots = np.sqrt(np.where(live, values, 1.0))[:, None, :]
        # A constant column takes no part, not even by rounding.
        vectors = vectors * live[:, None, :] * (squares > 0)[:, :, None]
        forward.append((members, vectors / roots))
        backward.append((members, vectors * roots))
        curvature[members] = spectrum[members] = _padded(live, members)
        if stacks is not None:
            actual = (vectors / roots).swapaxes(1, 2) @ _stack(design, members) @ (vectors / roots)
            curvature[members] = np.maximum(np.einsum("gii->gi", actual), 0.0)
            spectrum[members] = _eigenvalues(actual)
    maps = (_block_diagonal(design.n_columns, parts) for parts in (forward, backward))
    return WhitenedDesign(design, next(maps), next(maps).T, curvature, spectrum)


def _padded(values: Array, members: Array) -> Array:
    return np.pad(values, ((0, 0), (0, members.shape[1] - values.shape[1])))


def with_groups(design: Design, groups: Partition) -> Design:
    """A new design, once its groups are measured and, if it is standardised, orthonormal."""
    _require_room(groups.counts * np.minimum(groups.counts, design.n_rows, dtype=float), groups)
    if design.scaling.standardize:
        return _whitened(design, groups)
    design.spectrum = design.curvature.copy()
    for members in _batches(groups):
        design.spectrum[members] = _padded(_spectra(design, members), members)
    return design
