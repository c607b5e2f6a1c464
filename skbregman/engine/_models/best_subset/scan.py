"""What every feature of X would gain by joining a subset, or by replacing one of its members."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import lapack

from ...._numerics.linalg import matmul
from ...._numerics.partition import Partition
from ...._util.typing import Array
from ....design import Block, Design, group_stacks
from ..._core.smooth import SmoothPoint
from ..._kernels.tableau import exchange_gains
from ..._linear.linear_model import LinearModel

# The most numbers in one product of X with the chosen columns.
PANEL = 1 << 23


def _products(
    design: Design, members: Array, mix: Array, among: Block | None = None
) -> Iterator[tuple[slice, Array]]:
    """``(Zᵀ W Z[:, members] mix).T``, a few rows at a time. Zᵀ may have only the rows `among`."""
    block, width = design.block(members), max(1, PANEL // max(design.n_rows, design.n_columns))
    if among is not None:
        products = among.rmatvec((design.weights * block.matvec(mix).T).T)
        yield slice(None), np.ascontiguousarray(products.T)
        return
    for start in range(0, mix.shape[1], width):
        part = slice(start, start + width)
        yield part, np.ascontiguousarray(block.back_product(mix[:, part], design.weights).T)


def _inverse_root(gram: Array) -> tuple[Array, Array]:
    """Independent columns of a Gram matrix, and an R for which RRᵀ inverts it on them."""
    scale = np.sqrt(gram.diagonal())
    factor, order, rank, _ = lapack.dpstrf(gram / scale / scale[:, None], tol=1e-12)
    order = order[:rank] - 1
    return order, np.triu(lapack.dtrtri(factor[:rank, :rank])[0]) / scale[order, None]


def _mean_curvature(model: LinearModel, point: SmoothPoint) -> float:
    return max(model.loss.mean_curvature(point.predictor), 1e-12)


def _span(design: Design, members: Array, ridge: Array) -> tuple[Array, Array]:
    """Independent members, and `_inverse_root` of their Gram matrix with a ridge."""
    gram = design.block(members).gram(design.weights) + np.diag(ridge[members])
    order, root = _inverse_root(gram)
    return members[order], root


def scan_group_gains(
    model: LinearModel,
    point: SmoothPoint,
    members: Array,
    ridge: Array,
    groups: Partition,
    grams: Array,
) -> Array:
    """As `scan_gains`, for each group that joins. `grams` is the design's `group_grams`."""
    design, unit = model.design, _mean_curvature(model, point)
    single = groups.first[groups.counts == 1]
    stacks = [*group_stacks(grams.copy(), groups)]
    stacks.append((single[:, None], design.curvature[single, None, None]))
    sizes = design.curvature + ridge / unit
    scales = np.divide(1.0, np.sqrt(sizes), out=np.zeros(len(sizes)), where=design.factor > 0)
    for columns, stack in stacks:
        np.einsum("gii->gi", stack)[:] = sizes[columns]
    # What is left of each Gram matrix is that of the group's distance from the members' span.
    for _, rows in _products(design, *_span(design, members, ridge / unit)) if len(members) else ():
        for columns, stack in stacks:
            parts = rows.T[columns]
            stack -= parts @ parts.swapaxes(1, 2)
    gains = np.zeros(groups.count)
    for columns, stack in stacks:
        scale = scales[columns][:, :, None]
        stack = stack * scale * scale.swapaxes(1, 2) + 1e-9 * np.eye(columns.shape[1])
        pull = point.gradient[columns][:, :, None] * scale
        gains[groups.index[columns[:, 0]]] = (pull * np.linalg.solve(stack, pull)).sum(axis=(1, 2))
    return gains / (2 * unit)


def scan_gains(
    model: LinearModel,
    point: SmoothPoint,
    members: Array,
    forced: Array,
    ridge: Array,
    full: bool,
    shortlist: Array | None = None,
) -> Array:
    """The fall in the objective for each column, with a refit. If `full`, a member must leave.

    `point` is the fit on `members`, of which `forced` may not leave. The gains are exact for the
    squared loss. Any other is treated as a squared one of its mean curvature. Columns that are
    not on a `shortlist` are passed over.
    """
    design, unit = model.design, _mean_curvature(model, point)
    length, pull = design.curvature + ridge / unit, -point.gradient / unit
    among, places = (
        (None, slice(None)) if shortlist is None else (design.block(shortlist), shortlist)
    )
    length, pull, every = length[places], pull[places], np.full(len(length), -np.inf)
    # `spare` is each column's squared distance from the span of the members.
    spare, root, whole = length.copy(), np.empty((0, 0)), None
    if len(members):
        members, root = _span(design, members, ridge / unit)
        for _, rows in _products(design, members, root, among):
            spare -= np.einsum("ij,ij->j", rows, rows)
            whole = rows if len(rows) == len(members) else None
    gains = np.full(len(length), -model.null.loss / unit)
    if not full:
        np.divide(pull**2 / 2, spare, out=gains, where=spare > 1e-10 * length)
    elif (movable := ~np.isin(members, forced)).any():
        inverse, coef = (root[movable] ** 2).sum(axis=1), point.x[members[movable]]
        tables: Iterable[tuple[slice, Array]]
        if whole is None:
            tables = _products(design, members, matmul(root, root[movable].T), among)
        else:
            tables = [(slice(None), matmul(whole.T, root[movable].T).T)]
        for part, table in tables:
            exchange_gains(table, inverse[part], coef[part], pull, spare, length, gains)
    every[places] = unit * gains
    return every
